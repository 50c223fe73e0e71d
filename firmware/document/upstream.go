package document

import (
	"net/netip"
	"slices"
)

// MaxCached is how many groups of one upstream are kept. Each takes a subscription.
const MaxCached = 200

// An Upstream is a group management server that owns some of the node's groups.
type Upstream struct {
	Domain string         `json:"domain"`
	SIP    netip.AddrPort `json:"sip"`
	User   string         `json:"user"`
	Hash   string         `json:"hash"`             // HA1 of that user
	Groups []string       `json:"groups,omitempty"` // fetched before anybody calls them
}

// Upstream returns the upstream of a domain, or the zero Upstream.
func (s *Set) Upstream(domain string) Upstream {
	if at := slices.IndexFunc(s.Upstreams, func(u Upstream) bool { return u.Domain == domain }); at >= 0 {
		return s.Upstreams[at]
	}
	return Upstream{}
}

// UpstreamOf returns the domain of the upstream that a group belongs to, or "".
// Any group in that domain does, unless the node has one of its own by that ID.
func (s *Set) UpstreamOf(group string) string {
	if s.Groups[group] != nil {
		return s.Cached[group]
	}
	for _, u := range s.Upstreams {
		if slices.Contains(u.Groups, group) {
			return u.Domain
		}
	}
	return s.Upstream(DomainOf(group)).Domain
}
