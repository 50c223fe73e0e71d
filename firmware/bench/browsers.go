package main

import (
	"fmt"
	"time"

	"keyup/firmware/e2e/rig"
)

// browsers measures what recording and browsers cost native listeners. The two nodes
// take turns of a second, so that the one's load does not slow the other too. One
// browser more is frozen.
func (b *bench) browsers() {
	const browsers, turn = 50, 50
	plain, loaded, members := b.newRelay(), b.newRelay(), b.Listeners+browsers+2
	n := b.startNode(b.TempDir(), planOf(members, 1, members, "record: true"))
	var pages []*rig.Page
	for user := b.Listeners + 1; user < members; user++ {
		pages = append(pages, n.web.LogIn(b, fmt.Sprint("u", user), secret).OpenPage())
	}
	b.startKeyup(plain)
	b.call(loaded, n, n)
	pages[browsers].Freeze()
	plain.name, loaded.name = "alone", "with browsers"
	all := []*relay{plain, loaded}
	for first := 0; first < warmUp+b.Frames; first += turn {
		for _, r := range all {
			for sequence := first; sequence < min(first+turn, warmUp+b.Frames); sequence++ {
				if sequence == warmUp {
					r.delays, r.delivered, r.cpu = nil, 0, -cpuTime(r.pid)
				}
				r.sent = time.Now()
				r.talk(first + sequence) // the timestamps run through the other's turns
				b.sleep(10 * time.Millisecond)
				r.collect()
				b.sleep(time.Until(r.sent.Add(20 * time.Millisecond)))
			}
			b.sleep(100 * time.Millisecond) // for the conversion's buffer to run out
		}
	}
	b.report(all, b.Listeners, b.Frames)
	fewest := pages[0].Packets()
	for _, p := range pages[:browsers] {
		fewest = min(fewest, p.Packets())
	}
	if fmt.Printf("  each of %d browsers got %d packets or more\n", browsers, fewest); fewest < b.Frames*95/100 {
		b.Fatalf("the browsers were no load")
	}
	aim("median delay, with browsers to alone", loaded.median()/plain.median(), 1.1)
}
