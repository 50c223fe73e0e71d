package controlling

import (
	"time"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/media/floor"
)

// A private call is a group of two. So are its kinds: first-to-answer (11.1.1.4), which
// starts with more, and ambient listening (11.1.6), in which one only talks.

// unlimited is T2 in ambient listening: nearly the most that Floor Granted can say.
const unlimited = 18 * time.Hour

// Private is whom a private call is for, once its rights are checked.
type Private struct {
	Callees []string // one, unless the first to answer has the call
	Devices []Client
	Mode    mcptt.AnswerMode
	Info    mcptt.Info // its session type, and whatever else the callee is to be told
}

// pair makes a group of a private call's users.
func (f *Function) pair(r Request) (*document.Group, *mcptt.Refusal) {
	settings, times := document.GroupSettings{ID: NewSession(), Prearranged: true}, f.documents.Service.Private
	for _, user := range append([]string{r.Client.User()}, r.Private.Callees...) {
		p := f.documents.Profile(user)
		if p == nil {
			return nil, mcptt.NoCalledParty.Refusal()
		}
		settings.Members = append(settings.Members, document.Member{ID: user, Priority: p.Priority})
	}
	if settings.HangTime, settings.MaxDuration = times.Hang, times.MaxWithFloor; !r.Offer.Floor.IsValid() {
		settings.MaxDuration = times.MaxWithoutFloor
	}
	if r.Private.Info.SessionType == mcptt.Ambient {
		settings.TalkLimit = unlimited
	}
	return document.Meeting(settings), nil
}

func (c *call) is(sessionType string) bool {
	return c.private != nil && c.private.Info.SessionType == sessionType
}

// listener is the user who listens, in ambient listening.
func (c *call) listener() string {
	switch {
	case !c.is(mcptt.Ambient):
		return ""
	case c.private.Info.AmbientType == mcptt.LocalInit:
		return c.callee
	}
	return c.caller
}

// overheard is the one listened to, who has the floor from the start.
func (c *call) overheard() *floor.Participant {
	for _, s := range c.connected {
		if c.is(mcptt.Ambient) && s.client.User() != c.listener() {
			return &s.participant
		}
	}
	return nil
}

// choose gives the call to the first device that answers in a way that can be used.
func (c *call) choose(s *seat, answer mcptt.Media) *mcptt.Refusal {
	var lost *mcptt.Refusal
	switch first := c.is(mcptt.FirstToAnswer); {
	case !c.duplex && !answer.Floor.IsValid():
		return mcptt.FloorNotWanted.Refusal()
	case first && c.protected && answer.Key == nil:
		return mcptt.Released(mcptt.KeyFailed)
	case first: // only now is it known whom the key is between
		c.pck, lost = answer.Key, mcptt.Released(mcptt.NotSelected)
	}
	c.callee = s.client.User()
	for _, other := range c.seats {
		if other != s && other.state == inviting {
			c.remove(other, lost)
		}
	}
	return nil
}

// privateTerms give the key to the one who did not make it.
func (c *call) privateTerms(s *seat, terms *Terms) {
	info := c.private.Info
	if info.RequestURI, info.CallingUser, info.Alias = s.client.User(), c.caller, c.callerAlias; c.is(mcptt.FirstToAnswer) {
		info.CalledParty = c.callee
	}
	if terms.Info, terms.Mode = info, c.private.Mode; (s == c.setup.origin) == c.is(mcptt.FirstToAnswer) {
		terms.Key = c.pck
	}
}

// reviewPrivate ends ambient listening with the right to it.
func (c *call) reviewPrivate() {
	if p := c.documents.Profile(c.caller); c.is(mcptt.Ambient) && p != nil && !p.Rights[document.AmbientRight(c.private.Info.AmbientType)] {
		c.end("the right to it was withdrawn", mcptt.Released(mcptt.Administrative))
	}
}

// expiry is what the end of TNG3 says.
func (c *call) expiry() *mcptt.Refusal {
	if c.is(mcptt.Ambient) {
		return mcptt.Released(mcptt.Expired)
	}
	return nil
}
