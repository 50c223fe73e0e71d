// Package link keeps a node in touch with its peers: by SIP over TLS, where each knows
// the other's key, or through the SIP core. It is the only source of a peer's identity.
// What is not marked otherwise belongs to the endpoint's loop.
package link

import (
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
)

// A Link is the way to one node, from the moment that it is up until it is lost. The
// node has one to itself too, so that a temporary group treats all its groups alike.
type Link struct {
	Domain string
	Flow   dialog.Flow

	links   *Links
	groups  []mcptt.Entry // that it lets us use
	offered []mcptt.Entry
	life    string // the Call-ID of its greetings
	lost    bool
	waiting []func() // of InOrder; the first has been sent
}

// A Service takes some of the requests that come over links.
type Service interface {
	LinkUp(l *Link)
	LinkDown(l *Link)
	// Serve reports whether the request is its own. If so it sees to the answer, or
	// returns why not.
	Serve(l *Link, r *dialog.Request, info mcptt.Info) (taken bool, err error)
}

// Own reports the node's link to itself.
func (l *Link) Own() bool { return l == l.links.own }

// Speaks reports whether a user or a group is that node's to speak for.
func (l *Link) Speaks(id string) bool {
	if set := l.links.library.Current(); !l.Own() {
		return document.DomainOf(id) == l.Domain && set.PeerOf(id) != nil
	}
	return true
}

// Identity is ours, for a request or a response.
func (l *Link) Identity(c dialog.Content) dialog.Content {
	return c.With("P-Asserted-Identity", "<"+l.links.psi()+">")
}

// Outgoing addresses a request to the node's public service identity.
func (l *Link) Outgoing(c dialog.Content) dialog.Outgoing {
	psi := mcptt.PSI(l.Domain)
	return dialog.Outgoing{
		Flow: l.Flow, URI: psi, From: l.links.psi(), To: psi, Contact: dialog.Contact{User: "mcptt", Params: mcptt.ClientTags},
		Content: mcptt.RequiringTags(l.Identity(c)).With("P-Asserted-Service", mcptt.ICSI),
	}
}

// Send sends a request outside any dialog. done may be nil.
func (l *Link) Send(method string, c dialog.Content, done func(*dialog.Message)) {
	l.links.endpoint.Send(method, l.Outgoing(c), done)
}

// InOrder is Send for requests that must not overtake each other, as they could on UDP.
// What is still waiting when the link is lost is dropped.
func (l *Link) InOrder(method string, c dialog.Content, done func(*dialog.Message)) {
	if l.Flow.Transport() != "UDP" {
		l.Send(method, c, done)
		return
	}
	send := func() {
		l.Send(method, c, func(m *dialog.Message) {
			if l.waiting = slices.Delete(l.waiting, 0, 1); len(l.waiting) > 0 && !l.lost {
				l.waiting[0]()
			}
			done(m)
		})
	}
	if l.waiting = append(l.waiting, send); len(l.waiting) == 1 {
		send()
	}
}

// Lost is the refusal for what needs a peer that is out of reach.
func Lost(domain string) *mcptt.Refusal { return mcptt.Refuse(503, "there is no link to %s", domain) }
