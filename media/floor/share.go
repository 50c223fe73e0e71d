package floor

import (
	"cmp"
	"slices"
	"time"
)

// This is a floor that more than one may hold. Whatever the mode, somebody in danger
// shares it with nobody who is in less.

// A Mode says what becomes of a request while somebody is talking.
type Mode int

// The modes.
const (
	Single Mode = iota // it waits, or pre-empts
	CutIn              // it takes the floor at once (6.3.2.2)
	Dual               // if it could pre-empt, it overrides, and both are heard (6.3.6)
	Multi              // it is granted too, up to a limit (6.3.4.4.7a)
)

// MaxTalkers is the most that a call has at once, and that a client mixes. The IDs of
// more would seldom fit their field.
const MaxTalkers = 6

// A turn is one participant's hold on the floor.
type turn struct {
	state                 serverState
	talker                *Participant
	t1, t2, t3, t20, tail timer
}

func (t *turn) timers() []*timer { return []*timer{&t.t1, &t.t2, &t.t3, &t.t20, &t.tail} }

func (t *turn) stopTalkTimers() {
	for _, timer := range t.timers() {
		timer.stop()
	}
}

// turns lists them, the oldest first.
func (s *Server) turns() []*turn {
	if s.talker == nil {
		return nil
	}
	return append([]*turn{&s.turn}, s.others...)
}

// turnOf is nil for one who does not hold the floor.
func (s *Server) turnOf(p *Participant) *turn {
	if p == s.talker {
		return &s.turn
	} else if at := slices.IndexFunc(s.others, func(t *turn) bool { return t.talker == p }); at >= 0 {
		return s.others[at]
	}
	return nil
}

// Talkers are those whose speech may be relayed, the earliest first.
func (s *Server) Talkers() (all []*Participant) {
	for _, t := range s.turns() {
		all = append(all, t.talker)
	}
	return all
}

// Holds reports whether a participant is among the Talkers.
func (s *Server) Holds(p *Participant) bool { return s.turnOf(p) != nil }

// mode is Single in a temporary group, whose floor is not ours to share.
func (s *Server) mode() Mode {
	if s.above != nil {
		return Single
	}
	return s.config.Mode
}

func (p *Participant) preempts(priority uint8, talker *Participant) bool {
	return p.Rank > talker.Rank || p.MayPreempt && p.weigh(priority) > talker.weight
}

// isPeer reports that p is in just as much danger as all who talk, and no less than any who wait.
func (s *Server) isPeer(p *Participant) bool {
	return !slices.ContainsFunc(s.turns(), func(t *turn) bool { return t.talker.Rank != p.Rank }) && (len(s.queue) == 0 || s.queue[0].Rank <= p.Rank)
}

func (s *Server) mayShare(p *Participant, priority uint8) bool {
	switch s.mode() {
	case Multi:
		return p.MayShare && len(s.others)+1 < s.config.MaxTalkers && s.isPeer(p)
	case Dual:
		return len(s.others) == 0 && s.state == floorTaken && p.preempts(priority, s.talker) && s.isPeer(p)
	default:
		return false
	}
}

// rivals are the turns that must end before p can have one.
func (s *Server) rivals(p *Participant) []*turn {
	switch turns := s.turns(); {
	case len(turns) == 1 || !s.isPeer(p):
		return turns
	case s.mode() == Dual:
		return turns[1:]
	case p.MayShare:
		return []*turn{slices.MinFunc(turns, func(a, b *turn) int { return cmp.Compare(a.talker.weight, b.talker.weight) })}
	default:
		return turns
	}
}

// clearFor revokes all who are in less danger than p.
func (s *Server) clearFor(now time.Time, p *Participant) {
	for _, t := range s.turns() {
		if t.talker.Rank < p.Rank {
			s.revoke(now, t, RevokePreempted)
			t.hurry(now)
		}
	}
}

// cutIn has no grace, and no Floor Idle between.
func (s *Server) cutIn(now time.Time, p *Participant, priority uint8) {
	if s.state == floorTaken {
		s.send(s.talker, Message{Type: Revoke, Fields: FieldCause, Cause: RevokePreempted})
	}
	s.vacate(now, &s.turn)
	s.grant(now, p, priority)
}

// end ends any turn. The next oldest takes the place of the first.
func (s *Server) end(now time.Time, t *turn) {
	if len(s.others) == 0 {
		s.free(now)
		return
	}
	s.vacate(now, t)
	told := s.participants
	if t == &s.turn {
		s.turn, t = *s.others[0], s.others[0]
		told = []*Participant{s.talker} // the others need only the Floor Taken
	}
	if s.others = slices.DeleteFunc(s.others, func(other *turn) bool { return other == t }); s.mode() == Dual {
		s.sequence++
		for _, p := range told {
			s.send(p, Message{Type: Idle, Fields: FieldSequence, Sequence: s.sequence, Indicator: DualFloor})
		}
	}
	s.announce()
	s.admit(now)
}

func (s *Server) vacate(now time.Time, t *turn) {
	gone := t.talker
	if t.stopTalkTimers(); gone == nil {
		return
	}
	gone.t8.stop()
	gone.lostAt, t.talker = now, nil
	for i := 0; i < len(s.participants) && s.mode() == Multi; i++ {
		s.send(s.participants[i], Message{Type: ReleaseMultiTalker, Fields: FieldUserID | FieldAudioSSRC, UserID: gone.UserID, AudioSSRC: gone.AudioSSRC})
	}
}

// admit grants from the head of the queue while there is room.
func (s *Server) admit(now time.Time) {
	for len(s.queue) > 0 && (s.talker == nil || s.mayShare(s.queue[0], s.queue[0].priority)) {
		next := s.queue[0]
		s.grant(now, next, next.priority).t20.start(now, s.config.T20)
		s.dequeue(next)
	}
}

// unshare leaves the first talker alone on the floor, at once.
func (s *Server) unshare(now time.Time) {
	waiting := s.queue
	for s.queue = nil; len(s.others) > 0; {
		s.send(s.others[0].talker, Message{Type: Revoke, Fields: FieldCause, Cause: RevokePreempted})
		s.end(now, s.others[0])
	}
	s.queue = waiting
}
