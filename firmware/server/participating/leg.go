package participating

import (
	"cmp"
	"strings"

	"keyup/firmware/dialog"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/emergency"
)

// maxLegs is per device, whatever its profile says.
const maxLegs = 256

// A leg is a client's part in one call.
type leg struct {
	client   *client
	bearer   *bearer
	group    string   // empty in a private call
	asked    string   // the group that the client has named, which may have led to another
	visited  []string // the groups on the way
	kind     string   // the session type, as far as it was named
	private  bool
	urgent   bool // it has come with an emergency or a peril
	outgoing bool // the client has asked for it
	seat     controlling.Seat
	terms    controlling.Terms // those that it began with
	up, over bool
	pending  *dialog.Request // a REFER or re-INVITE that may be unanswered
	patience loop.Timer      // for that REFER

	other     string // user of a private call
	overheard bool   // its user is listened to
	diversion

	condition emergency.Condition // the call's latest
	told      emergency.Condition // the last that the client was given
	telling   bool
	stirred   bool // an urgency has come up in its time
}

// post moves a call of the controlling function's onto our loop.
func (l *leg) post(f func()) {
	l.client.function.loop.Post(func() {
		if !l.over {
			f()
		}
	})
}

func (l *leg) ride(b *bearer) { l.bearer, b.leg, l.client.legs[l] = b, l, true }

func focus(terms controlling.Terms) dialog.Contact {
	return dialog.Contact{User: terms.Session, Params: mcptt.FocusTags}
}

// Invite implements controlling.Client: the terminating procedures (10.1.1.3.2,
// 10.1.2.3.1.3, 11.1.1.3.2).
func (c *client) Invite(seat controlling.Seat, terms controlling.Terms) controlling.Leg {
	l := &leg{
		client: c, group: terms.Info.Group(), kind: terms.Info.SessionType, private: mcptt.IsPrivate(terms.Info.SessionType), urgent: terms.Condition.Urgency != mcptt.Normal,
		seat: seat, terms: terms, condition: terms.Condition, overheard: terms.Info.AmbientType == mcptt.RemoteInit,
	}
	if l.private {
		l.other = terms.Info.CallingUser
	}
	l.post(func() {
		if c.gone {
			l.ended(nil)
			return
		}
		if refusal := c.busy(l); refusal != nil {
			l.ended(refusal)
			return
		}
		c.user.interrupt(l, mcptt.CalledElse)
		// A client that has published no answer mode answers automatically.
		mode := cmp.Or(terms.Mode, mcptt.AutoAnswer)
		if c.manualAnswer && mode == mcptt.AutoAnswer {
			mode = mcptt.ManualAnswer
		}
		// A pre-established session has floor control and its own format, and no way to ring or to tell the newer kinds of call.
		if p := c.freeSession(); p != nil && !mode.Rings() && terms.FloorPort != 0 && l.kind != mcptt.AdHoc && l.kind != mcptt.Ambient &&
			terms.Key == nil && (!terms.Protected || p.remote.Settled() == nil) {
			l.ride(&p.bearer)
			p.connect()
		} else {
			l.invite(mode)
		}
	})
	return l
}

func (l *leg) invite(mode mcptt.AnswerMode) {
	c, b := l.client, &bearer{client: l.client}
	l.ride(b)
	b.local = mcptt.Offer(l.terms.Protected)
	if b.local.Options, b.local.Key = l.terms.Options, l.terms.Key; l.kind == mcptt.Ambient {
		b.local.Direction = map[bool]mcptt.Direction{true: mcptt.RecvOnly, false: mcptt.SendOnly}[l.overheard]
	}
	b.local.Audio, b.local.Floor = b.addresses(l.terms)
	content := mode.On(mcptt.RequiringTags(b.describe())).With("P-Asserted-Service", mcptt.ICSI).With("P-Asserted-Identity", "<"+c.function.psi()+">")
	for _, w := range l.terms.Warnings {
		content = w.On(content)
	}
	if l.overheard {
		content = content.With("Alert-Info", "<file:///dev/null>")
	} else if l.kind == mcptt.Ambient {
		content = mcptt.MayRelease(content)
	}
	b.session = c.function.endpoint.Invite(dialog.Outgoing{
		Flow: c.binding.Flow, URI: c.binding.Contact, From: c.function.psi(), To: c.user.id,
		Contact: focus(l.terms), Content: l.withCondition(content, mcptt.Normal),
	}, dialog.SessionEvents{Progress: l.progress, Answered: l.answered, Request: b.request, Ended: l.lost})
	l.told = l.condition
}

func (l *leg) progress(m *dialog.Message) {
	if strings.EqualFold(dialog.ParseValue(m.Header("P-Answer-State")).Text, "Unconfirmed") {
		l.seat.Unconfirmed()
	} else if m.Status == 180 {
		l.seat.Ringing()
	}
}

func (l *leg) answered(ok *dialog.Message) {
	answer, err := l.client.mediaOf(ok.Content)
	if err != nil {
		l.client.function.log.Warn("a client's answer cannot be used", "user", l.client.user.id, "cause", err)
		l.end(mcptt.Refuse(488, "the called client's answer cannot be used"))
		return
	}
	answer.Formats = answer.Sendable(l.bearer.local)
	l.bearer.remote = answer
	l.seat.Answered(answer, nil)
	l.established()
}

func (l *leg) established() {
	l.up = true
	l.tell()
}

// Ringing implements controlling.Leg.
func (l *leg) Ringing() {
	l.post(func() {
		if l.bearer.pre == nil {
			l.bearer.session.Progress(map[bool]int{false: 180, true: 183}[l.kind == mcptt.FirstToAnswer], dialog.Content{})
		}
	})
}

// Accept implements controlling.Leg.
func (l *leg) Accept(terms controlling.Terms) {
	l.post(func() {
		b := l.bearer
		l.terms, l.group, l.other = terms, terms.Info.Group(), cmp.Or(l.other, terms.Info.CalledParty)
		l.tnp1.Stop()
		if b.pre != nil {
			l.pending.Respond(200, l.withOutcome(referAccepted(), terms, true))
			l.told.Version = 0 // a re-INVITE must confirm an urgency: 10.1.2.2.2.1
			b.pre.connect()
		} else {
			b.session.SetContact(focus(terms))
			b.session.Accept(l.withOutcome(b.answer(b.remote, terms), terms, true))
			l.established()
		}
		if terms.Info.SessionType == mcptt.Chat || l.urgent && !l.private && terms.Info.SessionType != mcptt.AdHoc {
			l.client.affiliateTo(l.group)
		}
	})
}

// Inform implements controlling.Leg.
func (l *leg) Inform(info mcptt.Info) {
	l.post(func() { l.bearer.session.Info(info.On(dialog.Content{}.With("Info-Package", "g.3gpp.mcptt-info"))) })
}

// Release implements controlling.Leg.
func (l *leg) Release(refusal *mcptt.Refusal) { l.post(func() { l.end(refusal) }) }

// end is the end from our side.
func (l *leg) end(refusal *mcptt.Refusal) {
	switch b := l.bearer; {
	case b.pre != nil:
		b.pre.disconnect(refusal)
	case refusal.ReleaseReason() != "" && l.overheard: // who is shown nothing
		b.session.End()
	case refusal.ReleaseReason() != "":
		b.session.EndWith(refusal.Extra)
	case refusal != nil:
		b.session.Reject(mcptt.Response(refusal))
	default:
		b.session.End()
	}
	l.ended(refusal)
}

// lost is the end from the client's side.
func (l *leg) lost(cause *dialog.Message) {
	if l.seat != nil && mcptt.IsForAll(cause) {
		l.seat.EndForAll()
	}
	l.ended(mcptt.RefusalOf(cause))
}

func (l *leg) ended(refusal *mcptt.Refusal) {
	l.over = true
	l.patience.Stop()
	l.tnp1.Stop()
	delete(l.client.legs, l)
	if l.bearer != nil {
		l.bearer.leg = nil
	}
	if l.pending != nil && l.bearer.pre != nil {
		l.pending.Respond(mcptt.Response(mcptt.Refuse(480, "the call has ended")))
	}
	if l.seat != nil { // else its group's document was still awaited
		l.seat.Left(refusal)
	}
	if (l.stirred || l.urgent) && !l.private { // the leg's last word may have crossed its end
		l.client.function.controlling.Retell(l.group, l.client, l.stirred)
	}
}
