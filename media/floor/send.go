package floor

import (
	"math"
	"time"
)

func (s *Server) send(p *Participant, m Message) {
	if m.Indicator = s.Indicator; m.Indicator != 0 {
		m.Fields |= FieldIndicator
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

func (s *Server) sendGranted(now time.Time) {
	left := s.config.T2
	if s.t2.running() {
		left = s.t2.due.Sub(now)
	}
	s.send(s.talker, Message{
		Type: Granted, Fields: FieldDuration | FieldAudioSSRC | FieldPriority,
		Duration:  uint16(max(1, min(left/time.Second, math.MaxUint16))),
		AudioSSRC: s.talker.AudioSSRC, Priority: s.talker.priority,
	})
}

// announce tells everyone but the talker the state of the floor.
func (s *Server) announce() {
	s.sequence++
	for _, p := range s.participants {
		if p != s.talker.Leg() {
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
	if s.talker == nil {
		return Message{Type: Idle, Fields: FieldSequence, Sequence: s.sequence}
	}
	return Message{
		Type: Taken, Fields: FieldGrantedParty | FieldPermission | FieldSequence | FieldAudioSSRC,
		GrantedParty: s.talker.UserID, MayRequest: !p.ReceiveOnly, Sequence: s.sequence, AudioSSRC: s.talker.AudioSSRC,
	}
}
