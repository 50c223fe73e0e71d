package forward

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/link"
)

const (
	// retellTime is how long a peer has, after a link's return, to repeat what still stands.
	retellTime  = 3 * time.Second
	maxStanding = 1000
)

type stay struct {
	device Device
	domain string
}

// A guest is one of our devices as a peer knows it.
type guest struct {
	stay
	function           *Function
	link               *link.Link // nil while there is none
	wanted, affiliated []string
	watch              *dialog.Subscription

	standing map[string]controlling.Notice // by topic: what would cancel each alarm that it has been told
	doubt    loop.Timer
	stale    map[string]controlling.Notice
}

func (f *Function) guest(d Device, domain string) *guest {
	at := stay{d, domain}
	if f.guests == nil {
		f.guests = map[stay]*guest{}
	}
	if f.guests[at] == nil {
		f.guests[at] = &guest{stay: at, function: f, link: f.Links.To(mcptt.PSI(domain)), standing: map[string]controlling.Notice{}}
	}
	return f.guests[at]
}

// Want gives all the groups of peers that a device wants to be affiliated to.
func (f *Function) Want(d Device, groups []string) {
	for _, p := range f.Library.Current().Peers {
		wanted := slices.DeleteFunc(slices.Clone(groups), func(id string) bool { return document.DomainOf(id) != p.Domain })
		if g := f.guests[stay{d, p.Domain}]; g == nil && len(wanted) > 0 || g != nil && !slices.Equal(wanted, g.wanted) {
			g = f.guest(d, p.Domain)
			g.wanted = wanted
			g.publish()
		}
	}
}

// Wants reports whether the device has asked for a group.
func (f *Function) Wants(d Device, group string) bool {
	g := f.guests[stay{d, document.DomainOf(group)}]
	return g != nil && slices.Contains(g.wanted, group)
}

// Affiliated lists the groups that the peers have confirmed.
func (f *Function) Affiliated(d Device) (groups []string) {
	for _, p := range f.Library.Current().Peers {
		if g := f.guests[stay{d, p.Domain}]; g != nil {
			groups = append(groups, g.affiliated...)
		}
	}
	return groups
}

// LoggedOff logs a device off at the peers too.
func (f *Function) LoggedOff(d Device) {
	for at, g := range f.guests {
		if at.device != d {
			continue
		}
		if delete(f.guests, at); g.link != nil {
			g.link.InOrder("PUBLISH", g.about(mcptt.SettingsEvent).With("Expires", "0"), func(*dialog.Message) {})
		}
		g.doubt.Stop()
	}
}

func (g *guest) about(event string) dialog.Content {
	user := g.device.User()
	return mcptt.Info{RequestURI: user, CallingUser: user, ClientID: g.device.Token()}.On(dialog.Content{}.With("Event", event))
}

// publish is 9.2.2.2.6. The result comes by the watch.
func (g *guest) publish() {
	l := g.link
	if l == nil {
		return
	}
	tuple := mcptt.ClientPresence{ClientID: g.device.Token()}
	for _, id := range g.wanted {
		tuple.Affiliations = append(tuple.Affiliations, mcptt.Affiliation{Group: id})
	}
	body := mcptt.Presence{User: g.device.User(), Clients: []mcptt.ClientPresence{tuple}}.Marshal()
	l.InOrder("PUBLISH", g.about(mcptt.PresenceEvent).With("Expires", fmt.Sprint(uint32(dialog.Forever))).WithPart(mcptt.PresenceType, body), func(m *dialog.Message) {
		if m.OK() && g.link == l && g.watch == nil && g.function.guests[g.stay] == g {
			g.watch = g.function.Endpoint.Subscribe(l.Outgoing(g.about(mcptt.PresenceEvent)), g.notified, func(*dialog.Message) { g.watch = nil })
		}
	})
}

func (g *guest) notified(m *dialog.Message) {
	presence, _ := mcptt.ParsePresence(m.Part(mcptt.PresenceType))
	var groups []string
	for _, tuple := range presence.Clients {
		for _, a := range tuple.Affiliations {
			if tuple.ClientID == g.device.Token() && a.Status == mcptt.Affiliated && document.DomainOf(a.Group) == g.domain {
				groups = append(groups, a.Group)
			}
		}
	}
	g.set(groups)
}

func (g *guest) set(affiliated []string) {
	if !slices.Equal(affiliated, g.affiliated) {
		g.affiliated = affiliated
		g.device.Reaffiliated()
	}
}

// leave keeps the alarms up: nobody has said that they are over.
func (g *guest) leave() {
	if g.link = nil; g.watch != nil {
		g.watch.End()
		g.watch = nil
	}
	g.doubt.Stop()
	g.set(nil)
}

func (g *guest) arrive(l *link.Link) {
	if g.link, g.stale = l, maps.Clone(g.standing); len(g.wanted) > 0 {
		g.publish()
	}
	g.doubt.Start(g.function.Endpoint.Loop(), retellTime, func() {
		for _, n := range g.stale {
			g.tell(n)
		}
	})
}

// Notice passes a peer's news of one of its groups to a device.
func (f *Function) Notice(d Device, l *link.Link, info mcptt.Info, place *mcptt.Position) {
	n := controlling.Notice{Info: info, Position: place, OfUrgency: info.Alert == ""}
	if n.Topic = info.CallingGroup + " urgency"; !n.OfUrgency {
		n.Topic = fmt.Sprint(info.CallingGroup, " ", cmp.Or(info.OriginatedBy, info.CallingUser, d.User()))
	}
	f.guest(d, l.Domain).tell(n)
}

func (g *guest) tell(n controlling.Notice) {
	g.note(n)
	g.device.Tell(n)
}

func (g *guest) note(n controlling.Notice) {
	delete(g.stale, n.Topic)
	delete(g.standing, n.Topic)
	switch end := n; {
	case len(g.standing) >= maxStanding:
	case n.Info.Alert == mcptt.True:
		end.Info.Alert, end.Position = mcptt.False, nil
		g.standing[n.Topic] = end
	case n.OfUrgency && n.Info.Urgency(mcptt.Normal) != mcptt.Normal:
		end.Info.Emergency, end.Info.ImminentPeril = mcptt.False, mcptt.False
		g.standing[n.Topic] = end
	}
}
