// Package alias keeps who holds each functional alias, and which groups a user has bound
// it to (TS 24.379 9A). It is the alias's owner, and sees no SIP.
package alias

import (
	"cmp"
	"maps"
	"slices"
	"sync"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
)

// State is what outlasts a restart.
type State struct {
	// Assigned are the users that a dispatcher has given each alias to. What users have
	// activated by themselves ends with their log-on.
	Assigned map[string][]string `json:"assigned,omitempty"`
	// Bindings give the alias, by user and then by group.
	Bindings map[string]map[string]string `json:"bindings,omitempty"`
}

// A Change is of one holder. By is empty if the plan or a log-off has done it.
type Change struct {
	Alias, User, By string
	Holds           bool
}

// Config has the registry's listeners. They are called under its lock, and must not block.
type Config struct {
	Stored  State
	Changed func(Change)
	Dirty   func() // State has changed
}

type holder struct {
	user     string
	assigned bool
}

// A Registry may be used from any goroutine. Its lock guards only memory.
type Registry struct {
	config Config

	mu       sync.Mutex
	set      *document.Set
	holders  map[string][]holder // by alias, the earliest first
	held     map[string][]string // the same by user
	bindings map[string]map[string]string
}

// New returns a registry in the stored state.
func New(config Config, set *document.Set) *Registry {
	r := &Registry{config: config, set: set, holders: map[string][]holder{}, held: map[string][]string{}, bindings: map[string]map[string]string{}}
	maps.Copy(r.bindings, config.Stored.Bindings)
	for _, id := range slices.Sorted(maps.Keys(config.Stored.Assigned)) {
		for _, user := range config.Stored.Assigned[id] {
			r.holders[id], r.held[user] = append(r.holders[id], holder{user, true}), append(r.held[user], id)
		}
	}
	return r
}

// State returns what is to be stored.
func (r *Registry) State() State {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := State{map[string][]string{}, map[string]map[string]string{}}
	for id, holders := range r.holders {
		for _, h := range holders {
			if h.assigned {
				s.Assigned[id] = append(s.Assigned[id], h.user)
			}
		}
	}
	for user, bound := range r.bindings {
		s.Bindings[user] = maps.Clone(bound)
	}
	return s
}

// Update ends whatever new documents no longer allow.
func (r *Registry) Update(set *document.Set) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.set = set
	for id, holders := range r.holders {
		for _, h := range slices.Clone(holders) {
			if !r.allows(id, h.user) {
				r.drop(id, h.user, "")
			}
		}
		for a := set.Alias(id); a != nil && a.MaxHolders > 0 && len(r.holders[id]) > a.MaxHolders; {
			r.drop(id, r.holders[id][0].user, "")
		}
	}
	for user, bound := range r.bindings {
		for group, id := range bound {
			if !r.allows(id, user) || !r.isMember(user, group) {
				r.bind(user, group, "")
			}
		}
	}
}

// Choose makes wanted the user's aliases, as far as their rules allow (9A.2.2.2.3). It returns
// those that only a take-over would give. If it can do nothing of what is asked, it changes nothing.
func (r *Registry) Choose(user string, wanted []string, takeOver bool) (possible []string, refusal *mcptt.Refusal) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var granted []string
	why := "this user may not activate that alias"
	for _, id := range wanted {
		switch a := r.set.Alias(id); {
		case !r.allows(id, user):
		case slices.Contains(r.held[user], id) || !r.full(a):
			granted = append(granted, id)
		case !a.TakeOver || !r.set.Profiles[user].Rights[document.TakeOverAlias]:
			why = "the alias has all the holders that it may have"
		case takeOver:
			granted = append(granted, id)
		default:
			possible = append(possible, id)
		}
	}
	if granted == nil && possible == nil && wanted != nil {
		return nil, mcptt.Refuse(403, "%s", why)
	}
	for _, id := range slices.Clone(r.held[user]) {
		if !slices.Contains(granted, id) {
			r.drop(id, user, user)
		}
	}
	for _, id := range granted {
		if slices.Contains(r.held[user], id) {
			continue
		}
		if r.full(r.set.Alias(id)) {
			r.drop(id, r.holders[id][0].user, user)
		}
		r.add(id, holder{user: user}, user)
	}
	return possible, nil
}

// HandOver is a shift change: the users, logged on or not, take the place of all holders.
// They talk as the alias in the groups given, or with nil in those that it was bound to.
func (r *Registry) HandOver(id string, users, groups []string, by string) *mcptt.Refusal {
	r.mu.Lock()
	defer r.mu.Unlock()
	users = slices.Compact(slices.Sorted(slices.Values(users)))
	switch a := r.set.Alias(id); {
	case a == nil:
		return mcptt.Refuse(404, "there is no such alias")
	case a.MaxHolders > 0 && len(users) > a.MaxHolders:
		return mcptt.Refuse(409, "at most %d may hold this alias", a.MaxHolders)
	case slices.ContainsFunc(users, func(user string) bool { return !r.allows(id, user) }):
		return mcptt.Refuse(409, "the plan does not list that user for this alias")
	}
	if groups == nil {
		groups = r.groupsOf(id)
	}
	for _, h := range slices.Clone(r.holders[id]) {
		for group, bound := range r.bindings[h.user] {
			if bound == id {
				r.bind(h.user, group, "")
			}
		}
		if !slices.Contains(users, h.user) {
			r.drop(id, h.user, by)
		}
	}
	for _, user := range users {
		r.add(id, holder{user, true}, by)
		for _, group := range groups {
			if r.isMember(user, group) {
				r.bind(user, group, id)
			}
		}
	}
	return nil
}

// LoggedOff is for a user's last device.
func (r *Registry) LoggedOff(user string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, id := range slices.Clone(r.held[user]) {
		if slices.Contains(r.holders[id], holder{user: user}) {
			r.drop(id, user, "")
		}
	}
}

// Bind ties an alias to groups for a user, or unties it (9A.4.2.2.2): all of them, or none.
func (r *Registry) Bind(user, id string, groups []string, tie bool) *mcptt.Refusal {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch p := r.set.Profiles[user]; {
	case p == nil || !p.Rights[document.BindAlias]:
		return mcptt.MayNotBind.Refusal()
	case !r.allows(id, user) || len(groups) == 0 || slices.ContainsFunc(groups, func(group string) bool { return !r.isMember(user, group) }):
		return mcptt.NothingToBind.Refusal()
	case tie && slices.ContainsFunc(groups, func(group string) bool { return cmp.Or(r.bindings[user][group], id) != id }):
		return mcptt.BoundToAnother.Refusal()
	}
	for _, group := range groups {
		if tie {
			r.bind(user, group, id)
		} else if r.bindings[user][group] == id {
			r.bind(user, group, "")
		}
	}
	return nil
}

// Shown is the alias that a user talks as: the one asked for, the one bound to the group, or
// else the first that is bound to none. It must be held. A peer answers for its own users' aliases.
func (r *Registry) Shown(user, group, wanted string) string {
	r.mu.Lock()
	defer r.mu.Unlock()
	held, bound := r.held[user], r.bindings[user]
	switch {
	case wanted != "" && r.set.PeerOf(user) != nil && document.DomainOf(wanted) == document.DomainOf(user), slices.Contains(held, wanted):
		return wanted
	case slices.Contains(held, bound[group]):
		return bound[group]
	}
	for _, id := range held {
		if r.set.Groups[group] == nil || !slices.Contains(slices.Collect(maps.Values(bound)), id) {
			return id
		}
	}
	return ""
}

// Held lists a user's aliases, the earliest first.
func (r *Registry) Held(user string) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.held[user])
}

// Holders lists an alias's, the earliest first, and the groups that they have bound it to.
func (r *Registry) Holders(id string) (users, groups []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, h := range r.holders[id] {
		users = append(users, h.user)
	}
	return users, r.groupsOf(id)
}

// The methods from here on are called with r.mu held.

func (r *Registry) groupsOf(id string) (groups []string) {
	for _, h := range r.holders[id] {
		for group, bound := range r.bindings[h.user] {
			if bound == id {
				groups = append(groups, group)
			}
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(groups)))
}

func (r *Registry) allows(id, user string) bool {
	a := r.set.Alias(id)
	return a != nil && r.set.Profiles[user] != nil && slices.Contains(a.Users, user)
}

func (r *Registry) isMember(user, group string) bool {
	return r.set.Groups[group] != nil && r.set.Groups[group].Member(user) != nil
}

func (r *Registry) full(a *document.Alias) bool {
	return a.MaxHolders > 0 && len(r.holders[a.ID]) >= a.MaxHolders
}

func (r *Registry) add(id string, h holder, by string) {
	if at := slices.IndexFunc(r.holders[id], func(other holder) bool { return other.user == h.user }); at >= 0 {
		r.holders[id][at] = h
	} else {
		r.holders[id], r.held[h.user] = append(r.holders[id], h), append(r.held[h.user], id)
		r.config.Changed(Change{id, h.user, by, true})
	}
	if h.assigned {
		r.config.Dirty()
	}
}

func (r *Registry) drop(id, user, by string) {
	if slices.Contains(r.holders[id], holder{user, true}) {
		r.config.Dirty()
	}
	if r.holders[id] = slices.DeleteFunc(r.holders[id], func(h holder) bool { return h.user == user }); len(r.holders[id]) == 0 {
		delete(r.holders, id)
	}
	if r.held[user] = slices.DeleteFunc(r.held[user], func(other string) bool { return other == id }); len(r.held[user]) == 0 {
		delete(r.held, user)
	}
	r.config.Changed(Change{id, user, by, false})
}

// bind with no alias unbinds.
func (r *Registry) bind(user, group, id string) {
	if r.bindings[user] == nil {
		r.bindings[user] = map[string]string{}
	}
	if r.bindings[user][group] = id; id == "" {
		delete(r.bindings[user], group)
	}
	if len(r.bindings[user]) == 0 {
		delete(r.bindings, user)
	}
	r.config.Dirty()
}
