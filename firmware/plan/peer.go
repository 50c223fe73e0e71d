package plan

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"keyup/firmware/document"
)

const maxPeers = 32

// A Peer is another node to link with.
type Peer struct {
	Domain       string   `yaml:"domain"`
	SIP          string   `yaml:"sip,omitempty"`
	Key          string   `yaml:"key,omitempty"`
	Groups       []string `yaml:"groups,omitempty,flow"`
	PrivateCalls *bool    `yaml:"private-calls,omitempty"`
}

// Core is the SIP core that the node stands behind.
type Core struct {
	SIP string `yaml:"sip"`
}

var (
	keyForm = regexp.MustCompile(`^[0-9a-f]{64}$`)
	// A key is shown in groups, and other tools put colons in it.
	keySpacing = strings.NewReplacer(" ", "", ":", "", "-", "")
)

// sipAddress is invalid for a text that is none.
func sipAddress(text string) netip.AddrPort {
	if ip, err := netip.ParseAddr(text); err == nil {
		return netip.AddrPortFrom(ip.Unmap(), 5060)
	}
	address, _ := netip.ParseAddrPort(text)
	return netip.AddrPortFrom(address.Addr().Unmap(), address.Port())
}

func (c *checker) sip(text *string, at place) {
	*text = strings.TrimSpace(*text)
	c.require(sipAddress(*text).Port() != 0, at.at("sip"), "sip is %.40q, but must be an IP address, with its port unless that is 5060", *text)
}

func (c *checker) links() {
	p := c.plan
	if p.Core != nil {
		c.sip(&p.Core.SIP, place{"core"})
	}
	c.require(len(p.Peers) <= maxPeers, place{"peers"}, "there are more than %d peers", maxPeers)
	for i := 0; i < len(p.Peers) && c.fault == nil; i++ {
		c.peer(&p.Peers[i], place{"peers", i})
	}
}

func (c *checker) peer(p *Peer, at place) {
	p.Domain, p.Key = keyword(p.Domain), keySpacing.Replace(keyword(p.Key))
	c.require(domainForm.MatchString(p.Domain), at.at("domain"), "a peer needs its domain, such as: domain: command2.example")
	c.require(p.Domain != c.plan.Domain, at.at("domain"), "%s is this node's own domain; each node needs another", p.Domain)
	c.require(c.ids[p.Domain] == "", at.at("domain"), "%s is already %s", p.Domain, map[string]string{"peer": "a peer", "upstream": "an upstream"}[c.ids[p.Domain]])
	c.ids[p.Domain] = "peer"
	if p.Key != "" || c.plan.Core == nil || p.SIP != "" {
		c.require(keyForm.MatchString(p.Key), at.at("key"), "peer %s needs its key: the 64 hexadecimal digits that its console and its /healthz show", p.Domain)
		c.require(c.ids[p.Key] == "", at.at("key"), "two peers have the same key")
		c.ids[p.Key] = "key"
	}
	if p.SIP != "" {
		c.sip(&p.SIP, at)
	}
	for i, name := range p.Groups {
		c.require(c.ids[c.plan.id(name)] == "group", at.at("groups", i), "%.40q, which peer %s may use, is not one of the groups", name, p.Domain)
	}
}

func (p *Plan) applyLinks(set *document.Set) {
	if set.Peers, set.Core = nil, (netip.AddrPort{}); p.Core != nil {
		set.Core = sipAddress(p.Core.SIP)
	}
	for _, peer := range p.Peers {
		now := document.Peer{Domain: peer.Domain, SIP: sipAddress(peer.SIP), Key: peer.Key, NoPrivate: peer.PrivateCalls != nil && !*peer.PrivateCalls}
		for _, name := range peer.Groups {
			now.Groups = append(now.Groups, p.id(name))
		}
		set.Peers = append(set.Peers, now)
	}
}

// readLinks leaves out a group that has gone, which no plan could state.
func (p *Plan) readLinks(set *document.Set) {
	if set.Core.IsValid() {
		p.Core = &Core{set.Core.String()}
	}
	for _, peer := range set.Peers {
		groups := slices.DeleteFunc(slices.Clone(peer.Groups), func(id string) bool { return set.Groups[id] == nil })
		now := Peer{Domain: peer.Domain, Key: peer.Key, Groups: names(groups, p.Domain)}
		if peer.SIP.IsValid() {
			now.SIP = peer.SIP.String()
		}
		if peer.NoPrivate {
			now.PrivateCalls = new(false)
		}
		p.Peers = append(p.Peers, now)
	}
}

// PutPeer adds or replaces a peer, given as JSON.
func (p *Plan) PutPeer(domain string, text []byte) error {
	return put(p, &p.Peers, domain, func(peer *Peer) *string { return &peer.Domain }, text)
}

// RemovePeer removes one.
func (p *Plan) RemovePeer(domain string) error {
	return remove(&p.Peers, func(peer Peer) bool { return peer.Domain == domain })
}
