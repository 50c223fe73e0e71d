package dialog

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"
)

// Session takes charge of an INVITE, which is from then on answered through it.
// Call it within Handler.Request, so that no CANCEL is missed.
func (r *Request) Session(contact Contact, events SessionEvents) *Session {
	s := &Session{dialog: r.endpoint.incomingDialog(r, contact), events: events, state: called, invited: r}
	s.dialog.open(s)
	r.cancelled = func() { s.finish(localResponse(487)) }
	return s
}

// SetContact changes the Contact that later messages carry.
func (s *Session) SetContact(c Contact) {
	s.dialog.contact = s.dialog.endpoint.contact(s.dialog.flow, c)
}

// Progress sends a provisional response: reliably (RFC 3262) if the caller
// requires that, or supports it and the response has a body.
func (s *Session) Progress(status int, c Content) {
	s.inTurn(func() {
		r := s.invited
		c = c.With("Contact", s.dialog.contact)
		if reliable := r.Lists("Require", "100rel") || r.Lists("Supported", "100rel") && len(c.Parts) > 0; !reliable {
			r.send(status, c)
			return
		}
		if s.localRSeq == 0 {
			s.localRSeq = rand.Uint32N(1 << 30)
		}
		s.localRSeq++
		s.unconfirmed = true
		sent := r.send(status, c.With("Require", "100rel").With("RSeq", fmt.Sprint(s.localRSeq)))
		s.keepSending(sent, timeout, func() {
			r.send(500, Content{}.With("Warning", Warning("no PRACK came")))
			s.finish(localResponse(408))
		})
	})
}

// Accept answers the INVITE with 200.
func (s *Session) Accept(c Content) {
	s.inTurn(func() {
		s.state = established
		s.sendOK(s.invited, c)
		s.loop().Post(func() {
			if s.events.Answered != nil {
				s.events.Answered(nil)
			}
		})
	})
}

// Reject refuses the INVITE, or ends the session if it is too late for that.
func (s *Session) Reject(status int, c Content) {
	if s.state != called {
		s.End()
		return
	}
	s.invited.send(status, c)
	s.events = SessionEvents{}
	s.finish(nil)
}

// inTurn responds to the first INVITE once no PRACK is outstanding.
func (s *Session) inTurn(respond func()) {
	switch {
	case s.state != called:
	case s.unconfirmed:
		s.held = append(s.held, respond)
	default:
		respond()
	}
}

func (s *Session) pracked(r *Request) {
	if !s.unconfirmed || strings.Join(strings.Fields(r.Header("RAck")), " ") != fmt.Sprintf("%d %d INVITE", s.localRSeq, s.invited.CSeq) {
		r.send(481, Content{})
		return
	}
	r.send(200, Content{})
	s.repeat.Stop()
	held := s.held
	s.unconfirmed, s.held = false, nil
	for _, respond := range held {
		s.inTurn(respond)
	}
}

// sendOK accepts an INVITE or UPDATE. The 2xx of an INVITE is repeated until its
// ACK, on any transport; without one the session ends (RFC 3261 13.3.1.4).
func (s *Session) sendOK(r *Request, c Content) {
	s.remember(c)
	s.dialog.retarget(r.Message)
	sent := r.send(200, s.describe(s.grantInterval(r, c)))
	if r.Method == "INVITE" {
		s.keepSending(sent, t2, func() { s.hangUp(localResponse(408)) })
	}
}

// keepSending repeats a response at doubling intervals until s.repeat is stopped.
func (s *Session) keepSending(response []byte, longest time.Duration, giveUp func()) {
	deadline := time.Now().Add(timeout)
	var again func(after time.Duration)
	again = func(after time.Duration) {
		if left := time.Until(deadline); left <= after {
			s.repeat.Start(s.loop(), left, giveUp)
			return
		}
		s.repeat.Start(s.loop(), after, func() {
			_ = s.dialog.endpoint.write(s.dialog.flow, response)
			again(min(2*after, longest))
		})
	}
	again(t1)
}

func (s *Session) acknowledged(ack *Message) {
	if s.invited != nil && s.invited.Answered() && s.invited.CSeq == ack.CSeq {
		offered := s.invited.Part(SDP) == nil
		s.confirm()
		if s.proceed(); offered && s.events.Answer != nil {
			s.events.Answer(ack)
		}
	}
}

func (s *Session) confirm() {
	s.repeat.Stop()
	s.invited = nil
	if confirmed := s.events.Confirmed; confirmed != nil {
		s.events.Confirmed = nil
		confirmed()
	}
}

// modified takes a re-INVITE (RFC 3261 14.2) or an UPDATE (RFC 3311 5.2).
func (s *Session) modified(r *Request) {
	if s.invited != nil && s.invited.Answered() {
		s.confirm() // the peer has our 2xx, so its ACK was lost or overtaken
		defer s.proceed()
	}
	offers := r.Method == "INVITE" || r.Part(SDP) != nil
	switch {
	case s.ending || s.state == ended:
		r.send(481, Content{})
	case offers && s.inviting != nil:
		r.send(491, Content{})
	case offers && s.invited != nil:
		r.send(500, Content{}.With("Retry-After", fmt.Sprint(rand.N(3))))
	case s.state != established:
		r.send(200, Content{})
	case r.acceptableInterval():
		s.offerChange(r)
	}
}

func (s *Session) offerChange(r *Request) {
	if r.Method == "INVITE" {
		s.invited = r
	}
	r.respond = func(status int, c Content) {
		switch {
		case status/100 != 2:
			if r.send(status, c); status >= 300 && s.invited == r {
				s.invited = nil
				s.proceed()
			}
		case s.state == established:
			s.sendOK(r, c)
		default:
			r.send(481, Content{})
		}
	}
	switch {
	case len(r.Parts) > 0:
		s.pass(r, 488)
	case r.Method == "INVITE" && s.events.Offer != nil:
		r.Respond(200, Content{}.WithPart(SDP, s.events.Offer()))
	case r.Method == "INVITE": // a refresh that asks for our offer
		r.Respond(200, Content{}.WithPart(SDP, s.sdp))
	default:
		r.Respond(200, Content{})
	}
}
