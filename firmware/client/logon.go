package client

import (
	"crypto/rand"
	"fmt"
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
)

func (c *Client) about(event string) dialog.Content {
	return mcptt.Info{RequestURI: c.link.User(), ClientID: c.id}.On(mcptt.FromClient()).With("Event", event)
}

func (c *Client) publication(event, bodyType string, body []byte) dialog.Content {
	return c.about(event).With("Expires", fmt.Sprint(uint32(dialog.Forever))).WithPart(bodyType, body)
}

func (c *Client) settings() dialog.Content {
	return c.publication(mcptt.SettingsEvent, mcptt.SettingsType, mcptt.MarshalSettings(mcptt.Settings{ClientID: c.id}))
}

// loggedOn follows registration with the watch on the groups' keys, the service settings
// (7.2.3), the watch on the user's affiliations (9.2.1.3) and the groups wanted (9.2.1.2).
func (c *Client) loggedOn() {
	c.doubtConditions()
	var ids []string
	for _, g := range c.groups {
		ids = append(ids, c.idOf(g))
	}
	c.watchKeys(ids...)
	c.mustPublish(c.settings(), func() {
		// If the watch ends, the link's pings find out whether the log-on has too.
		c.endpoint.Subscribe(c.link.Outgoing(c.about(mcptt.PresenceEvent).With("Accept", mcptt.PresenceType)), c.link.Current(c.affiliationChanged), func(*dialog.Message) {})
		if c.aliases.watching, c.aliases.known = false, false; c.aliases.wanted != nil {
			c.watchAliases()
		}
		c.publishGroups(func() {
			current := c.link.Current(func(*dialog.Message) { c.goOnline() })
			c.preEstablish(func() { current(nil) })
		})
	})
}

// mustPublish gives the log-on up if that fails. then may be nil.
func (c *Client) mustPublish(content dialog.Content, then func()) {
	c.endpoint.Send("PUBLISH", c.link.Outgoing(content), c.link.Current(func(m *dialog.Message) {
		if !m.OK() {
			c.link.Fail(fmt.Sprintf("publishing %s failed: %v", content.Header("Event"), mcptt.RefusalOf(m)))
		} else if then != nil {
			then()
		}
	}))
}

func (c *Client) publishGroups(then func()) {
	if !c.link.up {
		return
	}
	var ids []string
	for _, g := range c.groups {
		if !g.left {
			ids = append(ids, c.idOf(g))
		}
	}
	c.published[0] = rand.Text()
	c.mustPublish(c.publication(mcptt.PresenceEvent, mcptt.PresenceType, presence(c.link.User(), c.id, c.published[0], ids)), then)
}

func presence(user, clientID, publishID string, groups []string) []byte {
	wanted := mcptt.ClientPresence{ClientID: clientID}
	for _, id := range groups {
		wanted.Affiliations = append(wanted.Affiliations, mcptt.Affiliation{Group: id})
	}
	return mcptt.Presence{User: user, Clients: []mcptt.ClientPresence{wanted}, PublishID: publishID}.Marshal()
}

func (c *Client) goOnline() {
	c.online, c.lastFault = true, ""
	c.reportMove()
	c.notify(Event{Kind: Online})
	for _, g := range c.groups {
		if g.call != nil && g.call.up && !c.awaitsKeys(g) { // a late entry has overtaken the log-on
			c.report(g, "")
		}
		c.lookAgain(g) // the plan may have changed meanwhile
	}
}

// affiliationChanged looks again at each group that has come or gone.
func (c *Client) affiliationChanged(notify *dialog.Message) {
	presence, err := mcptt.ParsePresence(notify.Part(mcptt.PresenceType))
	at := slices.IndexFunc(presence.Clients, func(p mcptt.ClientPresence) bool { return p.ClientID == c.id })
	if err != nil || at < 0 {
		return
	}
	// A PUBLISH that is new and not ours is another user's doing, which joining a chat would undo.
	others := c.online && !slices.Contains(c.published[:], presence.PublishID)
	c.published[1] = presence.PublishID
	for _, g := range c.groups {
		now := slices.Contains(presence.Clients[at].Affiliations, mcptt.Affiliation{Group: c.idOf(g), Status: mcptt.Affiliated})
		if changed := now != g.affiliated; changed {
			g.affiliated, g.left = now, !now && (g.left || others)
			if c.lookAgain(g); !now {
				g.prearranged = false // so that the end of its call is followed by the reason
			}
		}
	}
}

// lookAgain forgets the group's type, unless a call shows it.
func (c *Client) lookAgain(g *party) {
	g.prearranged = g.prearranged && g.call != nil
	c.listenTo(g)
}

// loggedOff reports a change of state once, however often the attempts fail.
func (c *Client) loggedOff(why string, rejected bool) {
	c.leaveAll(why)
	c.forgetKeys()
	if why != c.lastFault {
		c.lastFault = why
		c.notify(Event{Kind: map[bool]Kind{false: Offline, true: Rejected}[rejected], Why: why})
	}
}
