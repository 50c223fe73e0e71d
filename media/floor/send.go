package floor

import (
	"math"
	"time"
)

func (s *Server) send(p *Participant, m Message) {
	if m.Indicator |= s.Indicator; s.mode() == Multi {
		m.Indicator |= MultiTalker
	}
	if m.Indicator != 0 {
		m.Fields |= FieldIndicator
	}
	if !p.Leg().Extended {
		m.Fields &^= extendedFields
	}
	if p.via != nil {
		m.Fields, m.Track = m.Fields|FieldTrack, p.track
	}
	s.sends = append(s.sends, Send{p.Leg(), m})
}

func (s *Server) deny(p *Participant, cause Cause) {
	s.send(p, Message{Type: Deny, Fields: FieldCause, Cause: cause})
}

func (s *Server) sendRevoke(now time.Time, p *Participant) {
	s.send(p, Message{Type: Revoke, Fields: FieldCause, Cause: p.revoke})
	p.t8.start(now, s.config.T8)
}

func (s *Server) sendGranted(now time.Time, t *turn) {
	left := s.config.T2
	if t.t2.running() {
		left = t.t2.due.Sub(now)
	}
	s.send(t.talker, Message{
		Type: Granted, Fields: FieldDuration | FieldAudioSSRC | FieldPriority, Indicator: s.overrides(t.talker),
		Duration:  uint16(max(1, min(left/time.Second, math.MaxUint16))),
		AudioSSRC: t.talker.AudioSSRC, Priority: t.talker.priority,
	})
}

// overrides is bit G, for a message about the second talker of a dual floor.
func (s *Server) overrides(p *Participant) uint16 {
	if s.mode() == Dual && p != s.talker {
		return DualFloor
	}
	return 0
}

// latest is the talker that a Floor Taken names.
func (s *Server) latest() *Participant {
	if len(s.others) > 0 {
		return s.others[len(s.others)-1].talker
	}
	return s.talker
}

// announce tells everyone but the latest talker the state of the floor.
func (s *Server) announce() {
	s.sequence++
	for _, p := range s.participants {
		if p != s.latest().Leg() {
			s.send(p, s.status(p))
		}
	}
}

// tell is announce for one participant.
func (s *Server) tell(p *Participant) {
	s.sequence++
	s.send(p, s.status(p))
}

func (s *Server) status(p *Participant) Message {
	talker := s.latest()
	if talker == nil {
		return Message{Type: Idle, Fields: FieldSequence, Sequence: s.sequence}
	}
	m := Message{
		Type: Taken, Fields: FieldGrantedParty | FieldPermission | FieldSequence | FieldAudioSSRC, Indicator: s.overrides(talker),
		GrantedParty: talker.UserID, MayRequest: !p.ReceiveOnly, Sequence: s.sequence, AudioSSRC: talker.AudioSSRC,
	}
	if m.withAlias(talker); s.mode() == Multi {
		m.Fields |= FieldGrantedUsers | FieldSSRCs
		for _, t := range s.Talkers() {
			m.GrantedUsers, m.SSRCs, m.Aliases = append(m.GrantedUsers, t.UserID), append(m.SSRCs, t.AudioSSRC), append(m.Aliases, t.Alias)
			if t.Alias != "" {
				m.Fields |= FieldAliases
			}
		}
	}
	return m
}

func (m *Message) withAlias(p *Participant) {
	if m.Alias = p.Alias; p.Alias != "" {
		m.Fields |= FieldAlias
	}
}
