package participating

import (
	"crypto/rand"
	"net/netip"
	"slices"
	"strings"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/emergency"
)

const (
	// maxSessions is per device. Calls beyond its sessions are made on demand.
	maxSessions = 32
	// referTime is how long a REFER's answer is held back for the call's outcome.
	// Only that answer can carry the reason for a refusal.
	referTime = 400 * time.Millisecond
)

// preEstablish is 8.2.2.
func (c *client) preEstablish(r *dialog.Request, offer mcptt.Media) error {
	switch {
	case !mcptt.HasTags(r.List("Accept-Contact")):
		return mcptt.Refuse(403, "Accept-Contact must name both MCPTT feature tags")
	case len(c.sessions) >= maxSessions:
		return mcptt.NotAllowedBy("too many pre-established sessions")
	}
	p := &preEstablished{name: "session=" + strings.ToLower(rand.Text()), callID: r.CallID}
	p.bearer = bearer{client: c, pre: p}
	if err := p.claim(offer); err != nil {
		return err
	}
	c.sessions = append(c.sessions, p)
	p.session = r.Session(dialog.Contact{User: p.name, Params: mcptt.FocusTags}, dialog.SessionEvents{
		Confirmed: func() { p.confirmed = true },
		Request:   p.request,
		Ended:     func(*dialog.Message) { p.close() },
	})
	p.session.Accept(p.answer(offer, idleTerms(offer)))
	return nil
}

// idleTerms agree to the offer's options. A call holds them to the user's rights.
func idleTerms(offer mcptt.Media) controlling.Terms {
	return controlling.Terms{Options: mcptt.FloorOptions{Queueing: offer.Options.Queueing, Priority: offer.Options.Priority}}
}

// close ends the session, and any call on it.
func (p *preEstablished) close() {
	p.session.End()
	p.settle(idle)
	p.unclaim()
	p.client.sessions = slices.DeleteFunc(p.client.sessions, func(other *preEstablished) bool { return other == p })
	if p.leg != nil {
		p.leg.ended(nil)
	}
}

// freeSession takes the last, since our client takes the first for its own calls.
func (c *client) freeSession() *preEstablished {
	for _, p := range slices.Backward(c.sessions) {
		if p.confirmed && p.leg == nil && p.state == idle {
			return p
		}
	}
	return nil
}

// sessionFor goes by the Request-URI, the Target-Dialog, or the call to be left.
func (c *client) sessionFor(r *dialog.Request) *preEstablished {
	for _, p := range c.sessions {
		leaves := p.leg != nil && p.leg.terms.Session != "" && strings.Contains(r.URI+r.Header("Refer-To"), p.leg.terms.Session)
		if dialog.UserOf(r.URI) == p.name || dialog.ParseValue(r.Header("Target-Dialog")).Text == p.callID || leaves {
			return p
		}
	}
	return nil
}

func referAccepted() dialog.Content { return dialog.Content{}.With("Refer-Sub", "false") }

// refer starts a call on a pre-established session (10.1.1.3.1.2, 10.1.2.3.2.1,
// 11.1.1.3.1.2), or leaves one.
func (c *client) refer(r *dialog.Request) error {
	p := c.sessionFor(r)
	switch {
	case p == nil:
		return mcptt.Refuse(481, "there is no such pre-established session")
	case mcptt.Leaves(r.Content):
		if p.settle(idle); p.leg != nil {
			p.leg.ended(nil)
		}
		r.Respond(200, referAccepted())
		return nil
	case p.leg != nil:
		return mcptt.Refuse(486, "the pre-established session is in a call")
	}
	request, target, content, err := p.readRefer(r.Content)
	if err != nil {
		return err
	}
	l, err := c.authorise(&request, content, []string{mcptt.Canonical(target)})
	if err != nil {
		return err
	}
	p.settle(idle) // the client has seen the last call end, even if we have not heard so
	l.ride(&p.bearer)
	l.pending = r
	l.patience.Start(c.function.loop, referTime, func() { r.Respond(200, referAccepted()) })
	l.join(request)
	return nil
}

// readRefer takes the media as agreed. An offer in the REFER can only ask for the
// floor, or do without it.
func (p *preEstablished) readRefer(refer dialog.Content) (r controlling.Request, target string, content dialog.Content, err error) {
	if target, content, err = mcptt.Referred(refer); err != nil {
		return r, "", content, err
	}
	if content, err = p.client.binding.XMLKey().Open(content); err != nil {
		return r, "", content, err
	}
	if r.Request, err = p.client.function.urgencyIn(content, emergency.Invite); err != nil {
		return r, "", content, err
	}
	r.Offer, r.Trunk, r.Info.RequestURI = p.remote, &p.client.function.trunk.Trunk, target
	r.Offer.Options.ImplicitRequest, r.Offer.Options.Granted = false, false
	if user := dialog.UserOf(target); strings.HasPrefix(user, controlling.SessionPrefix) {
		r.Session, r.Info.RequestURI = user, ""
	}
	if content.Part(dialog.SDP) != nil {
		var offer mcptt.Media
		offer, err = mcptt.MediaOf(content)
		if r.Offer.Options.ImplicitRequest, r.Offer.Key = offer.Options.ImplicitRequest, offer.Key; !offer.Floor.IsValid() && r.Info.SessionType == mcptt.Private {
			r.Offer.Floor = netip.AddrPort{}
		}
	}
	return r, target, content, err
}
