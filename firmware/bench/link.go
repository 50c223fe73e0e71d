package main

import (
	"bytes"
	"fmt"
	"strings"
	"time"

	"keyup/firmware/e2e/rig"
)

// link measures a patch of two nodes, in a network namespace where nftables can count
// what passes between them.
func (b *bench) link() {
	if inside, said := rig.Isolated(b, "--keyup", b.Keyup, "--peers", b.Peers, "--only", "link"); !inside {
		fmt.Println(strings.TrimRight(said, "\n"))
		return
	}
	b.scope(func() {
		one, two := b.newRelay(), b.newRelay()
		b.startKeyup(one)
		b.patchedCall(two)
		one.name, two.name = "one node", "two nodes"
		b.race(one, two)
		fmt.Printf("  the second node adds %.0f µs to the median, which makes it %.2f times\n", 1e6*(two.median()-one.median()), two.median()/one.median())
	})
	rig.Shell(b, `nft 'table ip link { counter crossed {}; chain in { type filter hook input priority 0;
		ip saddr . ip daddr { 127.0.1.1 . 127.0.1.2, 127.0.1.2 . 127.0.1.1 } counter name crossed; }; }'`)
	for _, listeners := range []int{1, b.Listeners} {
		b.scope(func() { b.linkTraffic(listeners) })
	}
}

// patchedCall has the talker on the temporary group's node, and all listeners on the other.
func (b *bench) patchedCall(r *relay) {
	members := len(r.listeners) + 1
	plan := planOf(members, 1, members)
	near := b.startNodeAt("127.0.1.1", b.TempDir(), plan)
	far := b.startNodeAt("127.0.1.2", b.TempDir(), bytes.Replace(plan, []byte(domain), []byte("far.example"), 1))
	for n, other := range map[node]node{near: far, far: near} {
		n.web.LogIn(b, "u0", secret).Gets(200, "PUT /api/peers/"+other.domain, fmt.Sprintf(`{"sip":%q,"key":%q,"groups":["g0"]}`, other.sip, other.web.Health().Key))
	}
	rig.Soon(b, "the link is up", func() bool { return near.web.Health().Peers[0].Up })
	near.web.LogIn(b, "u0", secret).Gets(200, "POST /api/patches", `{"groups":["g0","sip:g0@far.example"]}`)
	b.call(r, near, far)
	r.pid = far.pid
}

func (b *bench) linkTraffic(listeners int) {
	const frames = 250
	count := func() (packets, bytes float64) {
		_, counter, _ := strings.Cut(rig.Shell(b, "nft reset counter ip link crossed"), "packets")
		must(fmt.Sscanf(counter, "%f bytes %f", &packets, &bytes))
		return packets, bytes
	}
	r := &relay{}
	for range listeners {
		r.listeners = append(r.listeners, b.newSocket())
	}
	b.patchedCall(r)
	b.sleep(time.Second)
	count()
	began := time.Now()
	for sequence := range frames {
		r.talk(sequence)
		b.sleep(time.Until(began.Add(time.Duration(sequence+1) * 20 * time.Millisecond)))
		r.collect()
	}
	packets, bytes := count()
	seconds := time.Since(began).Seconds()
	if fmt.Printf("  on the link, with %3d far listeners: %.0f packets and %.1f kbit a second\n", listeners, packets/seconds, 8*bytes/1000/seconds); r.delivered < listeners*frames*99/100 {
		b.Fatalf("only %d packets arrived", r.delivered)
	}
}
