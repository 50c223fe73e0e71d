// Package gateway brings those who have no MCPTT client into calls. Each gets one
// of ours, so the rules of the floor and of emergencies are theirs by the same code.
// Only the speech that they hear takes another way, to be converted once for all.
package gateway

import (
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"keyup/firmware/client"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/media/protect"
	"keyup/media/transcode"
)

// The limits. A user's is half of the devices that the registrar keeps, so that no
// browser pushes a handset out.
const (
	MaxStations = 200
	MaxPerUser  = 4
	MaxGroups   = 32 // of one station
)

// A Gateway opens stations, on any goroutine. Its fields must be set before that.
type Gateway struct {
	Library *document.Library
	Login   func(user string) client.Login
	Feed    func(session, talker string) *transcode.Feed
	Log     *slog.Logger

	mu    sync.Mutex
	users map[string]int
	open  int
}

// A Station is one user's client. Speech goes in by Speak, and comes out of Packets.
type Station struct {
	*client.Client
	listener *transcode.Listener
	leave    func()
}

// Groups lists the IDs of those that a user can be on by a kind of gateway, in the profile's order.
func Groups(set *document.Set, user, kind string) (groups []string) {
	if profile := set.Profiles[user]; profile != nil {
		for _, id := range profile.Groups {
			if g := set.Groups[id]; g != nil && !g.Disabled && !g.PreconfiguredOnly && g.Member(user) != nil && set.Opens(g, kind) && len(groups) < MaxGroups {
				groups = append(groups, id)
			}
		}
	}
	return groups
}

// Open logs a user on to groups, all by their IDs, and selects the first. Events name
// groups and users as a plan does. notify must not block.
func (g *Gateway) Open(user, kind string, groups []string, codec transcode.Codec, notify func(client.Event)) (*Station, error) {
	if err := g.count(user, 1); err != nil {
		return nil, err
	}
	s, domain := &Station{listener: transcode.NewListener(codec), leave: func() { _ = g.count(user, -1) }}, g.Library.Current().Domain
	config := client.Config{
		Login: g.Login(user), Notify: notify, Log: g.Log.With("station", user),
		Unattended: kind != document.Browsers, GroupKeysOnly: !slices.Contains(g.Library.Current().Gateways, kind),
		Tune: func(session, talker string, key *protect.Speech) {
			feed := g.Feed(session, talker)
			feed.Unlock(key)
			s.listener.Tune(feed)
		},
	}
	for _, id := range groups {
		config.Groups = append(config.Groups, mcptt.Name(id, domain))
	}
	var err error
	if s.Client, err = client.Start(config); err != nil {
		s.leave()
		return nil, err
	}
	return s, nil
}

func (g *Gateway) count(user string, change int) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case g.open+change > MaxStations:
		return fmt.Errorf("the node serves %d browsers and desk phones, and can take no more", MaxStations)
	case g.users[user]+change > MaxPerUser:
		return fmt.Errorf("this user is on %d browsers or desk phones already; close one", MaxPerUser)
	case g.users == nil:
		g.users = map[string]int{}
	}
	g.open, g.users[user] = g.open+change, g.users[user]+change
	return nil
}

// Stations counts those that are open.
func (g *Gateway) Stations() int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.open
}

// Packets is what the user is to hear. A station that is not read loses it, and delays nobody.
func (s *Station) Packets() <-chan transcode.Packet { return s.listener.Packets() }

// Close gives up the floor and logs off. It waits for the node's SIP, so it must
// not be called on that loop, nor from notify.
func (s *Station) Close() {
	s.Client.Close()
	s.listener.Tune(nil)
	s.leave()
}
