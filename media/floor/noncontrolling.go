package floor

import (
	"slices"
	"time"
)

// This is the non-controlling function (6.5). From Merge until that leg leaves, a server
// decides nothing: it passes requests up and answers down. Its talker and its queue follow
// what it passes, so that it can take over at any moment.

const (
	// askTime is how often an unanswered message is sent up again.
	askTime = 250 * time.Millisecond
	// lostTime is how long the controlling function may say nothing at all to that.
	// It ends before a client gives up on its own request.
	lostTime = 1200 * time.Millisecond
	// claimTime is how long a talker from before the merge goes on without a grant.
	claimTime = 4 * time.Second
)

// above is the controlling function of the temporary group.
type above struct {
	leg      *Participant
	asks     []ask
	again    timer
	silence  timer
	lost     bool
	claim    timer    // runs until the talker from before the merge has an answer
	status   *Message // the last Floor Taken or Floor Idle
	sequence uint16
}

// An ask has yet to be answered.
type ask struct {
	p    *Participant
	kind Type
}

// Merge hands the floor over to the controlling function behind leg. Whoever is
// talking goes on until that has decided.
func (s *Server) Merge(now time.Time, leg *Participant) {
	if s.unshare(now); s.state == floorTail || s.state == pendingRevoke {
		s.free(now)
		s.unshare(now)
	}
	s.above, s.inactive = &above{leg: leg}, false
	s.stopTalkTimers()
	s.t4.stop()
	s.t7.stop()
	if s.talker != nil {
		s.above.claim.start(now, claimTime)
		s.ask(now, s.talker, Request)
	}
	for _, p := range s.queue {
		s.ask(now, p, Request)
	}
}

// Claim is the request of the talker from before the merge, if there is one.
func (s *Server) Claim() *Message {
	if s.above == nil || !s.above.claim.running() {
		return nil
	}
	return new(s.upward(s.talker, Request))
}

// Lost reports that the controlling function has stopped answering.
func (s *Server) Lost() bool { return s.above != nil && s.above.lost }

// split takes the floor back (6.3.5). A talker of ours keeps it.
func (s *Server) split(now time.Time) {
	waiting := s.queue
	s.above, s.queue = nil, nil
	switch {
	case s.state == startStop:
		s.talker = nil
		return
	case s.state == floorTaken && s.talker.via == nil:
		s.t1.start(now, s.config.T1)
	case s.state == pendingRevoke:
		s.t3.start(now, UrgentGrace)
	default:
		s.free(now)
	}
	for _, p := range waiting {
		s.request(now, p, p.priority)
	}
}

func (s *Server) upward(p *Participant, kind Type) Message {
	m := Message{Type: kind, SSRC: p.AudioSSRC, Fields: FieldTrack, Track: Track{Queueing: p.Queueing && p != s.talker, References: p.track.References}}
	if !p.MayPreempt {
		m.Track.Type = noOverride
	}
	if kind == Request {
		m.Fields |= FieldPriority | FieldUserID | FieldIndicator
		m.Priority, m.UserID, m.Indicator = p.priority, p.UserID, rankBits[p.Rank]|Temporary
		m.withAlias(p)
	}
	return m
}

func (s *Server) ask(now time.Time, p *Participant, kind Type) {
	a := s.above
	a.answered(p)
	a.asks = append(a.asks, ask{p, kind})
	s.sends = append(s.sends, Send{a.leg, s.upward(p, kind)})
	if !a.again.running() {
		a.again.start(now, askTime)
	}
	if !a.silence.running() {
		a.silence.start(now, lostTime)
	}
}

func (a *above) answered(p *Participant) {
	a.asks = slices.DeleteFunc(a.asks, func(k ask) bool { return k.p == p })
}

func (s *Server) tickAbove(now time.Time) {
	a := s.above
	if a.claim.expired(now) {
		s.yield(now)
	}
	if a.silence.expired(now) && len(a.asks) > 0 {
		a.lost = true
	}
	if a.again.expired(now) {
		for _, k := range slices.Clone(a.asks) {
			s.ask(now, k.p, k.kind)
		}
	}
}

func (s *Server) requestAbove(now time.Time, p *Participant, priority uint8) {
	switch {
	case p.ReceiveOnly:
		s.deny(p, DenyReceiveOnly)
	case p == s.talker && s.state == floorTaken:
		s.sendGranted(now, &s.turn) // the first one was lost
	default:
		if p.priority, p.weight = priority, p.weigh(priority); !slices.Contains(s.queue, p) {
			s.queue = append(s.queue, p)
		}
		s.ask(now, p, Request)
	}
}

func (s *Server) releaseAbove(now time.Time, p *Participant) {
	if p == s.talker {
		s.state = floorTail
		s.above.claim.stop()
	} else {
		p.lostAt = now
		s.tell(p)
	}
	if s.drop(p) || p == s.talker {
		s.ask(now, p, Release)
	}
}

// drop takes a participant out of the queue, and tells nobody.
func (s *Server) drop(p *Participant) bool {
	was := len(s.queue)
	s.queue = slices.DeleteFunc(s.queue, func(q *Participant) bool { return q == p })
	return len(s.queue) < was
}

func (s *Server) fromAbove(now time.Time, m *Message) {
	a := s.above
	if a.silence.stop(); m.WantsAck {
		s.sends = append(s.sends, Send{a.leg, m.ack(SourceNonControlling)})
	}
	if !m.Has(FieldTrack) {
		if m.Type == Taken || m.Type == Idle {
			s.statusAbove(now, m)
		}
		return
	}
	p := s.tracked(m.Track)
	wanted := slices.Contains(s.queue, p) || p == s.talker && s.state == floorTaken
	switch m.Type {
	case Granted:
		s.grantedAbove(now, p, m, wanted)
	case Deny:
		if wanted {
			a.answered(p)
			s.deniedAbove(now, p, m)
		}
	case QueuePositionInfo:
		if !wanted || p == s.talker {
			return
		}
		if a.answered(p); m.QueuePosition == NotQueued { // its grant was lost, or its request
			s.ask(now, p, Request)
		} else if p.Queueing {
			s.passDown(p, m)
		}
	case Revoke:
		if p == s.talker && s.state != floorTail {
			s.state = pendingRevoke
			s.passDown(p, m)
		}
	case Taken, Idle: // the answer to a release
		if !wanted {
			a.answered(p)
		}
		if !wanted && p == s.talker { // else it may name a talker of ours
			s.statusAbove(now, m)
		}
	default: // no rule in any state
	}
}

// tracked returns a stand-in for a participant who has left.
func (s *Server) tracked(t Track) *Participant {
	known := append([]*Participant{s.talker}, s.participants...)
	for _, k := range s.above.asks {
		known = append(known, k.p)
	}
	if at := slices.IndexFunc(known, func(p *Participant) bool { return p != nil && p.track.References == t.References }); at >= 0 {
		return known[at]
	}
	return &Participant{track: t}
}

func (s *Server) passDown(p *Participant, m *Message) {
	down := *m
	down.Fields, down.WantsAck, down.Indicator = down.Fields&^(FieldTrack|FieldIndicator), false, 0
	s.send(p, down)
}

func (s *Server) grantedAbove(now time.Time, p *Participant, m *Message, wanted bool) {
	if !wanted {
		if p != s.talker {
			s.ask(now, p, Release)
		}
		return
	}
	s.above.answered(p)
	s.above.claim.stop()
	s.drop(p)
	s.passDown(p, m)
	if p != s.talker {
		s.hand(now, p)
	}
	s.state = floorTaken
	p.t8.stop()
}

func (s *Server) deniedAbove(now time.Time, p *Participant, m *Message) {
	if s.drop(p) {
		s.passDown(p, m)
	} else {
		s.above.claim.stop()
		s.yield(now)
	}
}

// yield ends a claim that has failed.
func (s *Server) yield(now time.Time) {
	s.above.answered(s.talker)
	s.follow(now, s.above.status)
}

func (s *Server) statusAbove(now time.Time, m *Message) {
	a := s.above
	if a.status != nil && m.Has(FieldSequence) && a.sequence-m.Sequence < reorderWindow { // told again, or overtaken
		return
	}
	if a.status, a.sequence = new(*m), m.Sequence; !a.claim.running() {
		s.follow(now, m)
	}
}

func (s *Server) follow(now time.Time, status *Message) {
	switch t := s.talker; {
	case status == nil || status.Type == Idle:
		s.hand(now, nil)
	case t == nil || t.via == nil || t.UserID != status.GrantedParty || t.AudioSSRC != status.AudioSSRC:
		s.hand(now, &Participant{UserID: status.GrantedParty, Alias: status.Alias, AudioSSRC: status.AudioSSRC, via: s.above.leg})
	}
}

// hand gives the floor to p, or to nobody, and says so with our own sequence numbers.
func (s *Server) hand(now time.Time, p *Participant) {
	if old := s.talker; old != nil && old.via == nil {
		if old.lostAt = now; s.state == floorTaken { // a talker goes by Floor Revoke alone
			s.send(old, Message{Type: Revoke, Fields: FieldCause, Cause: RevokePreempted})
		}
		if !slices.Contains(s.queue, old) {
			s.above.answered(old)
		}
	}
	if s.talker = p; s.state == startStop {
		return
	}
	if s.state = floorTaken; p == nil {
		s.state = floorIdle
	}
	s.announce()
}

// takeFrom ends the talk of one of ours at once, for a reason that only we know.
func (s *Server) takeFrom(now time.Time, p *Participant, cause Cause) {
	if p == s.talker && p.via == nil {
		s.send(p, Message{Type: Revoke, Fields: FieldCause, Cause: cause})
		s.state = floorTail
		s.above.claim.stop()
		s.hand(now, nil)
		s.ask(now, p, Release)
	}
}
