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
	AudioSSRC   uint32 // announced as its RTP SSRC; follows its own requests
	MaxPriority uint8
	Queueing    bool
	MayPreempt  bool
	ReceiveOnly bool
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
// After any call, collect Sends, give the relay Talker, and call Tick at Deadline.
type Server struct {
	// Indicator describes the call. Zero, for a normal call, leaves the field out.
	Indicator uint16
	// Expecting lets a lone participant talk: its speech is kept for those to come.
	Expecting bool

	config       ServerConfig
	state        serverState
	participants []*Participant
	talker       *Participant
	queue        []*Participant // by priority, then by age
	sequence     uint16
	inactive     bool
	sends        []Send
	above        *above // nil unless the call is part of a temporary group's
	joins        uint32

	t1, t2, t3, t4, t7, t20, tail, retell timer
}

// NewServer returns a server that stays silent until Open.
func NewServer(config ServerConfig) *Server { return &Server{config: config} }

// Talker is the one participant whose speech may be relayed, or nil.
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
	deadline := earliest(time.Time{}, &s.t1, &s.t2, &s.t3, &s.t4, &s.t7, &s.t20, &s.tail, &s.retell)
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
	if s.state == floorTail && s.above == nil {
		s.free(now)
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
	switch {
	case s.talker.Leg() == p:
		s.free(now)
	case s.state == floorTaken && s.alone():
		s.revoke(now, RevokeAlone)
	}
}

// Review applies a change of a participant's rights or rank to what it holds or
// awaits.
func (s *Server) Review(now time.Time, p *Participant) {
	switch queued := slices.Contains(s.queue, p); {
	case p == s.talker && p.ReceiveOnly && s.above != nil:
		s.takeFrom(now, p, RevokeNoPermission)
	case p == s.talker && p.ReceiveOnly && s.state == floorTaken:
		s.revoke(now, RevokeNoPermission)
	case p == s.talker:
		if s.above != nil && s.state == floorTaken && p.weight != p.weigh(p.priority) {
			s.ask(now, p, Request) // which tells its rank
		}
		p.weight = p.weigh(p.priority)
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

// CutOff takes the floor from the talker, with no more grace than for an emergency.
// Only the controlling function can take it from somebody else's participant.
func (s *Server) CutOff(now time.Time) bool {
	if s.above != nil {
		s.takeFrom(now, s.talker, RevokePreempted)
		return s.talker == nil
	}
	if s.state == floorTaken {
		s.revoke(now, RevokePreempted)
	}
	s.hurry(now)
	return true
}

func (s *Server) hurry(now time.Time) {
	if s.state == pendingRevoke && s.t3.due.Sub(now) > UrgentGrace {
		s.t3.start(now, UrgentGrace)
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
		if p != s.talker {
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
	switch talks := p == s.talker.Leg(); {
	case s.state == startStop || talks && (s.state == floorTail || s.above != nil):
	case !talks && (p.Constituent || s.above != nil && p == s.above.leg): // they mind their own
	case talks:
		s.t1.start(now, s.config.T1)
		s.t20.stop()
		if s.state == floorTaken && !s.t2.running() {
			s.t2.start(now, s.config.T2)
		}
	case !p.t8.running() && now.Sub(p.lostAt) > strayTime:
		p.t8.stop()
		p.revoke = RevokeNoPermission
		s.sendRevoke(now, p)
	}
}

// Tick runs the timers that have expired.
func (s *Server) Tick(now time.Time) {
	if s.t1.expired(now) || s.t3.expired(now) || s.tail.expired(now) {
		s.free(now)
	}
	if s.t2.expired(now) {
		s.revoke(now, RevokeTooLong)
	}
	if s.t20.expired(now) && s.t20.count < s.config.C20 {
		s.sendGranted(now)
		s.t20.start(now, s.config.T20)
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
		if p.t8.expired(now) && (p == s.talker || p.t8.count < maxRevokes) {
			s.sendRevoke(now, p)
		}
	}
}

func (s *Server) request(now time.Time, p *Participant, priority uint8) {
	if s.above != nil {
		s.requestAbove(now, p, priority)
		return
	}
	if s.state == floorTail {
		s.free(now)
	}
	switch {
	case p == s.talker:
		if s.state == floorTaken {
			s.sendGranted(now) // the first one was lost
		}
	case p.ReceiveOnly:
		s.deny(p, DenyReceiveOnly)
	case s.alone() && !s.Expecting:
		s.deny(p, DenyAlone)
	case s.talker == nil:
		p.priority, p.weight = priority, p.weigh(priority)
		s.grant(now, p)
	case p.Rank > s.talker.Rank, p.MayPreempt && p.weigh(priority) > s.talker.weight:
		s.enqueue(p, priority)
		if s.state == floorTaken {
			s.revoke(now, RevokePreempted)
		}
		if p.Rank > 0 {
			s.hurry(now)
		}
	case !p.Queueing:
		s.deny(p, DenyTaken)
	case len(s.queue) >= s.config.QueueDepth && p.Rank == 0 && !slices.Contains(s.queue, p):
		s.deny(p, DenyQueueFull)
	default:
		s.enqueue(p, priority)
	}
}

// release answers every Floor Release, which is what stops the sender's T100.
func (s *Server) release(now time.Time, p *Participant) {
	p.t8.stop()
	switch {
	case s.above != nil:
		s.releaseAbove(now, p)
	case p != s.talker:
		p.lostAt = now
		s.dequeue(p)
		s.tell(p)
	case s.state == floorTaken && s.t2.running():
		s.stopTalkTimers()
		s.state = floorTail
		s.tail.start(now, tailTime)
	case s.state != floorTail:
		s.free(now)
	}
}

func (s *Server) grant(now time.Time, p *Participant) {
	s.state, s.talker, s.inactive = floorTaken, p, false
	s.t4.stop()
	s.t7.stop()
	p.t8.stop()
	s.t1.start(now, s.config.T1)
	s.sendGranted(now)
	s.announce()
	s.startRetelling(now)
}

func (s *Server) revoke(now time.Time, cause Cause) {
	s.stopTalkTimers()
	s.state, s.talker.revoke = pendingRevoke, cause
	s.t3.start(now, s.config.T3)
	s.sendRevoke(now, s.talker)
}

// free takes the floor from the talker, and passes it to the head of the queue
// with no Floor Idle between (6.3.4.3.2).
func (s *Server) free(now time.Time) {
	s.stopTalkTimers()
	if s.talker != nil {
		s.talker.t8.stop()
		s.talker.lostAt, s.talker = now, nil
	}
	if len(s.queue) > 0 && s.alone() {
		s.deny(s.queue[0], DenyAlone)
		s.queue = nil
	}
	if len(s.queue) > 0 {
		next := s.queue[0]
		s.grant(now, next)
		s.t20.start(now, s.config.T20)
		s.dequeue(next)
		return
	}
	s.state = floorIdle
	s.announce()
	s.startRetelling(now)
	s.t7.start(now, s.config.T7)
	s.t4.start(now, s.config.T4)
}

func (s *Server) stopTalkTimers() {
	for _, t := range []*timer{&s.t1, &s.t2, &s.t3, &s.t20, &s.tail} {
		t.stop()
	}
}
