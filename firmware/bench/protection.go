package main

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"keyup/firmware/e2e/handset"
	"keyup/firmware/e2e/rig"
	"keyup/media/amrwb"
)

// protection races a protected call against a plain one, and then has a crowd log on beside it.
func (b *bench) protection() {
	const crowd = 100
	plain, protected, members := b.newRelay(), b.newRelay(), max(crowd, b.Listeners+1)
	n := b.startNode(b.TempDir(), planOf(2*members, 2, members, "protected: true"))
	n.protected = true

	// The clients' own sums are done beforehand, since each would have its own processor.
	var logOns []func()
	for user := members; user < members+crowd; user++ {
		k := b.keyholder(n, handset.New(b, n.sip, fmt.Sprint("u", user), domain))
		upload := k.Upload("mcptt")
		logOns = append(logOns, func() {
			n.web.KMS(login(n.sip, k.User), domain, "init")
			n.web.KMS(login(n.sip, k.User), domain, "keyprov")
			k.Register(secret)
			b.accepted(k.Publish("automatic", upload))
			b.accepted(k.WatchKey("g1"))
			k.Delivery()
		})
	}

	b.call(protected, n, n) // first, since a floor would not last through its set-up
	b.startKeyup(plain)
	plain.name, protected.name = "plain", "protected"
	b.race(plain, protected)
	aim("median delay, protected to plain", protected.median()/plain.median(), 1.05)
	aim("CPU per packet, protected to plain", protected.cpuEach()/plain.cpuEach(), 1.05)
	b.rush(protected, logOns)
}

func (b *bench) keyholder(n node, h *handset.Handset) rig.Keyholder {
	return n.web.Keyholder(h, login(n.sip, h.User))
}

func (b *bench) accepted(m *handset.Message) {
	if m.Status() != 200 {
		b.Fatalf("refused:\n%s", m)
	}
}

// rush runs all jobs at once while a call goes on.
func (b *bench) rush(r *relay, jobs []func()) {
	var all sync.WaitGroup
	took, began, done := make([]time.Duration, len(jobs)), time.Now(), make(chan struct{})
	for i, job := range jobs {
		all.Go(func() {
			job()
			took[i] = time.Since(began)
		})
	}
	go func() {
		all.Wait()
		close(done)
	}()
	r.delays, r.delivered = nil, 0
	for over := false; !over; {
		r.sent = time.Now()
		r.talk(len(r.delays))
		b.sleep(amrwb.FrameDuration)
		r.collect()
		select {
		case <-done:
			over = true
		default:
		}
	}
	fmt.Printf("%d clients log on at once, with their keys: half within %.1f s, all within %.1f s\n", len(jobs), quantile(took, 0.5).Seconds(), slices.Max(took).Seconds())
	fmt.Printf("  the call beside them: %d packets, median %.0f µs, 99th %d µs\n", len(r.delays), r.median()*1e6, quantile(r.delays, 0.99).Microseconds())
	aim("its packets that were lost or 20 ms late", float64(len(r.delays)*len(r.listeners)-r.delivered), 0)
	aim("its longest delay in ms", ms(slices.Max(r.delays)), ms(amrwb.FrameDuration))
}
