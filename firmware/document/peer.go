package document

import (
	"net/netip"
	"slices"
	"strings"
)

// A Peer is another node, the home of the users and groups of its domain.
type Peer struct {
	Domain string         `json:"domain"`
	SIP    netip.AddrPort `json:"sip,omitzero"`  // absent if mDNS is to find it
	Key    string         `json:"key,omitempty"` // absent if it is behind the SIP core
	// Groups are those of ours that it may use.
	Groups    []string `json:"groups,omitempty"`
	NoPrivate bool     `json:"no_private,omitempty"` // nor ad hoc calls
}

// DomainOf returns what follows an ID's @.
func DomainOf(id string) string {
	_, domain, _ := strings.Cut(id, "@")
	return domain
}

// Peer returns the one with a domain, or nil.
func (s *Set) Peer(domain string) *Peer {
	if at := slices.IndexFunc(s.Peers, func(p Peer) bool { return p.Domain == domain }); at >= 0 {
		return &s.Peers[at]
	}
	return nil
}

// PeerOf returns the home of a user or a group, or nil if that is no peer.
func (s *Set) PeerOf(id string) *Peer {
	if s.Groups[id] != nil || s.Profiles[id] != nil {
		return nil
	}
	return s.Peer(DomainOf(id))
}

// Shares reports whether a peer may use a group of ours. It may use a temporary
// group that has one of its groups or users, or one that it may use.
func (s *Set) Shares(domain, group string) bool {
	p, g := s.Peer(domain), s.Groups[group]
	switch {
	case p == nil || g == nil:
		return false
	case !g.Temporary:
		return slices.Contains(p.Groups, group)
	}
	return slices.ContainsFunc(g.Constituents, func(id string) bool { return DomainOf(id) == domain || slices.Contains(p.Groups, id) }) ||
		!p.NoPrivate && slices.ContainsFunc(g.Members, func(m Member) bool { return DomainOf(m.ID) == domain })
}

// Profile is that of a user of ours, or of a peer's. The latter has the rights that
// everybody has: its own node has applied its true ones, and it commands nobody here.
func (s *Set) Profile(user string) *Profile {
	if s.PeerOf(user) == nil {
		return s.Profiles[user]
	}
	return &Profile{ProfileSettings: ProfileSettings{ID: user, Rights: visitorRights}}
}

var visitorRights = func() map[Right]bool {
	held := map[Right]bool{}
	for right := range rights {
		held[right] = right.HeldBy("")
	}
	return held
}()
