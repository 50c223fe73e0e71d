package client

import (
	"cmp"
	"strings"
	"time"

	"keyup/firmware/mcptt"
)

// forwardTime is how long a call that is forwarded waits to be told where to.
const forwardTime = 5 * time.Second

// Calling is how a private call is made.
type Calling struct {
	Mode      mcptt.AnswerMode
	Emergency bool
	ToAlias   bool // the name called is a functional alias
}

// Call starts a private call to a user, in place of any other. It reports Joined
// or Left. While it lasts, a press is for it.
func (c *Client) Call(user string, how Calling) { c.call(&party{name: user, private: &how}) }

// CallFirst is Call for the first of some users to answer, or of all who hold an alias.
func (c *Client) CallFirst(users []string, how Calling) {
	c.call(&party{name: strings.Join(users, ", "), private: &how, kind: mcptt.FirstToAnswer, invited: users})
}

// Listen is Call for ambient listening (11.1.6.2.1.1) to a user, or with local by that user
// to what Overhear is given.
func (c *Client) Listen(user string, local bool) {
	info := mcptt.Info{AmbientType: map[bool]string{true: mcptt.LocalInit, false: mcptt.RemoteInit}[local]}
	c.call(&party{name: user, private: &Calling{Mode: mcptt.ForcedAnswer}, kind: mcptt.Ambient, overheard: local, info: info})
}

// hidden reports ambient listening that the user has not asked for, and is not told of.
func (g *party) hidden() bool { return g.overheard && g.info.AmbientType != mcptt.LocalInit }

func (c *Client) call(g *party) { c.loop.Post(func() { c.start(g) }) }

func (c *Client) start(g *party) {
	c.endPrivate("")
	if c.private = g; g.private.ToAlias {
		g.info.ToAlias = mcptt.True
	}
	if g.private.Emergency {
		g.raise(mcptt.Emergency)
	}
	c.dial(g)
}

func (c *Client) dial(g *party) {
	switch g.key = nil; {
	case !c.online:
		c.endPrivate(noConnection)
	case c.link.Protected() && c.config.GroupKeysOnly:
		c.endPrivate("the plan gives this kind of device no keys but its groups'")
	default:
		if c.link.Protected() && g.meeting == "" {
			g.key = &speechKey{protected: true}
		}
		c.again(g)
	}
}

// redirect makes the call anew to another user. What has been said ahead of it is kept for that one.
func (c *Client) redirect(g *party, to string, info mcptt.Info) {
	if g.call != nil {
		g.call.close()
	}
	g.rejoin.Stop()
	g.retry.Stop()
	g.name, g.kind, g.invited, g.info = c.nameOf(to), "", nil, info
	c.dial(g)
}

// sendOn is the caller's part in a transfer (11.1.8.2.2) or a forwarding (11.1.9.2.2).
func (c *Client) sendOn(g *party, to, by string, info mcptt.Info, outcome func(bool)) {
	g.conclude(true)
	g.name, g.outcome = c.nameOf(to), outcome
	c.tell(g, Event{Kind: Redirected, User: by})
	c.redirect(g, to, info)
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

// calledPrivately gives an emergency the place of any private call that is none, and any call
// that of ambient listening to the user.
func (c *Client) calledPrivately(info mcptt.Info, withFloor bool) (*party, error) {
	switch old := c.private; {
	case withFloor && c.config.Duplex && mcptt.IsPrivate(info.SessionType) && info.SessionType != mcptt.Ambient:
		return nil, mcptt.FloorNotWanted.Refusal()
	case !withFloor && !c.config.Duplex:
		return nil, mcptt.FloorRequired.Refusal()
	case old != nil && !old.overheard && (info.Emergency != mcptt.True || max(old.urgency, old.wish) == mcptt.Emergency):
		return nil, mcptt.TooManyPrivateCalls.Refusal()
	}
	c.endPrivate("")
	c.private = &party{name: c.nameOf(info.CallingUser), private: &Calling{}}
	if mcptt.IsPrivate(info.SessionType) && info.SessionType != mcptt.Private {
		c.private.kind, c.private.overheard = info.SessionType, info.SessionType == mcptt.Ambient && info.AmbientType != mcptt.LocalInit
	} else if info.SessionType != mcptt.Private {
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
	g.rejoin.Stop()
	g.conclude(false)
	g.condition = condition{published: g.published}
	c.publish(g)
	c.tell(g, Event{Kind: Left, Why: why})
}
