package participating

import (
	"net/netip"
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/emergency"
)

// A bearer is a SIP session and the media agreed in it. On demand, it carries one
// leg and ends with it. Pre-established, it carries one after another.
type bearer struct {
	client        *client
	session       *dialog.Session
	local, remote mcptt.Media
	sdp           mcptt.Describer
	leg           *leg
	pre           *preEstablished // nil on demand
}

func (c *client) mediaOf(content dialog.Content) (mcptt.Media, error) {
	media, err := mcptt.MediaOf(content)
	return media.From(c.binding.Flow.Remote.Addr()), err
}

// addresses are the ports for the bearer, on the address that its client reaches
// us at.
func (b *bearer) addresses(terms controlling.Terms) (audio, floor netip.AddrPort) {
	f := b.client.function
	ip := f.endpoint.Local(b.client.binding.Flow).Addr()
	if b.pre != nil {
		terms.AudioPort, terms.FloorPort = f.trunk.Speech.Port(), f.trunk.Floor.Addr().Port()
	}
	if terms.FloorPort != 0 {
		floor = netip.AddrPortFrom(ip, terms.FloorPort)
	}
	return netip.AddrPortFrom(ip, terms.AudioPort), floor
}

// answer accepts an offer.
func (b *bearer) answer(offer mcptt.Media, terms controlling.Terms) dialog.Content {
	if terms.Protected {
		offer, _ = offer.Protected() // the call has seen to it that it can be
	}
	b.remote, b.local = offer, offer.Answer(b.addresses(terms))
	b.local.Options, b.local.Key = terms.Options, terms.Key
	return b.describe().With("P-Asserted-Identity", "<"+b.client.function.psi()+">")
}

// describe says the last again, but for what was about one request for the floor, and the key.
func (b *bearer) describe() dialog.Content {
	c := dialog.Content{}.WithPart(dialog.SDP, b.sdp.Describe(b.local))
	b.local.Options.ImplicitRequest, b.local.Options.Granted, b.local.Options.AudioSSRC, b.local.Key = false, false, 0, nil
	return c
}

// request takes a re-INVITE (10.1.1.3.1.3, 10.1.2.3.1.2, 11.1.1.3.1.3) or an UPDATE.
func (b *bearer) request(r *dialog.Request) {
	if r.Method == "INFO" {
		r.Respond(200, dialog.Content{})
	} else if err := b.modify(r); err != nil {
		r.Respond(mcptt.Response(err))
	}
}

func (b *bearer) modify(r *dialog.Request) error {
	offer, err := b.client.mediaOf(r.Content)
	if err != nil {
		return err
	}
	urgent, err := b.client.function.urgencyIn(r.Content, emergency.Reinvite)
	if err != nil {
		return err
	}
	l, info := b.leg, urgent.Info
	inCall := l != nil && l.up && (slices.Contains([]string{"", l.group, l.asked, l.terms.Info.CallingGroup}, info.RequestURI) || l.private && info.SessionType != mcptt.Prearranged && info.SessionType != mcptt.Chat)
	if b.pre != nil {
		if !inCall && indicates(info) { // it crossed the call's end
			return mcptt.Refuse(480, "the session is not in that call")
		}
		if err := b.pre.claim(offer); err != nil {
			return err
		}
	}
	if l == nil || !l.up {
		r.Respond(200, b.answer(offer, idleTerms(offer)))
		return nil
	}
	l.pending = r
	l.seat.Modify(offer, urgent, func(terms controlling.Terms, refusal *mcptt.Refusal) {
		l.post(func() {
			if refusal != nil {
				l.told.Urgency = max(l.told.Urgency, l.condition.Urgency) // the refusal may say so
				r.Respond(mcptt.Response(refusal))
			} else {
				terms.Key = nil
				r.Respond(200, l.withOutcome(b.answer(offer, terms), terms, indicates(info)))
			}
		})
	})
	return nil
}

// indicates reports that info says something of emergencies.
func indicates(info mcptt.Info) bool {
	return info.Emergency != "" || info.ImminentPeril != "" || info.Alert != ""
}

// urgencyIn leaves it to the controlling function to judge Resource-Priority.
func (f *Function) urgencyIn(c dialog.Content, via emergency.Via) (r emergency.Request, err error) {
	r = emergency.Request{Via: via, Claimed: f.documents.Service.Priorities.Claimed(c), Position: mcptt.PositionOf(c)}
	r.Info, err = mcptt.OptionalInfoOf(c)
	return r, err
}
