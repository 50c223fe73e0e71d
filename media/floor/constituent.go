package floor

import (
	"slices"
	"time"
)

// This is the controlling function's side of a temporary group. A constituent group
// is one leg, behind which a participant exists for as long as it talks or waits.

const (
	// A constituent is told the floor's state again, since all behind it would miss it:
	// soon, and then for as long as somebody talks, since its SIP may be slower still.
	retellTime     = 150 * time.Millisecond
	retellings     = 3
	slowRetellTime = 500 * time.Millisecond
)

// Leg is the participant that has joined: p itself, or the constituent that it is behind.
func (p *Participant) Leg() *Participant {
	if p != nil && p.via != nil {
		return p.via
	}
	return p
}

// behind returns the sender of a constituent's message. Its non-controlling function
// has checked the rights, and so is believed about priority and rank.
func (s *Server) behind(leg *Participant, m *Message) *Participant {
	p := &Participant{via: leg}
	for _, known := range append([]*Participant{s.talker}, s.queue...) {
		if known != nil && known.via == leg && known.track.References == m.Track.References {
			p = known
		}
	}
	if p.track = m.Track; m.Type != Request {
		return p
	}
	p.UserID, p.Alias, p.MaxPriority, p.ReceiveOnly = m.UserID, m.Alias, m.Priority, leg.ReceiveOnly
	p.Queueing, p.MayPreempt, p.Rank = m.Track.Queueing, m.Track.Type != noOverride, 0
	for rank, bit := range rankBits {
		if m.Indicator&bit != 0 {
			p.Rank = uint8(rank)
		}
	}
	if p == s.talker {
		p.weight = p.weigh(p.priority)
	}
	p.ReceiveOnly = p.ReceiveOnly && p.Rank == 0
	return p
}

var rankBits = [...]uint16{1: ImminentPeril, 2: Emergency}

func isConstituent(p *Participant) bool { return p.Constituent }

// alone reports that nobody could hear a talker.
func (s *Server) alone() bool { return len(s.participants) == 1 && !s.participants[0].Constituent }

func (s *Server) startRetelling(now time.Time) {
	if s.retell.stop(); slices.ContainsFunc(s.participants, isConstituent) {
		s.retell.start(now, retellTime)
	}
}

func (s *Server) tickRetelling(now time.Time) {
	if !s.retell.expired(now) {
		return
	}
	for _, p := range s.participants {
		if p.Constituent && p != s.talker.Leg() {
			s.send(p, s.status(p))
		}
	}
	if s.retell.count < retellings {
		s.retell.start(now, retellTime)
	} else if s.talker != nil {
		s.retell.start(now, slowRetellTime)
	}
}
