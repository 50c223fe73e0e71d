package noncontrolling

import (
	"cmp"
	"net/netip"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/emergency"
	"keyup/firmware/server/link"
	"keyup/media/floor"
)

// A branch is one end of the session between the two groups' calls. Either may have invited.
type branch struct {
	function *Function
	link     *link.Link
	seat     controlling.BranchSeat
	session  *dialog.Session
	offer    mcptt.Media // the other end's, if it has invited
	local    mcptt.Media
	sdp      mcptt.Describer
	waits    bool // we have said so
	up, over bool
}

func (b *branch) post(f func()) {
	b.function.Endpoint.Loop().Post(func() {
		if !b.over {
			f()
		}
	})
}

func (b *branch) open(l *link.Link) {
	if b.link = l; b.function.branches == nil {
		b.function.branches = map[*branch]bool{}
	}
	b.function.branches[b] = true
}

func (b *branch) addresses(terms controlling.Terms) (audio, control netip.AddrPort) {
	ip := b.function.Endpoint.Local(b.link.Flow).Addr()
	return netip.AddrPortFrom(ip, terms.AudioPort), netip.AddrPortFrom(ip, terms.FloorPort)
}

func (b *branch) describe() dialog.Content {
	return dialog.Content{}.WithPart(dialog.SDP, b.sdp.Describe(b.local))
}

func focus(terms controlling.Terms) dialog.Contact {
	return dialog.Contact{User: terms.Session, Params: mcptt.FocusTags}
}

// Invite implements controlling.Network: 10.1.1.4.1.2 to a constituent, and 6.3.4.1.x from one.
func (f *Function) Invite(own, far string, seat controlling.BranchSeat, terms controlling.Terms) controlling.Branch {
	b := &branch{function: f, seat: seat}
	b.post(func() {
		l, group := f.Links.To(far), f.Library.Current().Groups[own]
		if l == nil || group == nil {
			b.ended(mcptt.Refuse(480, "%s is out of reach", far))
			return
		}
		info := mcptt.Info{SessionType: mcptt.Prearranged, RequestURI: far, CallingUser: own, Required: terms.Info.Required, Broadcast: terms.Info.Broadcast}
		if group.Temporary {
			info.CallingUser, info.CallingGroup = terms.Info.CallingUser, own
		}
		b.open(l)
		b.local = mcptt.Offer(terms.Protected)
		b.local.Options.Queueing = true
		b.local.Audio, b.local.Floor = b.addresses(terms)
		content := info.On(b.describe())
		if urgency := terms.Condition.Urgency; urgency != mcptt.Normal {
			content = f.Library.Current().Service.Priorities.On(content, urgency)
		}
		o := l.Outgoing(content)
		o.Contact = focus(terms)
		b.session = f.Endpoint.Invite(o, dialog.SessionEvents{Progress: b.progress, Answered: b.answered, Request: b.request, Ended: b.lost})
	})
	return b
}

func (b *branch) progress(m *dialog.Message) {
	if info, _ := mcptt.OptionalInfoOf(m.Content); m.Status == 183 && info.Required == mcptt.True {
		b.seat.Ringing()
	}
}

func (b *branch) answered(ok *dialog.Message) {
	answer, err := mediaOf(ok.Content)
	if err != nil {
		b.end(mcptt.Refuse(488, "the other group's answer cannot be used: %v", err))
		return
	}
	if info, _ := mcptt.OptionalInfoOf(ok.Content); info.FloorState == mcptt.FloorTaken {
		b.seat.Expect()
	}
	answer.Formats, b.up = answer.Sendable(b.local), true
	b.seat.Answered(answer, nil)
}

func mediaOf(c dialog.Content) (mcptt.Media, error) {
	media, err := mcptt.MediaOf(c)
	if err == nil && !media.Floor.IsValid() {
		err = mcptt.FloorRequired.Refusal()
	}
	return media, err
}

// invited is 10.1.1.5.2 at a constituent, and 10.1.1.4.2 at the temporary group.
func (f *Function) invited(l *link.Link, r *dialog.Request, info mcptt.Info, far string) (err error) {
	b := &branch{function: f}
	if b.offer, err = mediaOf(r.Content); err != nil {
		return err
	}
	b.open(l)
	b.session = r.Session(dialog.Contact{User: "mcptt", Params: mcptt.FocusTags}, dialog.SessionEvents{
		Answered: func(*dialog.Message) { b.seat.Accepted() }, Confirmed: func() { b.seat.Confirmed() }, Request: b.request, Ended: b.lost,
	})
	request := emergency.Request{Info: mcptt.Info{CallingUser: info.CallingUser, Broadcast: info.Broadcast}}
	b.seat = f.Controlling.JoinFrom(info.RequestURI, far, controlling.Request{Request: request, Offer: b.offer}, b)
	return nil
}

// request takes the INFO with a talker's request, or a refresh. The media cannot move.
func (b *branch) request(r *dialog.Request) {
	if r.Method != "INFO" {
		r.Respond(200, b.describe())
	} else if claim, err := mcptt.FloorRequestOf(r.Content); err != nil {
		r.Respond(mcptt.Response(err))
	} else {
		r.Respond(200, dialog.Content{})
		b.seat.Claimed(claim)
	}
}

// Ringing implements controlling.Branch. With a body, the 183 goes reliably.
func (b *branch) Ringing() {
	b.post(func() {
		if !b.waits {
			b.waits = true
			b.session.Progress(183, mcptt.Info{Required: mcptt.True}.On(dialog.Content{}))
		}
	})
}

// Accept implements controlling.Leg.
func (b *branch) Accept(terms controlling.Terms) {
	b.post(func() {
		b.local, b.up = b.offer.Answer(b.addresses(terms)), true
		b.local.Options = terms.Options
		content := b.link.Identity(b.describe())
		for _, w := range terms.Warnings {
			content = w.On(content)
		}
		if terms.Info.FloorState != "" {
			content = mcptt.Info{FloorState: terms.Info.FloorState}.On(content)
		}
		b.session.SetContact(focus(terms))
		b.session.Accept(content)
	})
}

// Claim implements controlling.Branch.
func (b *branch) Claim(request *floor.Message) {
	b.post(func() { b.session.Info(mcptt.FloorRequest(request)) })
}

// Update implements controlling.Leg. Emergencies go by MESSAGE, since they outlast calls.
func (*branch) Update(emergency.Condition) {}

// Inform implements controlling.Leg.
func (*branch) Inform(mcptt.Info) {}

// Release implements controlling.Leg.
func (b *branch) Release(refusal *mcptt.Refusal) { b.post(func() { b.end(refusal) }) }

func (b *branch) end(refusal *mcptt.Refusal) {
	switch {
	case refusal == nil && b.up:
		b.session.EndWith(mcptt.ForAll("the call is over"))
	case refusal == nil:
		b.session.End()
	default:
		b.session.Reject(mcptt.Response(refusal))
	}
	b.ended(refusal)
}

// lost takes any BYE for a split, unless it says that the whole call is over.
func (b *branch) lost(cause *dialog.Message) {
	refusal := mcptt.RefusalOf(cause)
	if refusal.Status = cmp.Or(refusal.Status, 480); mcptt.IsForAll(cause) {
		refusal = nil
	}
	b.ended(refusal)
}

func (b *branch) ended(refusal *mcptt.Refusal) {
	b.over = true
	delete(b.function.branches, b)
	b.seat.Left(refusal)
}
