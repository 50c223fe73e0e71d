package dialog

import (
	"fmt"
	"math/rand/v2"
	"time"
)

// Invite starts a session.
func (e *Endpoint) Invite(o Outgoing, events SessionEvents) *Session {
	s := &Session{dialog: e.outgoingDialog(newDialogID(), o), events: events, caller: true}
	s.timer.interval = defaultInterval
	s.dialog.open(s)
	s.remember(o.Content)
	s.invite(o.Content)
	return s
}

func (s *Session) invite(c Content) {
	s.provisional = false
	s.limit.Start(s.loop(), ringLimit, func() {
		ended := s.events.Ended
		if s.End(); ended != nil {
			ended(localResponse(408))
		}
	})
	s.inviting = s.dialog.transact("INVITE", s.describe(s.proposeInterval(c)), func(m *Message) {
		switch {
		case m.Status < 200:
			s.progressed(m)
		case m.OK():
			s.answered(m)
		case s.state == calling && !s.ending && s.raiseInterval(m):
			s.dialog.remoteTag = ""
			s.invite(c)
		default:
			s.finish(m)
		}
	})
}

func (s *Session) progressed(m *Message) {
	if !s.provisional {
		if s.provisional = true; s.ending {
			s.cancel()
		}
	}
	if m.To.tag() != "" && s.dialog.remoteTag == "" {
		s.dialog.meet(m)
	}
	if s.prack(m) && m.Status > 100 && s.events.Progress != nil {
		s.events.Progress(m)
	}
}

// prack acknowledges a reliable provisional response (RFC 3262 4). It returns
// false for one that is repeated or out of turn.
func (s *Session) prack(m *Message) bool {
	rseq, numbered := m.Number("RSeq")
	if !numbered || !m.Lists("Require", "100rel") {
		return true
	}
	if s.remoteRSeq != 0 && rseq != s.remoteRSeq+1 {
		return false
	}
	s.remoteRSeq = rseq
	s.dialog.send("PRACK", Content{}.With("RAck", fmt.Sprintf("%d %d INVITE", rseq, m.CSeq)), nil)
	return true
}

// cancel must wait for a provisional response (RFC 3261 9.1).
func (s *Session) cancel() {
	if !s.provisional {
		return
	}
	invite := s.inviting.tx.Origin()
	request := sibling(invite, "CANCEL", invite.GetHeader("To").Value())
	s.dialog.endpoint.transact(s.dialog.flow, request, func(*Message) {})
	s.limit.Start(s.loop(), timeout, func() { s.inviting.fail(487) })
}

// answered also meets a 2xx that crossed our CANCEL: it gets its ACK, then a BYE.
func (s *Session) answered(m *Message) {
	s.dialog.meet(m)
	s.acknowledge(m)
	if s.state == ended {
		return
	}
	s.state = established
	s.adoptInterval(m)
	if s.events.Answered != nil {
		s.events.Answered(m)
	}
	s.proceed()
}

func (s *Session) acknowledge(ok *Message) {
	s.limit.Stop()
	s.inviting = nil
	s.ack, s.ackSeq = []byte(s.dialog.newRequest("ACK", ok.CSeq, Content{}).String()), ok.CSeq
	_ = s.dialog.endpoint.write(s.dialog.flow, s.ack)
}

func (s *Session) answeredAgain(ok *Message) {
	switch {
	case s.ack == nil:
	case ok.To.tag() != s.dialog.remoteTag: // a proxy forked the INVITE: RFC 3261 13.2.2.4
		fork := *s.dialog
		fork.meet(ok)
		_ = fork.endpoint.write(fork.flow, []byte(fork.newRequest("ACK", ok.CSeq, Content{}).String()))
		fork.send("BYE", Content{}, nil)
	case ok.CSeq == s.ackSeq:
		_ = s.dialog.endpoint.write(s.dialog.flow, s.ack)
	}
}

type reinvite struct {
	content func() (Content, bool)
	done    func(*Message)
}

// Reinvite sends a re-INVITE when no other is in progress, and again after glare
// (RFC 3261 14.1). content is asked each time, so that the request says what is
// true by then; it returns false if there is nothing left to say. done, if not
// nil, gets the final response, unless the session ends first.
func (s *Session) Reinvite(content func() (Content, bool), done func(*Message)) {
	if s.state != ended && !s.ending {
		s.reinvites = append(s.reinvites, reinvite{content, done})
		s.proceed()
	}
}

func (s *Session) sendReinvite() {
	next := s.reinvites[0]
	c, wanted := next.content()
	if !wanted {
		s.reinvites = s.reinvites[1:]
		s.proceed()
		return
	}
	s.limit.Start(s.loop(), timeout, func() { s.inviting.fail(408) })
	s.inviting = s.dialog.transact("INVITE", s.describe(s.proposeInterval(c)), func(m *Message) {
		if m.Status < 200 {
			s.prack(m)
			return
		}
		s.limit.Stop()
		s.inviting, s.remoteRSeq = nil, 0
		if m.OK() {
			s.dialog.retarget(m)
			s.acknowledge(m)
		}
		if s.checkAlive(m); s.state == established {
			s.reinvited(next, c, m)
		}
	})
}

func (s *Session) reinvited(sent reinvite, c Content, response *Message) {
	switch {
	case response.Status == 491 && c.Header("Resource-Priority") != "":
		s.backoff.Start(s.loop(), rand.N(urgentGlareDelay), s.proceed)
	case response.Status == 491:
		s.backoff.Start(s.loop(), s.glareDelay(), s.proceed)
	case s.raiseInterval(response):
	default:
		s.reinvites = s.reinvites[1:]
		if response.OK() {
			s.remember(c)
			s.adoptInterval(response)
		}
		if sent.done != nil && !s.ending {
			sent.done(response)
		}
	}
	s.proceed()
}

// urgentGlareDelay is for a request with a priority, such as an emergency, which
// cannot wait the four seconds of RFC 3261 14.1.
const urgentGlareDelay = 150 * time.Millisecond

// glareDelay lets the callee go first.
func (s *Session) glareDelay() time.Duration {
	if s.caller {
		return 2100*time.Millisecond + rand.N(1900*time.Millisecond)
	}
	return rand.N(2 * time.Second)
}
