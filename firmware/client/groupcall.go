package client

import (
	"cmp"
	"slices"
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
func (c *Client) listenTo(g *group) {
	if c.online && g.call == nil && !g.prearranged {
		c.originate(g, false)
	}
}

// originate is 10.1.1.2.1.1 for a prearranged group, and 10.1.2.2.1.1 for a chat.
func (c *Client) originate(g *group, implicitRequest bool) {
	k, err := c.newCall(g)
	if err != nil {
		c.failed(g, err.Error())
		return
	}
	k.local.Formats, k.outgoing, k.sessionType = mcptt.OfferedFormats(), true, mcptt.Chat
	if k.formats = k.local.Formats; g.prearranged {
		k.sessionType = mcptt.Prearranged
	}
	k.local.Options = mcptt.FloorOptions{Queueing: true, Priority: mcptt.TopPriority, ImplicitRequest: implicitRequest, Granted: implicitRequest}
	content := mcptt.RequiringTags(mcptt.FromClient()).
		With("P-Preferred-Identity", "<"+c.link.User()+">").
		WithPart(dialog.SDP, k.sdp.Describe(k.local))
	info := mcptt.Info{SessionType: k.sessionType, RequestURI: c.groupID(g), ClientID: c.id}
	k.session = c.endpoint.Invite(c.link.Outgoing(info.On(content)), dialog.SessionEvents{
		Answered: k.answered, Request: k.request, Ended: k.ended,
	})
}

func (k *call) answered(ok *dialog.Message) {
	answer, err := mcptt.MediaOf(ok.Content)
	if err != nil {
		k.close()
		k.client.failed(k.group, "the node's answer cannot be used: "+err.Error())
		return
	}
	k.remote, k.formats = answer, answer.Sendable(k.local)
	k.begin()
}

// request takes an INVITE to a group call (10.1.1.2.1.2), and answers at once.
func (c *Client) request(r *dialog.Request) {
	if r.Method != "INVITE" {
		r.Respond(405, dialog.Content{})
	} else if err := c.invited(r); err != nil {
		r.Respond(mcptt.Response(err))
	}
}

func (c *Client) invited(r *dialog.Request) error {
	info, err := mcptt.InfoOf(r.Content)
	if err != nil {
		return err
	}
	offer, err := mcptt.MediaOf(r.Content)
	if err != nil {
		return err
	}
	at := slices.IndexFunc(c.groups, func(g *group) bool { return c.groupID(g) == cmp.Or(info.CallingGroup, info.RequestURI) })
	if at < 0 {
		return mcptt.Declined.Refusal()
	}
	g := c.groups[at]
	if old := g.call; old != nil && old.outgoing && !old.up && old.sessionType == mcptt.Prearranged {
		return &mcptt.Refusal{Status: 486} // it crossed our own INVITE, which will join the same call
	} else if old != nil {
		old.close()
	}
	k, err := c.newCall(g)
	if err != nil {
		return mcptt.Refuse(500, "%v", err)
	}
	g.prearranged, k.sessionType = info.SessionType != mcptt.Chat, info.SessionType
	k.session = r.Session(c.link.Contact(), dialog.SessionEvents{Confirmed: k.begin, Request: k.request, Ended: k.ended})
	k.session.Accept(mcptt.Info{CalledParty: c.link.User()}.On(k.answer(offer)))
	return nil
}

// answer takes the server's offer, and echoes the floor options that we know.
func (k *call) answer(offer mcptt.Media) dialog.Content {
	k.remote, k.formats = offer, offer.Formats
	k.local = offer.Answer(k.addresses())
	k.local.Options = mcptt.FloorOptions{Queueing: offer.Options.Queueing, Priority: offer.Options.Priority}
	return dialog.Content{}.WithPart(dialog.SDP, k.sdp.Describe(k.local))
}

func (k *call) request(r *dialog.Request) {
	if r.Method == "INFO" {
		r.Respond(200, dialog.Content{})
	} else if offer, err := mcptt.MediaOf(r.Content); err != nil {
		r.Respond(mcptt.Response(err))
	} else {
		r.Respond(200, k.answer(offer))
	}
}

func (k *call) ended(cause *dialog.Message) {
	c, g, wasUp := k.client, k.group, k.up
	k.close()
	refusal := mcptt.RefusalOf(cause)
	switch waiting := c.burst != nil && c.burst.group == g; {
	case refusal.Warning == mcptt.GroupIsPrearranged && k.sessionType == mcptt.Chat,
		refusal.Warning == mcptt.MayNotMakeChatCalls && g.affiliated && !g.prearranged:
		g.prearranged = true
		c.report(g, "")
	case refusal.Warning == mcptt.GroupIsChat && k.sessionType == mcptt.Prearranged:
		g.prearranged = false
		c.listenTo(g)
	case wasUp || !k.outgoing:
		g.rejoin.Start(c.loop, rejoinTime, func() { c.listenTo(g) })
	case waiting && g.prearranged:
		c.endBurst(refusal.Error())
	default:
		c.failed(g, refusal.Error())
	}
	c.pursueFloor() // a press that crossed the end of the call starts the next
}

// failed reports a group that cannot be joined, and tries it again later.
func (c *Client) failed(g *group, why string) {
	if c.burst != nil && c.burst.group == g {
		c.endBurst(why)
	}
	g.rejoin.Start(c.loop, recheck, func() { c.listenTo(g) })
	c.report(g, why)
}

// report tells the user when a group's problem, or its lack of one, is news.
func (c *Client) report(g *group, problem string) {
	e := Event{Kind: Unavailable, Group: g.name, Why: problem}
	if problem == "" {
		e.Kind = Available
	}
	if c.online && (g.reported == nil || *g.reported != e) {
		g.reported = &e
		c.notify(e)
	}
}
