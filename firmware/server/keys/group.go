package keys

import (
	"cmp"
	"maps"
	"slices"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/media/mikey"
	"keyup/media/protect"
)

// A group's key is never stored. So each start makes a new one, and no disk has a part in
// locking a removed member out.

type groupKey struct {
	mikey.Key
	sealed map[string][]byte // by user; empty while it is being made
}

// ownerOf is whose key a group uses: the groups of a patch share one.
func ownerOf(g *document.Group) string { return cmp.Or(g.Into, g.ID) }

// OnChange has f told, on the loop, that Delivery may have changed for a user; for all if
// that is empty. Call it before the endpoint serves.
func (s *Service) OnChange(f func(user string)) { s.changed = f }

// keyOf needs the lock, as does replace.
func (s *Service) keyOf(owner string) *groupKey {
	if s.groups[owner] == nil {
		s.groups[owner] = &groupKey{mikey.NewKey(mikey.GMK), map[string][]byte{}}
	}
	return s.groups[owner]
}

func (s *Service) replace(owner string, k mikey.Key) {
	s.groups[owner] = &groupKey{k, map[string][]byte{}}
	for id, listener := range s.listeners {
		if g := s.config.Library.Current().Groups[id]; g != nil && ownerOf(g) == owner {
			listener.Add(k)
		}
	}
	s.config.Endpoint.Loop().Post(func() { s.changed("") })
}

// Delivery is a group's key as one user may have it. It must be called on the loop.
func (s *Service) Delivery(group, user string) mcptt.KeyDiff {
	s.mu.Lock()
	defer s.mu.Unlock()
	set := s.config.Library.Current() // under the lock, so never older than the key
	g := set.Groups[set.Entrance(group, user, "")]
	if !set.Protects(g) || g.Member(user) == nil || set.Profiles[user] == nil || set.Profiles[user].Disabled {
		return mcptt.KeyDiff{}
	}
	k := s.keyOf(ownerOf(g))
	if _, started := k.sealed[user]; !started && s.later(func(r realm) func() { return s.seal(r, ownerOf(g), k, user) }) {
		k.sealed[user] = nil
	}
	return mcptt.KeyDiff{Exists: true, ID: k.ID, Message: k.sealed[user], Temporary: g.Into}
}

func (s *Service) seal(r realm, owner string, k *groupKey, user string) func() {
	s.mu.Lock()
	current := s.groups[owner] == k
	if s.mu.Unlock(); current {
		message := r.own.Seal(k.Key, user)
		s.mu.Lock()
		defer s.mu.Unlock()
		k.sealed[user] = message
	}
	return func() { s.changed(user) }
}

// Listener is for the node's own ear in a protected group.
func (s *Service) Listener(g *document.Group) *protect.Speech {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.listeners[g.ID] == nil {
		s.listeners[g.ID] = protect.ForGroup("")
	}
	s.listeners[g.ID].Add(s.keyOf(ownerOf(g)).Key)
	return s.listeners[g.ID]
}

// Distrust gives a new key to each group of a user who has lost a device.
func (s *Service) Distrust(user string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	set := s.config.Library.Current()
	s.renew(set, set, func(g *document.Group) bool { return g.Member(user) != nil })
}

// follow renews each key that somebody has lost the right to.
func (s *Service) follow(old, now *document.Set) {
	var lost []string
	for id, was := range old.Profiles {
		if is := now.Profiles[id]; is == nil || is.Disabled && !was.Disabled || !maps.Equal(old.Accounts[id], now.Accounts[id]) {
			lost = append(lost, id)
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.renew(old, now, func(was *document.Group) bool {
		is := now.Groups[was.ID]
		if is == nil || is.Into != was.Into || !slices.Equal(is.Constituents, was.Constituents) || !now.Protects(is) {
			return true
		}
		return slices.ContainsFunc(lost, func(id string) bool { return was.Member(id) != nil }) ||
			slices.ContainsFunc(old.GatewaysOf(was), func(kind string) bool { return !now.Opens(is, kind) }) ||
			is != was && slices.ContainsFunc(was.Members, func(m document.Member) bool { return is.Member(m.ID) == nil })
	})
	for id, g := range now.Groups {
		if g.IsPatch() && now.Protects(g) && old.Groups[id] == nil {
			s.share(now, id, s.keyOf(id).Key)
		}
	}
}

// renew needs the lock. tainted is asked about each protected group of old.
func (s *Service) renew(old, now *document.Set, tainted func(*document.Group) bool) {
	owners := map[string]bool{}
	for _, g := range old.Groups {
		if old.Protects(g) && tainted(g) {
			owners[ownerOf(g)] = true
			delete(s.listeners, map[bool]string{true: g.ID}[now.Groups[g.ID] == nil])
		}
	}
	for owner := range owners {
		if inUse(now, owner) {
			s.replace(owner, mikey.NewKey(mikey.GMK))
			s.share(now, owner, s.groups[owner].Key)
		} else {
			delete(s.groups, owner)
		}
	}
}

func inUse(set *document.Set, owner string) bool {
	if g := set.Groups[owner]; g != nil {
		return g.Into == "" && set.Protects(g)
	}
	for _, g := range set.Groups {
		if g.Into == owner && set.Protects(g) {
			return true
		}
	}
	return false
}
