package client

import (
	"crypto/rand"
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
)

// aliases are the user's functional aliases (9A.2.1). They are watched only by a client that
// activates some itself: the server shows the talker's whoever has.
type aliases struct {
	wanted   []string // what the next log-on activates again
	watching bool
	known    bool // since this log-on
}

// Activate makes these the user's functional aliases, in place of any others. It reports Aliased.
func (c *Client) Activate(names []string, takeOver bool) {
	c.loop.Post(func() {
		if !c.online {
			c.notify(Event{Kind: Aliased, Why: noConnection})
			return
		}
		c.aliases.known = true
		c.publishAliases(names, takeOver)
	})
}

func (c *Client) publishAliases(names []string, takeOver bool) {
	a := mcptt.Aliases{User: c.link.User(), ClientID: c.id, TakeOver: takeOver, PublishID: rand.Text()}
	for _, id := range c.idsOf(names...) {
		a.Activations = append(a.Activations, mcptt.Activation{Alias: id})
	}
	c.endpoint.Send("PUBLISH", c.link.Outgoing(c.publication(mcptt.PresenceEvent, mcptt.PresenceType, a.Marshal())), c.link.Current(func(m *dialog.Message) {
		if c.watchAliases(); !m.OK() {
			c.notify(Event{Kind: Aliased, Why: mcptt.RefusalOf(m).Error()})
		}
	}))
}

func (c *Client) watchAliases() {
	if c.aliases.watching {
		return
	}
	c.aliases.watching = true
	content := mcptt.Info{RequestURI: c.link.User(), RequestType: mcptt.AliasStatus}.On(mcptt.FromClient())
	c.endpoint.Subscribe(c.link.Outgoing(content.With("Event", mcptt.PresenceEvent).With("Accept", mcptt.PresenceType)), c.link.Current(c.aliasesChanged), func(*dialog.Message) {})
}

// aliasesChanged takes nothing back from whoever has taken it over.
func (c *Client) aliasesChanged(notify *dialog.Message) {
	a := mcptt.ParseAliases(notify.Part(mcptt.PresenceType))
	if a == nil {
		return
	}
	e := Event{Kind: Aliased}
	for _, each := range a.Activations {
		switch each.Status {
		case mcptt.Activated:
			e.Aliases = append(e.Aliases, c.nameOf(each.Alias))
		case mcptt.TakeOverPossible:
			e.Why = "somebody else is " + c.nameOf(each.Alias)
		}
	}
	first := !c.aliases.known
	if c.aliases.known = true; first && slices.ContainsFunc(c.aliases.wanted, func(name string) bool { return !slices.Contains(e.Aliases, name) }) {
		c.publishAliases(slices.Concat(c.aliases.wanted, e.Aliases), false) // with any that a dispatcher has given meanwhile
		return
	}
	c.aliases.wanted = e.Aliases
	c.notify(e)
}

// Bind has the user talk as an alias in groups, or no longer (9A.4.2.1). It reports Answered.
func (c *Client) Bind(alias string, groups []string, bound bool) {
	c.ask(Event{}, func() (string, dialog.Content) {
		info := mcptt.Info{RequestURI: c.link.User(), RequestType: mcptt.AliasBinding, Binding: mcptt.FlagOf(bound)}
		*map[bool]*string{true: &info.BindAlias, false: &info.UnbindAlias}[bound] = c.idsOf(alias)[0]
		return "MESSAGE", c.listing(info.On(mcptt.RequiringTags(mcptt.FromClient())), groups...)
	})
}
