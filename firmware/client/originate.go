package client

import (
	"cmp"
	"net/netip"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
)

const (
	rejoinTime = time.Second     // after the server has ended a chat
	recheck    = 5 * time.Second // after it has refused a group
)

// listenTo makes sure that the client will hear the group. A chat must be
// joined, while a prearranged group calls its members. Asking to join does no
// harm to the latter, and warning 117 tells them apart.
func (c *Client) listenTo(g *party) {
	if c.advance(g); g.left {
		c.report(g, "another user has taken you out of it; select it to go back")
	} else if c.online && g.call == nil && !g.prearranged {
		c.originate(g, nil)
	}
}

// originate is 10.1.1.2.1.1, 10.1.2.2.1.1 and 11.1.1.2.1.1, and their likes on a
// pre-established session. r, if not nil, is an urgency to declare with it.
func (c *Client) originate(g *party, r *request) {
	if c.awaitsKeys(g) || g.private != nil && g.rejoin.Running() { // it is being forwarded
		return
	}
	b := c.freeSession(g)
	if b == nil {
		var err error
		if b, err = c.newBearer(); err != nil {
			g.request = nil
			c.failed(g, err.Error())
			return
		}
	}
	k := c.newCall(g, b)
	k.outgoing = true
	content := mcptt.RequiringTags(mcptt.FromClient()).With("P-Preferred-Identity", "<"+c.link.User()+">")
	if mcptt.IsPrivate(k.sessionType) {
		if content, k.duplex = g.private.Mode.On(content), c.config.Duplex && g.kind != mcptt.Ambient; k.duplex {
			b.local.Floor = netip.AddrPort{}
		}
	}
	if g.kind == mcptt.Ambient {
		b.local.Direction = map[bool]mcptt.Direction{true: mcptt.SendOnly, false: mcptt.RecvOnly}[g.overheard]
	}
	if key := k.protection(); key != nil && !b.pre {
		if b.local.Formats, b.local.Secure = mcptt.Offer(true).Formats, true; mcptt.IsPrivate(k.sessionType) {
			b.local.Key = key.message
		}
	}
	if r != nil {
		r.call = k
	}
	content = c.withRequest(b.offer(content, c.burstOn(k) != nil, !b.pre), g, r)
	if b.local.Key = nil; b.pre {
		k.refer(content, r)
		return
	}
	b.session = c.endpoint.Invite(c.link.Outgoing(c.withCallees(content, g)), dialog.SessionEvents{
		Answered: func(ok *dialog.Message) {
			if err := b.agreed(ok); err != nil {
				k.ended(mcptt.Refuse(488, "%v", err))
				return
			}
			if k.responded(r, ok); g.kind == mcptt.FirstToAnswer && g.key != nil {
				c.openAnswerKey(g, b.remote.Key)
			}
			k.begin()
		},
		Request: b.request,
		Ended: func(cause *dialog.Message) {
			if !k.up {
				k.responded(r, cause)
			}
			k.ended(mcptt.RefusalOf(cause))
		},
	})
}

// responded takes what the response to the call's first request says of emergencies.
func (k *call) responded(r *request, m *dialog.Message) {
	c, g := k.client, k.party
	info, _ := mcptt.OptionalInfoOf(m.Content)
	if g.meeting != "" && info.CallingGroup != "" {
		g.name = c.nameOf(info.CallingGroup)
	}
	if g.kind == mcptt.FirstToAnswer && info.CalledParty != "" {
		g.name = c.nameOf(info.CalledParty)
	}
	if m.Status == 300 && g.private != nil && g.info.CalledAlias == "" {
		k.holder = info.RequestURI
	}
	if g.meeting == mcptt.AdHoc && info.Preconfigured != "" {
		c.borrow(g, info.Preconfigured)
	}
	switch {
	case r != nil:
		c.settle(g, r, m)
	case m.OK() && !k.bearer.pre: // no indication is no emergency
		c.observe(g, info.Telling(g.urgency, info.Urgency(mcptt.Normal)), nil)
	default:
		c.observe(g, info, nil)
	}
}

// invited takes an INVITE (10.1.1.2.1.2, 11.1.1.2.1.2). A group call is answered
// at once.
func (c *Client) invited(r *dialog.Request) error {
	info, err := mcptt.InfoOf(r.Content)
	if err != nil {
		return err
	}
	offer, err := mcptt.MediaOf(r.Content)
	if err != nil {
		return err
	}
	private := mcptt.IsPrivate(info.SessionType)
	if !private {
		info.CallingGroup = cmp.Or(info.CallingGroup, info.RequestURI)
	}
	switch {
	case offer.Secure && c.config.GroupKeysOnly && c.groupIn(info) == nil,
		private && info.SessionType != mcptt.Private && c.config.Unattended,
		info.SessionType == mcptt.Ambient && info.AmbientType != mcptt.LocalInit && (!c.config.Ambient || c.burst != nil):
		return mcptt.Declined.Refusal()
	case private && (offer.Key != nil || offer.Secure):
		return c.calleeKey(r, info, offer.Key, func(key *speechKey) error { return c.take(r, info, offer, key) })
	}
	return c.take(r, info, offer, nil)
}

func (c *Client) take(r *dialog.Request, info mcptt.Info, offer mcptt.Media, key *speechKey) error {
	g, err := c.calledBy(info, offer.Floor.IsValid())
	if err != nil {
		return err
	}
	b, err := c.newBearer()
	if err != nil {
		c.endPrivate(err.Error())
		return mcptt.Refuse(500, "%v", err)
	}
	k := c.newCall(g, b)
	switch {
	case key != nil:
		g.key = key
	case g.meeting == mcptt.AdHoc && offer.Secure:
		c.borrow(g, info.Preconfigured)
	case offer.Secure:
		k.expectKey()
	}
	b.session = r.Session(c.link.Contact(), dialog.SessionEvents{
		Confirmed: k.begin, Request: b.request, Ended: func(cause *dialog.Message) { k.ended(mcptt.RefusalOf(cause)) },
	})
	c.observe(g, info.Telling(g.urgency, info.Urgency(mcptt.Normal)), mcptt.PositionOf(r.Content))
	c.publish(g)
	k.accept = func() {
		k.accept = nil
		if g.kind == mcptt.FirstToAnswer && key != nil {
			b.key = key.message
		}
		b.session.Accept(b.answer(offer))
	}
	if mode := mcptt.AnswerModeOf(r.Content); g.private != nil && !g.hidden() && (mode.Rings() && g.meeting == "" || c.config.ManualAnswer && mode != mcptt.ForcedAnswer) {
		b.session.Progress(180, dialog.Content{})
		c.tell(g, Event{Kind: Ringing})
	} else {
		k.accept()
	}
	return nil
}

// calledBy returns the party of an incoming call, with any call of its own ended.
func (c *Client) calledBy(info mcptt.Info, withFloor bool) (*party, error) {
	g := c.groupIn(info)
	if mcptt.IsPrivate(info.SessionType) || info.SessionType == mcptt.AdHoc || g == nil && c.regroups[info.CallingGroup] {
		return c.calledPrivately(info, withFloor)
	} else if g == nil {
		return nil, mcptt.Declined.Refusal()
	}
	if old := g.call; old != nil && old.outgoing && !old.up && old.sessionType == info.SessionType {
		return nil, &mcptt.Refusal{Status: 486} // it crossed our own request, which will join the same call
	} else if old != nil {
		old.close()
	}
	g.prearranged = info.SessionType != mcptt.Chat
	return g, nil
}

// ended is the end of a call from the server's side, or its refusal.
func (k *call) ended(refusal *mcptt.Refusal) {
	c, g, wasUp := k.client, k.party, k.up
	if k.closed {
		return
	}
	if refusal.Status == 408 { // nothing was heard, so the server may still count us in
		k.close()
	}
	k.drop()
	switch waiting := c.burst != nil && c.burst.party == g; {
	case k.bearer.pre && !wasUp && (refusal.Status == 486 && refusal.Warning == 0 && g.private == nil || refusal.Status == 481):
		k.bearer.rest(refusal.Status == 481)
		g.retry.Stop()
		c.again(g)
	case k.holder != "":
		c.redirect(g, k.holder, mcptt.Info{CalledAlias: c.idOf(g), Transferred: g.info.Transferred, Forwarded: g.info.Forwarded})
	case g.private != nil && refusal.Warning == mcptt.CallForwarded:
		g.rejoin.Start(c.loop, forwardTime, func() { c.endPrivate(refusal.Error()) })
	case g.private != nil && (wasUp || !k.outgoing):
		c.endPrivate("")
	case g.private != nil:
		c.endPrivate(refusal.Error())
	case refusal.Warning == mcptt.GroupIsPrearranged && k.sessionType == mcptt.Chat,
		refusal.Warning == mcptt.MayNotMakeChatCalls && g.affiliated && !g.prearranged:
		g.prearranged = true
		g.retry.Stop()
		c.report(g, "")
	case refusal.Warning == mcptt.GroupIsChat && k.sessionType == mcptt.Prearranged:
		g.prearranged = false
		g.retry.Stop()
		c.listenTo(g)
	case wasUp || !k.outgoing:
		g.rejoin.Start(c.loop, rejoinTime, func() { c.listenTo(g) })
	case g.prearranged:
		if c.holdOff(g); waiting {
			c.endBurst(refusal.Error())
		}
	default:
		c.failed(g, refusal.Error())
	}
	if g.private == nil {
		g.conclude(false)
	}
	c.advance(g) // a press that crossed the end of the call starts the next
}

// again repeats a request that was lost to a clash over a pre-established session.
func (c *Client) again(g *party) {
	if g.private == nil {
		c.listenTo(g)
	} else if c.advance(g); g.call == nil && c.private == g {
		c.originate(g, nil)
	}
}

// failed reports a party that cannot be called, and tries a group again later.
func (c *Client) failed(g *party, why string) {
	if g.private != nil {
		c.endPrivate(why)
		return
	}
	if c.holdOff(g); c.burst != nil && c.burst.party == g {
		c.endBurst(why)
	}
	g.rejoin.Start(c.loop, recheck, func() { c.listenTo(g) })
	c.report(g, why)
}

// report tells the user when a group's problem, or its lack of one, is news.
func (c *Client) report(g *party, problem string) {
	e := Event{Kind: Unavailable, Why: problem}
	if problem == "" {
		e.Kind = Available
	}
	if c.online && g.private == nil && (g.reported == nil || g.reported.Why != problem) {
		g.reported = &e
		c.tell(g, e)
	}
}
