package dialog

import (
	"time"

	"keyup/firmware/loop"
)

const (
	supported = "timer, 100rel, tdialog, norefersub"
	// ringLimit ends an INVITE that rings for ever (timer C, RFC 3261 16.6).
	ringLimit = 3 * time.Minute
)

// SessionEvents are a session's callbacks. Any may be nil. None follows End.
type SessionEvents struct {
	// Progress is a provisional response to our INVITE.
	Progress func(response *Message)
	// Answered is the 2xx: received for our INVITE, or nil once ours is sent.
	Answered func(response *Message)
	// Confirmed says that the peer has acknowledged our 2xx.
	Confirmed func()
	// Offer describes us for a re-INVITE that has no body; else the last SDP does.
	Offer func() []byte
	// Answer is the ACK of an INVITE without SDP, whose 2xx made the offer (RFC 3261 13.2.1).
	Answer func(ack *Message)
	// Request is a re-INVITE or UPDATE with a body, or an INFO. It must be answered.
	Request func(r *Request)
	// Ended is the end from the other side: the BYE or the refusal, else a status
	// that stands for a CANCEL (487), a time-out (408) or a closed flow (503).
	Ended func(cause *Message)
}

type sessionState int

const (
	calling sessionState = iota // our INVITE has no final response
	called                      // nor has theirs
	established
	ended
)

// A Session is the dialog of an INVITE.
type Session struct {
	dialog *dialog
	events SessionEvents
	state  sessionState
	caller bool
	sdp    []byte // our last description

	ending  bool // End was called; the protocol may still have steps to take
	goodbye Content

	// As user agent client:
	inviting    *clientTransaction // the INVITE or re-INVITE in progress
	provisional bool               // it may be cancelled
	limit       loop.Timer
	remoteRSeq  uint32
	ack         []byte // for the last 2xx, should it come again
	ackSeq      uint32
	reinvites   []reinvite
	backoff     loop.Timer

	// As user agent server:
	invited     *Request // the INVITE or re-INVITE in progress, until its ACK
	repeat      loop.Timer
	localRSeq   uint32
	unconfirmed bool     // a reliable provisional response awaits its PRACK
	held        []func() // responses that wait for that

	timer sessionTimer
}

// End ends the session in the way that its state calls for: CANCEL, 480 or BYE.
func (s *Session) End() { s.EndWith(Content{}) }

// EndWith is End with content for the BYE.
func (s *Session) EndWith(goodbye Content) {
	if s.ending || s.state == ended {
		return
	}
	s.ending, s.goodbye, s.events = true, goodbye, SessionEvents{}
	switch s.state {
	case calling:
		s.cancel()
	case called:
		s.Reject(480, Content{})
	default:
		s.proceed()
	}
}

// Info sends an INFO request (RFC 6086).
func (s *Session) Info(c Content) {
	if s.state == established && !s.ending {
		s.dialog.send("INFO", c, s.checkAlive)
	}
}

// Target is the peer's Contact URI.
func (s *Session) Target() string { return s.dialog.target }

// TargetDialog names the session in a request outside it (RFC 4538).
func (s *Session) TargetDialog() string {
	return s.dialog.id.callID + ";local-tag=" + s.dialog.id.localTag + ";remote-tag=" + s.dialog.remoteTag
}

// proceed does what had to wait for an INVITE transaction to finish.
func (s *Session) proceed() {
	awaitingACK := s.invited != nil && s.invited.Answered()
	switch {
	case s.state != established:
	case s.ending && !awaitingACK: // RFC 3261 15
		s.hangUp(nil)
	case s.invited == nil && s.inviting == nil && !s.backoff.Running() && len(s.reinvites) > 0:
		s.sendReinvite()
	}
}

func (s *Session) hangUp(cause *Message) {
	if s.state == established {
		s.dialog.send("BYE", s.goodbye, nil)
	}
	s.finish(cause)
}

func (s *Session) checkAlive(response *Message) {
	if fatal(response) {
		s.hangUp(response)
	}
}

func (s *Session) finish(cause *Message) {
	if s.state == ended {
		return
	}
	s.state = ended
	s.dialog.close()
	for _, t := range []*loop.Timer{&s.limit, &s.backoff, &s.repeat, &s.timer.refresh, &s.timer.expiry} {
		t.Stop()
	}
	if s.invited != nil {
		s.invited.send(487, Content{})
	}
	events := s.events
	s.events, s.reinvites, s.held = SessionEvents{}, nil, nil
	if events.Ended != nil {
		events.Ended(cause)
	}
}

func (s *Session) lost() { s.finish(localResponse(503)) }

func (s *Session) receive(r *Request) {
	switch r.Method {
	case "BYE":
		r.send(200, Content{})
		if s.state != calling { // a callee may not end an early dialog this way
			s.finish(r.Message)
		}
	case "PRACK":
		s.pracked(r)
	case "INVITE", "UPDATE":
		s.modified(r)
	case "INFO":
		s.pass(r, 200)
	case "OPTIONS":
		r.send(200, Content{})
	default:
		r.send(405, Content{})
	}
}

// pass hands a request to the application, or answers it if nobody listens.
func (s *Session) pass(r *Request, otherwise int) {
	if s.events.Request != nil {
		s.events.Request(r)
	} else {
		r.Respond(otherwise, Content{})
	}
}

// describe adds what every INVITE, UPDATE and their 2xx say about us.
func (s *Session) describe(c Content) Content {
	return c.With("Contact", s.dialog.contact).With("Allow", Allow).With("Supported", supported)
}

// remember keeps the description that a session refresh must repeat.
func (s *Session) remember(c Content) {
	if sdp := c.Part(SDP); sdp != nil {
		s.sdp = sdp
	}
}

func (s *Session) loop() *loop.Loop { return s.dialog.endpoint.loop }
