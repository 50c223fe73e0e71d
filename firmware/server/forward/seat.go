package forward

import (
	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/emergency"
)

// A seat implements controlling.Seat for a leg whose call is elsewhere.
type seat struct {
	function *Function
	call     *call // nil if there never was one
	device   Device
	leg      controlling.Leg
	media    mcptt.Media
	trunk    *controlling.Trunk
}

func (s *seat) post(f func(*call)) {
	s.function.Endpoint.Loop().Post(func() {
		if c := s.call; c != nil && !c.over && c.seats[s] {
			f(c)
		}
	})
}

// agree takes the peer's answer to our offer.
func (s *seat) agree(ok *dialog.Message) (controlling.Terms, *mcptt.Refusal) {
	c := s.call
	answer, err := mcptt.MediaOf(ok.Content)
	if err != nil {
		return controlling.Terms{}, mcptt.Refuse(488, "the other node's answer cannot be used: %v", err)
	}
	c.far, c.up = answer, true
	c.far.Formats = answer.Sendable(c.local)
	c.path.connect(s.media, c.far, s.trunk)
	c.learn(ok)
	return c.terms(ok), nil
}

func (s *seat) accepted(ok *dialog.Message) {
	if terms, refusal := s.agree(ok); refusal != nil {
		s.call.end(refusal)
	} else {
		s.leg.Accept(terms)
	}
}

// remember notes the urgency that the client leaves the call with, since a lost link
// would take the word of its end.
func (s *seat) remember() {
	c := s.call
	if g := s.function.guests[stay{s.device, c.link.Domain}]; g != nil && c.condition.Urgency != mcptt.Normal && s.function.Wants(s.device, c.info.Group()) {
		info := mcptt.Info{CallingGroup: c.info.Group()}.Telling(mcptt.Normal, c.condition.Urgency)
		g.note(controlling.Notice{Info: info, Topic: info.CallingGroup + " urgency", OfUrgency: true})
	}
}

func (s *seat) Unconfirmed() {
	s.post(func(c *call) { c.session.Progress(183, dialog.Content{}.With("P-Answer-State", "Unconfirmed")) })
}

func (s *seat) Ringing() { s.post(func(c *call) { c.session.Progress(180, dialog.Content{}) }) }

func (s *seat) Answered(answer mcptt.Media, trunk *controlling.Trunk) {
	s.post(func(c *call) {
		if c.far.Floor.IsValid() && !answer.Floor.IsValid() {
			c.end(mcptt.FloorNotWanted.Refusal())
			return
		}
		for other := range c.seats {
			if other != s {
				delete(c.seats, other)
				other.leg.Release(nil)
			}
		}
		s.media, s.trunk, c.up = answer, trunk, true
		c.path.connect(answer, c.far, trunk)
		c.path.start()
		c.session.Accept(c.link.Identity(c.describe(mcptt.FloorOptions{Queueing: answer.Options.Queueing, Priority: answer.Options.Priority})))
		if c.info.SessionType == mcptt.Private {
			s.function.Observer.CallStarted(c.parties())
		}
	})
}

func (s *seat) Accepted() { s.post(func(c *call) { c.path.start() }) }

func (*seat) Confirmed() {}

func (s *seat) Modify(offer mcptt.Media, r emergency.Request, reply func(controlling.Terms, *mcptt.Refusal)) {
	s.post(func(c *call) {
		if r.Info.SessionType, r.Info.RequestURI = c.info.SessionType, c.info.Group(); c.info.SessionType == mcptt.Private {
			r.Info.RequestURI = ""
		}
		if _, refusal := s.function.onward(s.device, r, dialog.Content{}); refusal != nil {
			reply(controlling.Terms{}, refusal)
			return
		}
		c.session.Reinvite(func() (dialog.Content, bool) {
			content, _ := s.function.onward(s.device, r, c.describe(offer.Options))
			return content, true
		}, func(m *dialog.Message) {
			if !m.OK() {
				reply(controlling.Terms{}, passed(m))
				return
			}
			s.media = offer
			reply(s.agree(m))
		})
	})
}

// EndForAll has nothing to do: an ad hoc call is on its caller's node.
func (*seat) EndForAll() {}

func (s *seat) Left(refusal *mcptt.Refusal) {
	s.post(func(c *call) {
		s.remember()
		if delete(c.seats, s); len(c.seats) == 0 {
			if refusal != nil && refusal.Status < 400 {
				refusal = nil
			}
			c.end(refusal)
		}
	})
}
