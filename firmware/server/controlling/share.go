package controlling

import (
	"slices"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/emergency"
)

// Emergencies across a temporary group. An alarm belongs to the group where it was
// raised, and the others borrow it. Changes are passed on user by user. When a link
// returns, each side retells what it has, and only then gives up what the other has
// not retold. So an alarm that was cancelled on the far side of a lost link alone
// comes back, and none is lost.

// maxConcerned bounds the users whom other groups can give an alarm in one of ours.
const maxConcerned = 1000

// A retelling is an edge's state since it came up.
type retelling struct {
	stale map[string]*mcptt.Info // for each borrowed alarm, the cancellation that is due unless it is retold
	heard bool                   // the far side's end of it
}

// Hear takes a notice from the other group.
func (f *Function) Hear(own, far string, n Notice) {
	f.mu.Lock()
	defer f.mu.Unlock()
	e := edge{f.config.Network, own, far}
	switch r := f.edges[e]; {
	case r == nil: // it tells all again once it has heard from us
	case n.Info.CallingUser == "":
		f.retold(e, r)
	default:
		f.lower(e, n.Info)
		f.borrow(e, r, n)
	}
}

// The methods from here on are called with f.mu held.

func raises(info mcptt.Info) bool {
	return info.Urgency(mcptt.Normal) != mcptt.Normal || info.Alert == mcptt.True
}

func lowers(info mcptt.Info) bool {
	return slices.Contains([]mcptt.Flag{info.Emergency, info.ImminentPeril, info.Alert}, mcptt.False)
}

// only keeps the indications that have one value.
func only(value mcptt.Flag, info mcptt.Info) mcptt.Info {
	for _, flag := range []*mcptt.Flag{&info.Emergency, &info.ImminentPeril, &info.Alert} {
		if *flag != value {
			*flag = ""
		}
	}
	return info
}

// lower may be about anybody: a commander in any of the groups can end an alarm.
func (f *Function) lower(e edge, info mcptt.Info) {
	whose, next := Unvouched(info.CallingUser), f.condition(e.own)
	for _, info.CallingUser = range next.Concerned() {
		if Unvouched(info.CallingUser) == whose {
			next = next.With(only(mcptt.False, info), nil)
		}
	}
	f.commit(e.own, next, e)
}

func (f *Function) borrow(e edge, r *retelling, n Notice) {
	info, now := only(mcptt.True, n.Info), f.condition(e.own)
	info.CallingUser = f.believed(e, info.CallingUser)
	if due := r.stale[info.CallingUser]; due != nil && info.Alert != "" {
		due.Alert = ""
	}
	if due, u := r.stale[info.CallingUser], info.Urgency(mcptt.Normal); due != nil && u != mcptt.Normal {
		*due.Indicator(u) = ""
	}
	switch concerned := now.Concerned(); {
	case slices.Contains(concerned, info.CallingUser):
		f.commit(e.own, now.With(info, n.Position), e)
	case len(concerned) < maxConcerned:
		f.commit(e.own, now.With(info, n.Position).Noting(info.CallingUser, e.far), e)
	}
}

// believed lets a temporary group's node pass on the users of the others, but not make
// up an alarm for one of ours.
func (f *Function) believed(e edge, user string) string {
	group := f.documents.Groups[e.own]
	inAnother := func(id string) bool { return id != e.own && slices.Contains(f.condition(id).Concerned(), user) }
	if f.documents.Groups[e.far] != nil || !group.Temporary && (f.documents.Profiles[user] == nil || slices.ContainsFunc(group.Constituents, inAnother)) {
		return user
	}
	return vouched(user, document.DomainOf(e.far))
}

// spread passes a change on. A cancellation also goes back where it came from, unless the
// alarm did too: it may have crossed a newer declaration, and the owner has the last word.
func (f *Function) spread(group string, old, next emergency.Condition, from Client) {
	users := slices.Compact(slices.Sorted(slices.Values(append(old.Concerned(), next.Concerned()...))))
	for _, e := range f.edgesOf(group) {
		for _, user := range users {
			info, place := next.Since(old, user)
			if echo := from == Client(e); raises(info) && !echo || lowers(info) && (!echo || old.From[user] != e.far) {
				e.Tell(Notice{Info: info, Position: place})
			}
		}
	}
}

func (f *Function) doubt(e edge) *retelling {
	r, now := &retelling{stale: map[string]*mcptt.Info{}}, f.condition(e.own)
	for user, from := range now.From {
		if info, _ := (emergency.Condition{}).Since(now, user); from == e.far {
			r.stale[user] = &info
		}
	}
	return r
}

func (f *Function) retell(e edge) {
	now := f.condition(e.own)
	for _, user := range now.Concerned() {
		if info, place := now.Since(emergency.Condition{}, user); now.From[user] != e.far {
			e.Tell(Notice{Info: info, Position: place})
		}
	}
	e.Tell(Notice{})
}

// retold also comes when a member has arrived, who may be missing a call.
func (f *Function) retold(e edge, r *retelling) {
	for user, due := range r.stale {
		if now := f.condition(e.own); now.From[user] == e.far {
			f.commit(e.own, now.With(*due, nil), e)
		}
	}
	if r.stale = nil; !r.heard { // the far side may not have known us yet at the first telling
		r.heard = true
		f.retell(e)
	}
	if f.wake(e); f.calls[e.own] == nil {
		for _, other := range f.edgesOf(e.own) {
			if other != e {
				other.Tell(Notice{})
			}
		}
	}
}

// returnBorrowed drops the alarms of groups that are no longer joined to ours.
func (f *Function) returnBorrowed() {
	for group, s := range f.conditions {
		for user, from := range s.From {
			if gone, _ := (emergency.Condition{}).Since(s.Condition, user); !slices.Contains(f.documents.Neighbours(group), from) {
				f.commit(group, s.With(gone, nil), nil)
			}
		}
	}
}
