package client

import (
	"cmp"

	"keyup/firmware/mcptt"
)

// Calling is how a private call is made.
type Calling struct {
	Mode      mcptt.AnswerMode
	Emergency bool
}

// Call starts a private call to a user, in place of any other. It reports Joined
// or Left. While it lasts, a press is for it.
func (c *Client) Call(user string, how Calling) { c.call(&party{name: user, private: &how}) }

func (c *Client) call(g *party) {
	c.loop.Post(func() {
		c.endPrivate("")
		if c.private = g; !c.online {
			c.endPrivate(noConnection)
			return
		}
		if c.link.Protected() && c.config.GroupKeysOnly {
			c.endPrivate("the plan gives this kind of device no keys but its groups'")
			return
		} else if c.link.Protected() && g.meeting == "" {
			g.key = &speechKey{protected: true}
		}
		if g.private.Emergency {
			g.raise(mcptt.Emergency)
		}
		c.again(g)
	})
}

// Answer accepts a private call that is ringing.
func (c *Client) Answer() {
	c.loop.Post(func() {
		if g := c.private; g != nil && g.call != nil && g.call.accept != nil {
			g.call.accept()
		}
	})
}

// HangUp ends or declines the private call.
func (c *Client) HangUp() { c.loop.Post(func() { c.endPrivate("") }) }

// calledPrivately gives an emergency the place of any private call that is none.
func (c *Client) calledPrivately(info mcptt.Info, withFloor bool) (*party, error) {
	switch old := c.private; {
	case withFloor && c.config.Duplex && info.SessionType == mcptt.Private:
		return nil, mcptt.FloorNotWanted.Refusal()
	case !withFloor && !c.config.Duplex:
		return nil, mcptt.FloorRequired.Refusal()
	case old != nil && (info.Emergency != mcptt.True || max(old.urgency, old.wish) == mcptt.Emergency):
		return nil, mcptt.TooManyPrivateCalls.Refusal()
	}
	c.endPrivate("")
	c.private = &party{name: c.nameOf(info.CallingUser), private: &Calling{}}
	if info.SessionType != mcptt.Private {
		c.private.name, c.private.meeting = c.nameOf(info.CallingGroup), info.SessionType
	}
	return c.private, nil
}

// endPrivate also ends the call's emergency, which has no life outside it.
func (c *Client) endPrivate(why string) {
	g := c.private
	if g == nil {
		return
	}
	c.private = nil
	if k := g.call; k != nil {
		if k.accept != nil {
			k.bearer.session.Reject(mcptt.Response(mcptt.Declined.Refusal()))
		}
		k.close()
	}
	if c.burst != nil && c.burst.party == g {
		c.endBurst(cmp.Or(why, "the call has ended"))
	}
	g.suspend()
	g.condition = condition{published: g.published}
	c.publish(g)
	c.tell(g, Event{Kind: Left, Why: why})
}
