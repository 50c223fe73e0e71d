package controlling

import (
	"cmp"
	"maps"
	"slices"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
)

// admit is 10.1.1.4.2 from step 4 on, and the like for chat groups. It returns
// the call to join, which may be new. The caller holds f.mu.
func (f *Function) admit(r Request) (*call, *mcptt.Refusal) {
	user, groupID, sessionType := r.Client.User(), r.Info.RequestURI, r.Info.SessionType
	if r.Session != "" {
		c := f.sessions[r.Session]
		if c == nil {
			return nil, mcptt.NoSuchCall.Refusal()
		}
		groupID = c.groupID
	}
	group, refusal := retrieve(f.documents, groupID, user, sessionType)
	if refusal != nil {
		return nil, refusal
	}
	ongoing := f.calls[groupID]
	switch {
	case !group.Prearranged: // joining a chat affiliates by itself
		if !group.Speech || !group.Allows(user, document.Join) {
			return nil, mcptt.MayNotJoinChat.Refusal()
		}
	case !f.affiliated[groupID][r.Client]: // steps 12a and 13a
		return nil, mcptt.NotAffiliated.Refusal()
	case ongoing != nil: // 13b
		if !group.Allows(user, document.Join) {
			return nil, mcptt.MayNotJoin.Refusal()
		}
	case !group.Speech || !group.Allows(user, document.Initiate): // 12b, 6.3.5.4
		return nil, mcptt.MayNotInitiate.Refusal()
	case !f.enoughAffiliated(group):
		return nil, mcptt.RequiredNotAffiliated.Refusal()
	}
	if ongoing != nil {
		return ongoing, nil
	}
	return f.newCall(group)
}

// retrieve is 6.3.5.2 for a group that is not regrouped.
func retrieve(documents *document.Set, id, user, sessionType string) (*document.Group, *mcptt.Refusal) {
	group := documents.Groups[id]
	switch {
	case group == nil && mcptt.Name(id, documents.Domain) == id:
		return nil, mcptt.NoControllingFunction.Refusal() // some other system's
	case group == nil:
		return nil, mcptt.NoGroupDocument.Refusal()
	case group.Disabled:
		return nil, mcptt.GroupDisabled.Refusal()
	case group.Member(user) == nil:
		return nil, mcptt.NotAMember.Refusal()
	case sessionType != "" && sessionType != group.SessionType() && group.Prearranged:
		return nil, mcptt.GroupIsPrearranged.Refusal()
	case sessionType != "" && sessionType != group.SessionType():
		return nil, mcptt.GroupIsChat.Refusal()
	case group.PreconfiguredOnly:
		return nil, mcptt.PreconfiguredGroup.Refusal()
	}
	return group, nil
}

func (f *Function) enoughAffiliated(group *document.Group) bool {
	users := map[string]bool{}
	for client := range f.affiliated[group.ID] {
		users[client.User()] = true
	}
	return len(users) >= group.MinAffiliated &&
		!slices.ContainsFunc(group.Members, func(m document.Member) bool { return m.MustAffiliate && !users[m.ID] })
}

// invitees is 6.3.5.5: the affiliated members. If there is no room for all, the
// required ones come first, and then those of higher priority.
func (f *Function) invitees(group *document.Group) []Client {
	clients := slices.Collect(maps.Keys(f.affiliated[group.ID]))
	clients = slices.DeleteFunc(clients, func(c Client) bool { return group.Member(c.User()) == nil })
	rank := func(c Client) int {
		m := group.Member(c.User())
		if m.Required {
			return -256
		}
		return -m.Priority
	}
	slices.SortFunc(clients, func(a, b Client) int { return cmp.Or(rank(a)-rank(b), cmp.Compare(a.User(), b.User())) })
	return clients
}

// overloaded is step 1.
func overloaded(why string) *mcptt.Refusal {
	return mcptt.Refuse(500, "%s", why).With("Retry-After", "5")
}
