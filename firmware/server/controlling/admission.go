package controlling

import (
	"cmp"
	"maps"
	"slices"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/emergency"
)

// admit is 10.1.1.4.2 from step 4 on, and the like for chat and private calls. It
// returns the call to join, which may be new. The caller holds f.mu.
func (f *Function) admit(r Request) (c *call, o emergency.Outcome, refusal *mcptt.Refusal) {
	if e, is := r.Client.(edge); is {
		return f.admitEdge(e, r)
	}
	group, refusal := f.groupFor(r)
	if refusal != nil {
		return nil, o, refusal
	}
	lasting := group.Source != nil
	if o = f.decide(r.Client, emergency.Actor{Group: group, Private: r.Private != nil, AdHoc: !lasting && r.Private == nil}, r.Request); o.Refusal != nil { // steps 9 to 11
		if lasting {
			f.apply(group.ID, o, r.Client, r.Request)
		}
		return nil, o, o.Refusal
	}
	if c = f.calls[group.ID]; lasting {
		refusal = f.mayEnter(r, group, c != nil, o.Urgency != mcptt.Normal)
	}
	if refusal == nil {
		refusal = f.mayProtect(group, r)
	}
	if refusal == nil && c == nil {
		c, refusal = f.newCall(group, r, o.Urgency)
	}
	if refusal == nil {
		f.apply(group.ID, o, r.Client, r.Request)
	}
	return c, o, refusal
}

func (f *Function) groupFor(r Request) (*document.Group, *mcptt.Refusal) {
	user, id := r.Client.User(), r.Info.RequestURI
	switch c := f.sessions[r.Session]; {
	case f.documents.Profile(user) == nil:
		return nil, mcptt.UnknownUser.Refusal()
	case r.Private != nil:
		return f.pair(r)
	case r.AdHoc != nil:
		return f.meeting(r), nil
	case r.Session == "":
	case c == nil || c.private != nil:
		return nil, mcptt.NoSuchCall.Refusal()
	case c.adHoc != nil && c.adHoc.Member(user) == nil:
		return nil, mcptt.MayNotJoinAdHoc.Refusal()
	case c.adHoc != nil:
		return c.adHoc, nil
	default:
		id = c.groupID
	}
	return retrieve(f.documents, id, user, r.Info.SessionType)
}

// mayEnter is the first parts of steps 12 and 13.
func (f *Function) mayEnter(r Request, group *document.Group, ongoing, urgent bool) *mcptt.Refusal {
	switch user := r.Client.User(); {
	case !group.Prearranged: // joining a chat affiliates by itself
		if !group.Speech || !group.Allows(user, document.Join) {
			return mcptt.MayNotJoinChat.Refusal()
		}
	case !f.affiliated[group.ID][r.Client] && r.Asks() == mcptt.Normal: // and so does an emergency
		return mcptt.NotAffiliated.Refusal()
	case ongoing:
		if !group.Allows(user, document.Join) {
			return mcptt.MayNotJoin.Refusal()
		}
	case !group.Speech || !group.Allows(user, document.Initiate): // 6.3.5.4
		return mcptt.MayNotInitiate.Refusal()
	case !urgent && !f.enoughAffiliated(group):
		return mcptt.RequiredNotAffiliated.Refusal()
	}
	return nil
}

// makeRoom ends a normal call for an emergency's sake: a chat only if there is
// no other, since its members would keep coming back. The caller holds f.mu.
func (f *Function) makeRoom() {
	var victim *call
	for id, c := range f.calls {
		if !c.evicted && f.condition(id).Urgency == mcptt.Normal && (victim == nil || victim.chat) {
			victim = c
		}
	}
	if victim != nil {
		victim.evicted = true
		victim.post(func() {
			victim.end("an emergency needed its place", overloaded("an emergency needed the call's place"))
		})
	}
}

// retrieve is step 5 of 6.3.5.2. A temporary group is entered by a constituent.
func retrieve(documents *document.Set, id, user, sessionType string) (*document.Group, *mcptt.Refusal) {
	group := documents.Groups[id]
	switch {
	case group == nil && mcptt.Name(id, documents.Domain) == id:
		return nil, mcptt.NoControllingFunction.Refusal() // some other system's
	case group == nil:
		return nil, mcptt.NoGroupDocument.Refusal()
	case group.Disabled:
		return nil, mcptt.GroupDisabled.Refusal()
	case group.Member(user) == nil || group.IsPatch():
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
