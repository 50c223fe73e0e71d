package participating

import (
	"slices"

	"keyup/firmware/mcptt"
)

// wants is the groups that the client would be affiliated to if all were allowed.
func (c *client) wants() []string {
	switch {
	case c.gone:
		return nil
	case c.chosen:
		return c.wanted
	}
	return slices.Concat(c.profile().Implicit, c.wanted)
}

// reaffiliate derives the affiliations from what is wanted and what is allowed,
// and reports whether they changed. A list above N2 is cut down (9.2.2.2.3).
func (c *client) reaffiliate() bool {
	var groups []string
	now := map[string]bool{}
	for _, id := range c.wants() {
		if g := c.function.documents.Groups[id]; g != nil && g.Member(c.user.id) != nil && !now[id] && c.roomFor(id, groups) {
			groups, now[id] = append(groups, id), true
		}
	}
	for _, id := range c.affiliated {
		if !now[id] {
			c.function.controlling.Deaffiliate(id, c)
		}
		delete(now, id)
	}
	for _, id := range groups {
		if now[id] {
			c.function.controlling.Affiliate(id, c)
		}
	}
	changed := !slices.Equal(groups, c.affiliated)
	c.affiliated = groups
	return changed
}

// roomFor applies N2, which counts the groups of all the user's devices together.
func (c *client) roomFor(group string, own []string) bool {
	limit := c.profile().MaxAffiliations
	if limit == 0 {
		return true
	}
	all := append(slices.Clone(own), group)
	for _, other := range c.user.clients {
		if other != c {
			all = append(all, other.affiliated...)
		}
	}
	slices.Sort(all)
	return len(slices.Compact(all)) <= limit
}

// affiliateTo is the implicit affiliation of joining a chat (9.2.2.2.12).
func (c *client) affiliateTo(group string) {
	if !slices.Contains(c.affiliated, group) {
		if c.wanted = append(c.wanted, group); c.reaffiliate() {
			c.user.notify(mcptt.PresenceEvent)
		}
	}
}

// presence is the body of a NOTIFY (9.2.2.2.5).
func (u *user) presence() []byte {
	p := mcptt.Presence{User: u.id, PublishID: u.publishID}
	for _, c := range u.clients {
		tuple := mcptt.ClientPresence{ClientID: c.id}
		for _, group := range c.affiliated {
			tuple.Affiliations = append(tuple.Affiliations, mcptt.Affiliation{Group: group, Status: mcptt.Affiliated})
		}
		p.Clients = append(p.Clients, tuple)
	}
	return p.Marshal()
}

func (u *user) settings() []byte {
	var all []mcptt.Settings
	for _, c := range u.clients {
		all = append(all, mcptt.Settings{ClientID: c.id, ManualAnswer: c.manualAnswer})
	}
	return mcptt.MarshalSettings(all...)
}
