// Package forward is the participating function's way to the controlling functions of
// other nodes. Towards a client it stands in for our own, so a leg does not know where its
// call is; towards the peer it does what the client would. It runs on the endpoint's loop.
package forward

import (
	"log/slog"
	"net/netip"
	"sync"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/emergency"
	"keyup/firmware/server/link"
	"keyup/media/relay"
	"keyup/media/udp"
)

// A Device is one of our clients.
type Device interface {
	controlling.Client
	// Token is its client ID between nodes.
	Token() string
	// Reaffiliated says that Function.Affiliated has changed.
	Reaffiliated()
}

// A Function needs its exported fields set before its first use.
type Function struct {
	Endpoint *dialog.Endpoint
	Links    *link.Links
	Library  *document.Library
	Relay    *relay.Relay
	IP       netip.Addr
	Observer controlling.Observer
	// ServeFloor reads a socket within the quotas.
	ServeFloor func(*udp.Socket, func(datagram []byte, from netip.AddrPort))
	Log        *slog.Logger

	guests  map[stay]*guest
	calls   map[*call]bool
	closed  bool
	readers sync.WaitGroup
}

// LinkUp affiliates anew: the peer forgets our users with the link.
func (f *Function) LinkUp(l *link.Link) {
	for at, g := range f.guests {
		if at.domain == l.Domain {
			g.arrive(l)
		}
	}
}

// LinkDown ends all that went over a link.
func (f *Function) LinkDown(l *link.Link) {
	for c := range f.calls {
		if c.link == l {
			c.end(link.Lost(l.Domain))
		}
	}
	for _, g := range f.guests {
		if g.link == l {
			g.leave()
		}
	}
}

// Close ends all calls. It must not be called on the loop.
func (f *Function) Close() {
	f.Endpoint.Loop().Do(func() {
		f.closed = true
		for c := range f.calls {
			c.end(mcptt.Refuse(503, "the node is stopping"))
		}
	})
	f.readers.Wait()
}

// onward is a user's request as the peer gets it, once our own checks are passed.
func (f *Function) onward(d Device, r emergency.Request, c dialog.Content) (dialog.Content, *mcptt.Refusal) {
	set := f.Library.Current()
	if set.Profiles[d.User()] == nil {
		return c, mcptt.UnknownUser.Refusal()
	}
	r, refusal := emergency.Screen(set.Profiles[d.User()], r)
	r.Info.CallingUser, r.Info.ClientID, r.Info.CallingGroup, r.Info.AccessToken = d.User(), d.Token(), "", ""
	if r.Claimed != mcptt.Normal {
		c = set.Service.Priorities.On(c, r.Claimed)
	}
	return r.Position.On(r.Info.On(c)), refusal
}

// passed is a peer's refusal for our client, with what it says of emergencies.
func passed(m *dialog.Message) *mcptt.Refusal {
	refusal := mcptt.RefusalOf(m)
	if m.Status < 400 || m.Status == 401 || m.Status == 407 || m.Status == 408 || m.Status == 481 { // which would be taken for ours
		refusal.Status = 480
	}
	if info, err := mcptt.InfoOf(m.Content); err == nil {
		return refusal.WithInfo(info)
	}
	return refusal
}

// Message passes an alert or a cancellation on, and its answer back.
func (f *Function) Message(d Device, r emergency.Request, done func(mcptt.Info, *mcptt.Refusal)) {
	l := f.Links.To(r.Info.RequestURI)
	content, refusal := f.onward(d, r, dialog.Content{})
	if l == nil {
		refusal = link.Lost(document.DomainOf(r.Info.RequestURI))
	}
	if refusal != nil {
		done(mcptt.Info{}, refusal)
		return
	}
	f.guest(d, l.Domain)
	l.Send("MESSAGE", content, func(m *dialog.Message) {
		if info, _ := mcptt.OptionalInfoOf(m.Content); m.OK() {
			done(info, nil)
		} else {
			done(mcptt.Info{}, passed(m))
		}
	})
}
