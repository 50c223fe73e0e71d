package participating

import (
	"net/netip"
	"strings"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
)

// maxLegs is per device, whatever its profile says.
const maxLegs = 256

// A leg is an on-demand session as a leg of a call.
type leg struct {
	client  *client
	group   string
	seat    *controlling.Seat
	session *dialog.Session
	remote  mcptt.Media
	sdp     mcptt.Describer
	over    bool
}

// post moves a call of the controlling function's onto our loop.
func (l *leg) post(f func()) {
	l.client.function.loop.Post(func() {
		if !l.over {
			f()
		}
	})
}

// addresses are the call's ports on the address that this client reaches us at.
func (l *leg) addresses(terms controlling.Terms) (audio, floor netip.AddrPort) {
	ip := l.client.function.endpoint.Local(l.client.binding.Flow).Addr()
	return netip.AddrPortFrom(ip, terms.AudioPort), netip.AddrPortFrom(ip, terms.FloorPort)
}

func (l *leg) answer(terms controlling.Terms) dialog.Content {
	answer := l.remote.Answer(l.addresses(terms))
	answer.Options = terms.Options
	return dialog.Content{}.WithPart(dialog.SDP, l.sdp.Describe(answer))
}

func focus(terms controlling.Terms) dialog.Contact {
	return dialog.Contact{User: terms.Session, Params: mcptt.FocusTags}
}

// Invite implements controlling.Client: the terminating procedure (10.1.1.3.2).
// A client that has published no answer mode is asked to answer automatically.
func (c *client) Invite(seat *controlling.Seat, terms controlling.Terms) controlling.Leg {
	l := &leg{client: c, group: terms.Info.CallingGroup, seat: seat}
	l.post(func() {
		if c.gone || c.busy(l) {
			l.ended(&dialog.Message{Status: 486})
			return
		}
		offer := mcptt.Media{Formats: mcptt.OfferedFormats(), Options: terms.Options}
		offer.Audio, offer.Floor = l.addresses(terms)
		content := mcptt.RequiringTags(mcptt.FromServer()).
			With("P-Asserted-Identity", "<"+c.function.psi()+">").
			With("Answer-Mode", map[bool]string{false: "Auto", true: "Manual"}[c.manualAnswer]).
			WithPart(dialog.SDP, l.sdp.Describe(offer))
		c.legs[l] = true
		l.session = c.function.endpoint.Invite(dialog.Outgoing{
			Flow: c.binding.Flow, URI: c.binding.Contact, From: c.function.psi(), To: c.user.id,
			Contact: focus(terms), Content: terms.Info.On(content),
		}, dialog.SessionEvents{
			Progress: l.progress,
			Answered: func(ok *dialog.Message) { l.answered(ok, offer) },
			Request:  l.request,
			Ended:    l.ended,
		})
	})
	return l
}

func (l *leg) progress(m *dialog.Message) {
	if strings.EqualFold(dialog.ParseValue(m.Header("P-Answer-State")).Text, "Unconfirmed") {
		l.seat.Unconfirmed()
	}
}

func (l *leg) answered(ok *dialog.Message, offer mcptt.Media) {
	answer, err := mcptt.MediaOf(ok.Content)
	if err != nil {
		l.client.function.log.Warn("a client's answer cannot be used", "user", l.client.user.id, "cause", err)
		l.session.End()
		l.ended(&dialog.Message{Status: 488})
		return
	}
	answer.Formats = answer.Sendable(offer)
	l.remote = answer
	l.seat.Answered(answer)
}

// Accept implements controlling.Leg.
func (l *leg) Accept(terms controlling.Terms) {
	l.post(func() {
		content := l.answer(terms).With("P-Asserted-Identity", "<"+l.client.function.psi()+">")
		for _, w := range terms.Warnings {
			content = w.On(content)
		}
		if terms.Unconfirmed {
			content = content.With("P-Answer-State", "Unconfirmed")
		}
		l.group = terms.Info.CallingGroup
		l.session.SetContact(focus(terms))
		l.session.Accept(content)
		if terms.Info.SessionType == mcptt.Chat {
			l.client.affiliateTo(l.group)
		}
	})
}

// Inform implements controlling.Leg.
func (l *leg) Inform(info mcptt.Info) {
	l.post(func() { l.session.Info(info.On(dialog.Content{}.With("Info-Package", "g.3gpp.mcptt-info"))) })
}

// Release implements controlling.Leg.
func (l *leg) Release(refusal *mcptt.Refusal) { l.post(func() { l.end(refusal) }) }

func (l *leg) end(refusal *mcptt.Refusal) {
	if refusal != nil {
		l.session.Reject(mcptt.Response(refusal))
	}
	l.session.End()
	l.ended(&dialog.Message{})
}

func (l *leg) ended(cause *dialog.Message) {
	l.over = true
	if delete(l.client.legs, l); l.seat != nil { // else its group's document was still awaited
		l.seat.Left(cause.Status)
	}
}

// request takes a new offer within the session.
func (l *leg) request(r *dialog.Request) {
	if r.Method == "INFO" {
		r.Respond(200, dialog.Content{})
		return
	}
	offer, err := mcptt.MediaOf(r.Content)
	if err != nil {
		r.Respond(mcptt.Response(err))
		return
	}
	l.seat.Modify(offer, func(terms controlling.Terms) {
		l.post(func() {
			l.remote = offer
			r.Respond(200, l.answer(terms))
		})
	})
}
