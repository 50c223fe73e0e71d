package client

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
)

// An Errand is what one user asks of another's client. None opens a microphone.
type Errand struct {
	Service mcptt.Service
	User    string // for a transfer or a forwarding, that of the private call
	Group   string // to select, or to call
	Target  string // the user or alias that is to be called; else the one who asks
}

// Ask sends an errand. It reports Answered, unless the other client takes it and never says more.
func (c *Client) Ask(e Errand) {
	c.ask(Event{Service: e.Service, User: e.User}, func() (string, dialog.Content) {
		info := mcptt.Info{RequestType: e.Service.Request()}
		switch target := c.idsOf(cmp.Or(e.Target, c.link.User()))[0]; e.Service {
		case mcptt.CallBack:
			info.CallBackUrgency, info.TimeOfRequest = "normal", time.Now().UTC().Format("2006-01-02T15:04:05")
		case mcptt.SelectGroup:
			info.RequestURI = c.idsOf(e.Group)[0]
		case mcptt.RemoteGroupCall:
			info.RequestURI, info.NotifyRemote = c.idsOf(e.Group)[0], mcptt.True
		case mcptt.RemotePrivateCall:
			info.CalledParty, info.NotifyRemote = target, mcptt.True
		case mcptt.Transfer:
			info.CalledParty = target
		case mcptt.Forward:
			info.ForwardReason, info.ForwardTarget, info.ForwardedBy = mcptt.ManualInput, target, c.link.User()
		default:
		}
		return "MESSAGE", c.addressedTo(e.User, info)
	})
}

// Recommend asks another user's client to join a group, or to leave it (9.2.1.4). It reports Answered.
func (c *Client) Recommend(user, group string, join bool) {
	c.ask(Event{User: user}, func() (string, dialog.Content) {
		command := map[bool]mcptt.Command{true: {Affiliate: c.idsOf(group)}, false: {Deaffiliate: c.idsOf(group)}}[join]
		return "MESSAGE", command.On(mcptt.Info{RequestURI: c.idsOf(user)[0]}.On(mcptt.RequiringTags(mcptt.FromClient())))
	})
}

// Affiliate makes these another user's groups, whatever that one's clients want (9.2.1.2). It reports Answered.
func (c *Client) Affiliate(user string, groups []string) {
	c.ask(Event{User: user}, func() (string, dialog.Content) {
		id := c.idsOf(user)[0]
		content := mcptt.Info{RequestURI: id}.On(mcptt.FromClient()).With("Event", mcptt.PresenceEvent).With("Expires", fmt.Sprint(uint32(dialog.Forever)))
		return "PUBLISH", content.WithPart(mcptt.PresenceType, presence(id, id, rand.Text(), c.idsOf(groups...)))
	})
}

// ask reports the server's response, unless that leaves the last word to a service's own.
func (c *Client) ask(e Event, request func() (method string, content dialog.Content)) {
	c.loop.Post(func() {
		if e.Kind = Answered; !c.online {
			e.Why = noConnection
			c.notify(e)
			return
		}
		method, content := request()
		c.endpoint.Send(method, c.link.Outgoing(content), func(m *dialog.Message) {
			if !m.OK() {
				e.Why = mcptt.RefusalOf(m).Error()
			}
			if !m.OK() || e.Service == "" {
				c.notify(e)
			}
		})
	})
}

func (c *Client) addressedTo(user string, info mcptt.Info) dialog.Content {
	return c.listing(info.On(mcptt.RequiringTags(mcptt.FromClient())), user)
}

// message takes all that comes by MESSAGE.
func (c *Client) message(r *dialog.Request) error {
	if r.Part(mcptt.RegroupType) != nil {
		return c.regrouped(r)
	}
	info, err := mcptt.OptionalInfoOf(r.Content)
	service, success := info.Answers()
	switch {
	case err != nil:
		return err
	case r.Part(mcptt.CommandType) != nil:
		return c.commanded(r)
	case info.Asked() != "":
		return c.runErrand(r, info)
	case r.Part(mcptt.InfoType) == nil && r.Part(mcptt.LocationType) == nil:
		return mcptt.ErrNoInfo
	}
	if r.Respond(200, dialog.Content{}); service != "" {
		e := Event{Kind: Answered, Service: service, User: c.nameOf(info.CallingUser)}
		if !success {
			e.Why = "the client of " + e.User + " could not do it"
		}
		c.notify(e)
	}
	c.alarmed(info, mcptt.PositionOf(r.Content))
	c.located(r.Content, info)
	return nil
}

// runErrand refuses what another of the user's devices may do better. Nothing takes a user who
// is talking, or in danger, anywhere else.
func (c *Client) runErrand(r *dialog.Request, info mcptt.Info) error {
	service, from, g, p := info.Asked(), c.nameOf(info.CallingUser), c.group(info.CallingGroup), c.private
	respond := func(success bool) {
		if c.online {
			c.endpoint.Send("MESSAGE", c.link.Outgoing(c.addressedTo(info.CallingUser, service.Response(success))), nil)
		}
	}
	asked, engaged := Event{Kind: Asked, Service: service, User: from}, c.burst != nil || c.selected != nil && c.selected.wish != mcptt.Normal
	var run func()
	switch {
	case c.config.Unattended && service != mcptt.Transfer || !c.online:
	case service == mcptt.CallBack || service == mcptt.CancelCallBack:
		run = func() {
			c.notify(asked)
			respond(true)
		}
	case service == mcptt.Transfer && p != nil && p.name == from && info.CalledParty != "":
		run = func() {
			c.sendOn(p, info.CalledParty, from, mcptt.Info{Transferred: mcptt.True, Replaces: info.Replaces}, respond)
		}
	case service == mcptt.Forward && p != nil && (p.call == nil || p.call.outgoing && !p.call.up) && info.ForwardTarget != "":
		run = func() { c.sendOn(p, info.ForwardTarget, from, mcptt.Info{Forwarded: mcptt.True}, respond) }
	case engaged || service == mcptt.RemotePrivateCall && p != nil && !p.hidden():
		run = func() { respond(false) }
	case service == mcptt.RemotePrivateCall:
		run = func() {
			if info.CalledParty == c.link.User() {
				info.CalledParty = ""
			}
			c.notify(asked)
			c.start(&party{name: c.nameOf(cmp.Or(info.CalledParty, info.CallingUser)), private: &Calling{}, outcome: respond})
		}
	case g == nil:
	case service == mcptt.SelectGroup:
		run = func() {
			c.choose(g)
			c.tell(g, asked)
			respond(true)
		}
	case service == mcptt.RemoteGroupCall:
		run = func() {
			c.tell(g, asked)
			if g.outcome = respond; g.call == nil {
				c.originate(g, nil)
			} else if g.call.up {
				g.conclude(true)
			}
		}
	}
	if run == nil {
		return mcptt.Declined.Refusal()
	}
	r.Respond(200, dialog.Content{})
	run()
	return nil
}

// conclude tells whoever has asked for the party's call what has come of it.
func (g *party) conclude(success bool) {
	if respond := g.outcome; respond != nil {
		g.outcome = nil
		respond(success)
	}
}

// commanded is negotiated affiliation (9.2.1.5), among the groups that the client has.
func (c *Client) commanded(r *dialog.Request) error {
	command, err := mcptt.CommandOf(r.Content)
	if err != nil {
		return err
	}
	known := false
	for left, ids := range map[bool][]string{false: command.Affiliate, true: command.Deaffiliate} {
		for _, id := range ids {
			if g := c.group(id); g != nil && !c.config.Unattended && (!left || g.wish == mcptt.Normal) {
				g.left, known = left, true
			}
		}
	}
	if !known {
		return mcptt.Declined.Refusal()
	}
	r.Respond(200, dialog.Content{})
	c.publishGroups(nil)
	return nil
}
