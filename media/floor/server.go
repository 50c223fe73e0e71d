package floor

import (
	"slices"
	"time"
)

// ServerConfig holds the timers and counters of 11.1.3.
type ServerConfig struct {
	T1, T2, T3, T4, T7, T8, T20 time.Duration
	C7, C20                     int
	QueueDepth                  int
	Mode                        Mode
	MaxTalkers                  int // with Multi
}

// DefaultServerConfig has the standard's defaults, and ours where it has none.
func DefaultServerConfig() ServerConfig {
	return ServerConfig{
		T1: 4 * time.Second, T2: 30 * time.Second, T3: 3 * time.Second, T4: 30 * time.Second,
		T7: 2 * time.Second, T8: time.Second, T20: time.Second, C7: 10, C20: 3, QueueDepth: 32,
	}
}

const (
	// tailTime keeps the floor with a talker who has released it. Release and
	// RTP use different ports, so the last word can arrive second.
	tailTime = 50 * time.Millisecond
	// strayTime is how long after losing the floor speech is put down to delay.
	strayTime = 500 * time.Millisecond
	// UrgentGrace replaces T3 when a participant of rank is waiting.
	UrgentGrace = 300 * time.Millisecond
	// maxRevokes is when the server gives up on a sender without permission.
	maxRevokes = 5
)

// A Participant is one leg of the call, with what was negotiated for it.
type Participant struct {
	UserID      string
	Alias       string // that it talks as
	AudioSSRC   uint32 // announced as its RTP SSRC; follows its own requests
	MaxPriority uint8
	Queueing    bool
	MayPreempt  bool
	MayShare    bool // a multi-talker floor
	ReceiveOnly bool
	Extended    bool // it can be sent the fields from 15 on
	// Rank is above zero for a user in peril or emergency. It outweighs any
	// priority, and pre-empts without the right to.
	Rank uint8
	// Constituent marks the leg of a non-controlling function, which speaks for others.
	Constituent bool

	via      *Participant // the leg that it is behind, if it is on another function
	track    Track
	priority uint8 // of its request, while that is queued or granted
	weight   int   // likewise: rank and priority as one
	revoke   Cause // what T8 repeats
	t8       timer
	lostAt   time.Time // when it last gave up the floor
}

// A Send is a message for the caller to deliver. The caller fills in the SSRC.
type Send struct {
	To      *Participant
	Message Message
}

type serverState int

const (
	startStop     serverState = iota // the call is being set up
	floorIdle                        // G: Floor Idle
	floorTaken                       // G: Floor Taken
	pendingRevoke                    // G: pending Floor Revoke
	floorTail                        // released; see tailTime
)

// A Server arbitrates the floor of one call: the general machine of 6.3.4 and
// the machines towards each participant of 6.3.5. A participant's state follows
// from whether it is the talker, is queued, or has T8 running.
//
// After any call, collect Sends, give the relay Talkers, and call Tick at Deadline.
type Server struct {
	// Indicator describes the call. Zero, for a normal call, leaves the field out.
	Indicator uint16
	// Expecting lets a lone participant talk: its speech is kept for those to come.
	Expecting bool

	config       ServerConfig
	turn         // the oldest, whose state is the floor's
	others       []*turn
	participants []*Participant
	queue        []*Participant // by priority, then by age
	sequence     uint16
	inactive     bool
	sends        []Send
	above        *above // nil unless the call is part of a temporary group's
	joins        uint32

	t4, t7, retell timer
}

// NewServer returns a server that stays silent until Open.
func NewServer(config ServerConfig) *Server { return &Server{config: config} }

// Talker is the first of the Talkers, or nil.
func (s *Server) Talker() *Participant { return s.talker }

// Inactive reports that T4 has expired and nobody has talked since.
func (s *Server) Inactive() bool { return s.inactive }

// Sends returns the messages that are due, in order, and forgets them.
func (s *Server) Sends() []Send {
	sends := s.sends
	s.sends = nil
	return sends
}

// Deadline is when Tick is next needed, or zero.
func (s *Server) Deadline() time.Time {
	deadline := earliest(time.Time{}, &s.t4, &s.t7, &s.retell)
	for _, t := range s.turns() {
		deadline = earliest(deadline, t.timers()...)
	}
	for _, p := range s.revocable() {
		deadline = earliest(deadline, &p.t8)
	}
	if a := s.above; a != nil {
		deadline = earliest(deadline, &a.again, &a.silence, &a.claim)
	}
	return deadline
}

// revocable are those who may have T8 running.
func (s *Server) revocable() []*Participant {
	if s.talker != nil && s.talker.via != nil {
		return append(slices.Clip(s.participants), s.talker)
	}
	return s.participants
}

// Open starts arbitration. first, if not nil, made an implicit request.
func (s *Server) Open(now time.Time, first *Participant) {
	if s.state = floorIdle; s.above != nil {
		s.hand(now, s.talker)
	}
	if first != nil {
		s.request(now, first, first.MaxPriority)
	}
	if s.talker == nil && s.above == nil {
		s.free(now)
	}
}

// Join adds a participant, who may come with an implicit request, and tells it
// the state of the floor.
func (s *Server) Join(now time.Time, p *Participant, implicitRequest bool) {
	if s.above == nil {
		s.cutTails(now)
	}
	s.joins++
	s.participants, p.track.References = append(s.participants, p), Reference(s.joins)
	if s.state == startStop {
		return
	}
	if p.Constituent {
		s.startRetelling(now)
	}
	if s.talker != nil || !implicitRequest {
		s.tell(p)
	}
	if implicitRequest {
		s.request(now, p, p.MaxPriority)
	}
}

// Leave removes a participant with all who are behind it, or undoes Merge.
func (s *Server) Leave(now time.Time, p *Participant) {
	s.participants = slices.DeleteFunc(s.participants, func(q *Participant) bool { return q == p })
	switch {
	case s.above != nil && p == s.above.leg:
		s.split(now)
		return
	case s.above != nil:
		if s.takeFrom(now, p, RevokeNoPermission); s.drop(p) {
			s.ask(now, p, Release)
		}
		return
	}
	for _, q := range slices.Clone(s.queue) {
		if q.Leg() == p {
			s.dequeue(q)
		}
	}
	if t := s.turnBy(p); t != nil {
		s.end(now, t)
	} else if !s.alone() {
		s.admit(now)
	}
	if s.alone() {
		s.revoke(now, &s.turn, RevokeAlone)
	}
}

// turnBy is turnOf that also knows whoever is behind a leg.
func (s *Server) turnBy(leg *Participant) *turn {
	if s.talker.Leg() == leg {
		return &s.turn
	}
	return s.turnOf(leg)
}

// Review applies a change of a participant's rights or rank to what it holds or
// awaits.
func (s *Server) Review(now time.Time, p *Participant) {
	switch queued, t := slices.Contains(s.queue, p), s.turnOf(p); {
	case p == s.talker && p.ReceiveOnly && s.above != nil:
		s.takeFrom(now, p, RevokeNoPermission)
	case t != nil && p.ReceiveOnly:
		s.revoke(now, t, RevokeNoPermission)
	case t != nil:
		if s.above != nil && s.state == floorTaken && p.weight != p.weigh(p.priority) {
			s.ask(now, p, Request) // which tells its rank
		}
		p.weight = p.weigh(p.priority)
		s.clearFor(now, p)
	case queued && p.ReceiveOnly && s.above != nil:
		s.releaseAbove(now, p)
		s.deny(p, DenyReceiveOnly)
	case queued && p.ReceiveOnly:
		s.dequeue(p)
		s.deny(p, DenyReceiveOnly)
	case queued && p.weight != p.weigh(p.priority):
		s.request(now, p, p.priority)
	}
}

// CutOff takes the floor from one of the Talkers, with no more grace than for an emergency.
// Only the controlling function can take it from somebody else's participant.
func (s *Server) CutOff(now time.Time, p *Participant) bool {
	if s.above != nil {
		s.takeFrom(now, p, RevokePreempted)
		return s.talker == nil
	}
	s.revoke(now, s.turnOf(p), RevokePreempted)
	s.turnOf(p).hurry(now)
	return true
}

// Retell gives a participant the state of the floor, which it may have missed.
func (s *Server) Retell(p *Participant) {
	if !s.Holds(p) {
		s.tell(p)
	}
}

// Ask is the implicit request of a participant who is in the call already.
func (s *Server) Ask(now time.Time, p *Participant) {
	if s.state != startStop {
		s.request(now, p, p.MaxPriority)
	}
}

func (p *Participant) weigh(priority uint8) int { return int(p.Rank)<<8 | int(priority) }

// Receive takes a message from a participant of an open floor.
func (s *Server) Receive(now time.Time, p *Participant, m *Message) {
	source := uint16(SourceControlling)
	switch {
	case s.above != nil && p == s.above.leg:
		s.fromAbove(now, m)
		return
	case s.above != nil:
		source = SourceNonControlling
	case p.Constituent && !m.Has(FieldTrack):
		return
	case p.Constituent:
		p = s.behind(p, m)
	}
	if m.WantsAck {
		s.send(p, m.ack(source))
	}
	switch m.Type {
	case Request:
		priority := p.MaxPriority
		if m.Has(FieldPriority) {
			priority = min(priority, m.Priority)
		}
		if !s.Holds(p) {
			p.AudioSSRC = m.SSRC
		}
		s.request(now, p, priority)
	case Release:
		s.release(now, p)
	case QueuePositionRequest:
		if s.above != nil && slices.Contains(s.queue, p) {
			s.ask(now, p, QueuePositionRequest)
		} else {
			s.sendPosition(p)
		}
	default: // no rule in any state
	}
}

// Media says that speech has come from a participant, relayed or not.
func (s *Server) Media(now time.Time, p *Participant) {
	switch t := s.turnBy(p); {
	case s.state == startStop || t != nil && (t.state == floorTail || s.above != nil):
	case t == nil && (p.Constituent || s.above != nil && p == s.above.leg): // they mind their own
	case t != nil:
		t.t1.start(now, s.config.T1)
		t.t20.stop()
		if t.state == floorTaken && !t.t2.running() {
			t.t2.start(now, s.config.T2)
		}
	case !p.t8.running() && now.Sub(p.lostAt) > strayTime:
		p.t8.stop()
		p.revoke = RevokeNoPermission
		s.sendRevoke(now, p)
	}
}

// Tick runs the timers that have expired.
func (s *Server) Tick(now time.Time) {
	for _, p := range s.Talkers() {
		switch t := s.turnOf(p); {
		case t.t1.expired(now) || t.t3.expired(now) || t.tail.expired(now):
			s.end(now, t)
		case t.t2.expired(now):
			s.revoke(now, t, RevokeTooLong)
		case t.t20.expired(now) && t.t20.count < s.config.C20:
			s.sendGranted(now, t)
			t.t20.start(now, s.config.T20)
		}
	}
	if s.t7.expired(now) && s.t7.count < s.config.C7 {
		s.announce()
		s.t7.start(now, s.config.T7)
	}
	if s.t4.expired(now) {
		s.inactive = true
	}
	if s.tickRetelling(now); s.above != nil {
		s.tickAbove(now)
	}
	for _, p := range s.revocable() {
		if p.t8.expired(now) && (s.Holds(p) || p.t8.count < maxRevokes) {
			s.sendRevoke(now, p)
		}
	}
}
