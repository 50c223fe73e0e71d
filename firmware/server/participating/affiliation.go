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
		return slices.Concat(c.wanted, c.regrouped())
	}
	return slices.Concat(c.profile().Implicit, c.wanted, c.regrouped())
}

// reaffiliate derives the affiliations from what is wanted and what is allowed,
// and reports whether they changed. A list above N2 is cut down (9.2.2.2.3).
func (c *client) reaffiliate() bool {
	var groups, far []string
	set, now := c.function.documents, map[string]bool{}
	for _, id := range c.wants() {
		id = set.Entrance(id, c.user.id, "")
		switch g := set.Groups[id]; {
		case now[id] || slices.Contains(far, id) || !c.roomFor(id, groups, far):
		case g == nil && c.link == nil && set.PeerOf(id) != nil:
			far = append(far, id)
		case g != nil && g.Member(c.user.id) != nil && (c.link == nil || set.Shares(c.link.Domain, id)):
			groups, now[id] = append(groups, id), true
		}
	}
	c.function.far.Want(c, far)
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
	c.tellRegroups()
	return changed
}

// roomFor applies N2, which counts the groups of all the user's devices together.
func (c *client) roomFor(group string, own ...[]string) bool {
	limit := c.profile().MaxAffiliations
	if limit == 0 {
		return true
	}
	all := append(slices.Concat(own...), group)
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
	if !slices.Contains(c.affiliated, group) && !c.function.far.Wants(c, group) {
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
		for _, group := range slices.Concat(c.affiliated, c.function.far.Affiliated(c)) {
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
