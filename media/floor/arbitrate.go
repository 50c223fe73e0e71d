package floor

import (
	"slices"
	"time"
)

// This is how the floor passes from one to the next (6.3.4.3, 6.3.4.4).

func (s *Server) request(now time.Time, p *Participant, priority uint8) {
	if s.above != nil {
		s.requestAbove(now, p, priority)
		return
	}
	s.cutTails(now)
	resists := func(t *turn) bool { return !p.preempts(priority, t.talker) }
	switch t := s.turnOf(p); {
	case t != nil:
		if t.state == floorTaken {
			s.sendGranted(now, t) // the first one was lost
		}
	case p.ReceiveOnly:
		s.deny(p, DenyReceiveOnly)
	case s.alone() && !s.Expecting:
		s.deny(p, DenyAlone)
	case s.talker == nil || s.mayShare(p, priority):
		s.grant(now, p, priority)
		s.dequeue(p)
	case s.mode() == CutIn && p.Rank >= s.talker.Rank:
		s.cutIn(now, p, priority)
	case !slices.ContainsFunc(s.rivals(p), resists):
		s.enqueue(p, priority)
		for _, t := range s.rivals(p) {
			if s.revoke(now, t, RevokePreempted); p.Rank > 0 {
				t.hurry(now)
			}
		}
	case !p.Queueing || s.mode() == CutIn:
		s.deny(p, DenyTaken)
	case len(s.queue) >= s.config.QueueDepth && p.Rank == 0 && !slices.Contains(s.queue, p):
		s.deny(p, DenyQueueFull)
	default:
		s.enqueue(p, priority)
	}
}

// cutTails ends the turns that have been released, for somebody who wants the floor.
func (s *Server) cutTails(now time.Time) {
	for _, p := range s.Talkers() {
		if t := s.turnOf(p); t.state == floorTail {
			s.end(now, t)
		}
	}
}

// release answers every Floor Release, which is what stops the sender's T100.
func (s *Server) release(now time.Time, p *Participant) {
	p.t8.stop()
	switch t := s.turnOf(p); {
	case s.above != nil:
		s.releaseAbove(now, p)
	case t == nil:
		p.lostAt = now
		s.dequeue(p)
		s.tell(p)
		s.admit(now) // whom it has kept waiting
	case t.state == floorTaken && t.t2.running():
		t.stopTalkTimers()
		t.state = floorTail
		t.tail.start(now, tailTime)
	case t.state != floorTail:
		s.end(now, t)
	}
}

func (s *Server) grant(now time.Time, p *Participant, priority uint8) *turn {
	t := &s.turn
	if s.talker != nil {
		t = &turn{}
		s.others = append(s.others, t)
	}
	p.priority, p.weight = priority, p.weigh(priority)
	t.state, t.talker, s.inactive = floorTaken, p, false
	s.t4.stop()
	s.t7.stop()
	p.t8.stop()
	t.t1.start(now, s.config.T1)
	s.sendGranted(now, t)
	s.announce()
	s.startRetelling(now)
	return t
}

// revoke leaves a turn alone that is ending already.
func (s *Server) revoke(now time.Time, t *turn, cause Cause) {
	if t.state == floorTaken {
		t.stopTalkTimers()
		t.state, t.talker.revoke = pendingRevoke, cause
		t.t3.start(now, s.config.T3)
		s.sendRevoke(now, t.talker)
	}
}

func (t *turn) hurry(now time.Time) {
	if t.state == pendingRevoke && t.t3.due.Sub(now) > UrgentGrace {
		t.t3.start(now, UrgentGrace)
	}
}

// free takes the floor from its only talker, and passes it to the head of the queue
// with no Floor Idle between (6.3.4.3.2).
func (s *Server) free(now time.Time) {
	if s.vacate(now, &s.turn); len(s.queue) > 0 && s.alone() {
		s.deny(s.queue[0], DenyAlone)
		s.queue = nil
	}
	if s.admit(now); s.talker == nil {
		s.state = floorIdle
		s.announce()
		s.startRetelling(now)
		s.t7.start(now, s.config.T7)
		s.t4.start(now, s.config.T4)
	}
}
