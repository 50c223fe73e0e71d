package client

import (
	"crypto/rand"
	"fmt"
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
)

// loggedOn follows registration with the service settings (7.2.3), the watch on
// the user's affiliations (9.2.1.3) and the groups wanted (9.2.1.2).
func (c *Client) loggedOn() {
	c.doubtConditions()
	user := c.link.User()
	about := mcptt.Info{RequestURI: user, ClientID: c.id}.On(mcptt.FromClient())
	publish := func(event, bodyType string, body []byte, then func()) {
		content := about.With("Event", event).With("Expires", fmt.Sprint(uint32(dialog.Forever))).WithPart(bodyType, body)
		c.endpoint.Send("PUBLISH", c.link.Outgoing(content), c.link.Current(func(m *dialog.Message) {
			if m.OK() {
				then()
			} else {
				c.link.Fail(fmt.Sprintf("publishing %s failed: %v", event, mcptt.RefusalOf(m)))
			}
		}))
	}
	wanted := mcptt.ClientPresence{ClientID: c.id}
	for _, g := range c.groups {
		wanted.Affiliations = append(wanted.Affiliations, mcptt.Affiliation{Group: c.idOf(g)})
	}
	presence := mcptt.Presence{User: user, Clients: []mcptt.ClientPresence{wanted}, PublishID: rand.Text()}

	publish(mcptt.SettingsEvent, mcptt.SettingsType, mcptt.MarshalSettings(mcptt.Settings{ClientID: c.id}), func() {
		watch := about.With("Event", mcptt.PresenceEvent).With("Accept", mcptt.PresenceType)
		// If the watch ends, the link's pings find out whether the log-on has too.
		c.endpoint.Subscribe(c.link.Outgoing(watch), c.link.Current(c.affiliationChanged), func(*dialog.Message) {})
		publish(mcptt.PresenceEvent, mcptt.PresenceType, presence.Marshal(), func() {
			current := c.link.Current(func(*dialog.Message) { c.goOnline() })
			c.preEstablish(func() { current(nil) })
		})
	})
}

func (c *Client) goOnline() {
	c.online, c.lastFault = true, ""
	c.reportPosition()
	c.notify(Event{Kind: Online})
	for _, g := range c.groups {
		if g.call != nil && g.call.up { // a late entry has overtaken the log-on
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
	for _, g := range c.groups {
		now := slices.Contains(presence.Clients[at].Affiliations, mcptt.Affiliation{Group: c.idOf(g), Status: mcptt.Affiliated})
		if changed := now != g.affiliated; changed {
			g.affiliated = now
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
	if why != c.lastFault {
		c.lastFault = why
		c.notify(Event{Kind: map[bool]Kind{false: Offline, true: Rejected}[rejected], Why: why})
	}
}
