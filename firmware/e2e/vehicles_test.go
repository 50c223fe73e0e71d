package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"

	"keyup/firmware/e2e/handset"
	"keyup/firmware/e2e/rig"
	"keyup/firmware/server/link"
)

// vehicle is crew in the domain NAME.example. So every node has an "engine" and a "fire",
// and none may take another's for its own.
func vehicle(name string, keys ...string) string {
	return strings.Replace(crew(keys...), domain, name+".example", 1)
}

func (s site) id(name string) string { return "sip:" + name + "@" + s.domain }

// asPeer is the entry for a node in another's plan.
func (s site) asPeer(sip netip.AddrPort, keys string) string {
	return fmt.Sprintf("\n  - {domain: %s, sip: %q, key: %s, %s}", s.domain, sip, s.web().Health().Key, keys)
}

func (s site) linksAre(up bool) {
	s.t.Helper()
	eventually(s.t, fmt.Sprintf("the links of %s are up: %v", s.domain, up), func() bool {
		peers := s.web().Health().Peers
		return peers != nil && !slices.ContainsFunc(peers, func(p link.Status) bool { return p.Up != up })
	})
}

// A cable carries two nodes' SIP, and can be pulled.
type cable struct {
	mu     sync.Mutex
	pulled bool
	conns  []net.Conn
}

func (c *cable) to(t handset.T, far netip.AddrPort) netip.AddrPort {
	t.Helper()
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() {
		_ = listener.Close()
		c.pull(true)
	})
	pass := func(from, to net.Conn) {
		_, _ = io.Copy(to, from)
		_, _ = from.Close(), to.Close()
	}
	go func() {
		for in, err := listener.Accept(); err == nil; in, err = listener.Accept() {
			c.mu.Lock()
			if out, err := net.Dial("tcp", far.String()); err == nil {
				c.conns = append(c.conns, in, out)
				go pass(in, out)
				go pass(out, in)
			} else {
				_ = in.Close()
			}
			c.sever()
			c.mu.Unlock()
		}
	}()
	return netip.MustParseAddrPort(listener.Addr().String())
}

func (c *cable) sever() {
	for ; c.pulled && len(c.conns) > 0; c.conns = c.conns[1:] {
		_ = c.conns[0].Close()
	}
}

func (c *cable) pull(pulled bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pulled = pulled
	c.sever()
}

// A convoy is nodes that are each linked with all others.
type convoy struct {
	a, b, c *testNode
	nodes   []*testNode
	cable   *cable
}

const sharesAll = "groups: [fire, staging]"

// newConvoy takes two or three plans. policy is each node's for each of its peers.
func newConvoy(t *testing.T, policy string, plans ...string) convoy {
	t.Helper()
	v := convoy{cable: &cable{}}
	for _, text := range plans {
		v.nodes = append(v.nodes, start(t, text))
	}
	for i, n := range v.nodes {
		text := plans[i] + "peers:"
		for _, other := range v.nodes {
			if other != n {
				text += other.asPeer(v.cable.to(t, other.sip), policy)
			}
		}
		n.replan(text)
	}
	v.a, v.b, v.c = v.nodes[0], v.nodes[1], v.nodes[len(plans)-1]
	v.connect(true)
	return v
}

func twoVehicles(t *testing.T) convoy {
	t.Helper()
	return newConvoy(t, sharesAll, vehicle("a"), vehicle("b"))
}

func (v convoy) connect(up bool) {
	v.a.t.Helper()
	v.cable.pull(!up)
	for _, n := range v.nodes {
		n.linksAre(up)
	}
}

// patch is the console's action, and returns the temporary group's name.
func patch(chief *rig.Visitor, groups ...string) string {
	var made struct{ ID string }
	_ = json.Unmarshal([]byte(chief.Gets(200, "POST /api/patches", string(must(json.Marshal(map[string]any{"groups": groups})))).Body), &made)
	return made.ID
}

// Floor Indicators, as fields.
const temporaryBit, temporaryEmergencyBits = "\x0d\x02\x01\x00", "\x0d\x02\x11\x00"

// toldOf skips to the Floor Taken that names a talker.
func toldOf(listener, talker *handset.Handset) string {
	for {
		if fields := listener.Signalled(handset.Taken); strings.Contains(fields, talker.ID(talker.User)) {
			return fields
		}
	}
}

// carries has one who holds the floor say something, which each listener must hear.
func carries(talker *handset.Handset, fill byte, listeners ...*handset.Handset) {
	talker.Speak(fill)
	for _, l := range listeners {
		l.Hears(fill)
	}
}

// takesTurn is a whole press.
func takesTurn(talker *handset.Handset, fill byte, listeners ...*handset.Handset) {
	talker.Signal(handset.Request, "")
	talker.Signalled(handset.Granted)
	for _, l := range listeners {
		toldOf(l, talker)
	}
	carries(talker, fill, listeners...)
	releases(talker, listeners...)
}

func releases(talker *handset.Handset, listeners ...*handset.Handset) {
	talker.Signal(handset.Release, "")
	for _, l := range append(listeners, talker) {
		l.Signalled(handset.Idle)
	}
}

// message skips to the MESSAGE that holds a text.
func message(h *handset.Handset, text string) *handset.Message {
	for {
		if m := h.Expect("MESSAGE"); strings.Contains(m.Text, text) {
			return m
		}
	}
}

func (s site) calms() {
	s.t.Helper()
	eventually(s.t, "no emergency stands on "+s.domain, func() bool { return s.web().Health().Emergencies == 0 })
}

func (s site) calls(want int) {
	s.t.Helper()
	eventually(s.t, fmt.Sprintf("%s has %d calls", s.domain, want), func() bool { return s.web().Health().Calls == want })
}
