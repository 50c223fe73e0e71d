package main

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"keyup/firmware/client"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/e2e/rig"
	"keyup/media/amrwb"
)

const busyCalls, busyMembers = 100, 10

// busyNode has a talker in each group but g0, who sends a packet every 20 ms until stop.
func (b *bench) busyNode() (n node, calls []*relay, stop func() (sent int)) {
	n = b.startNode(b.TempDir(), planOf((busyCalls+1)*busyMembers, busyCalls+1, busyMembers))
	ctx, cancel := context.WithCancel(context.Background())
	var talking sync.WaitGroup
	var total atomic.Int64
	stop = func() int {
		cancel()
		talking.Wait()
		return int(total.Load())
	}
	for g := 1; g <= busyCalls; g++ {
		r := b.relayTo(busyMembers - 1)
		b.muster(r, n, n, g)()
		calls = append(calls, r)
		b.Cleanup(func() { stop() }) // before its sockets are closed
		talking.Go(func() {
			time.Sleep(randomPhase())
			for sequence, tick := 0, time.Tick(amrwb.FrameDuration); ctx.Err() == nil; sequence++ {
				r.talk(sequence)
				if total.Add(1); sequence%50 == g%50 {
					r.collect()
				}
				<-tick
			}
		})
	}
	return n, calls, stop
}

// load measures the node under 100 busy calls, and then a request for the floor beside them.
func (b *bench) load() {
	const length, requests = 20 * time.Second, 1000
	n, calls, stop := b.busyNode()
	b.sleep(time.Second)
	cpu := -cpuTime(n.pid)
	b.sleep(length)
	cpu += cpuTime(n.pid)

	call, echo := b.relayTo(busyMembers-1), b.relayTo(1)
	b.muster(call, n, n, 0)()
	b.startBare(echo)
	var grants []time.Duration
	for sequence := range requests {
		call.signal(handset.Release)
		b.sleep(5*time.Millisecond + randomPhase()/4)
		echo.sent = time.Now()
		echo.talk(sequence)
		b.sleep(5*time.Millisecond + randomPhase()/4)
		echo.collect()
		for _, more := call.floor.read(); more; {
			_, more = call.floor.read()
		}
		asked := time.Now()
		call.signal(handset.Request)
		b.sleep(10 * time.Millisecond)
		b.until("the floor is granted", func() bool {
			at, answered := call.floor.read()
			if answered {
				grants = append(grants, at.Sub(asked))
			}
			return answered
		})
	}
	lost := stop() * (busyMembers - 1)
	b.sleep(100 * time.Millisecond)
	for _, r := range calls {
		r.collect()
		lost -= r.delivered
	}
	fmt.Printf("%d users in %d busy calls\n", busyCalls*busyMembers, busyCalls)
	aim("packets lost", float64(lost), 0)
	aim(fmt.Sprint("cores, over ", length), cpu.Seconds()/length.Seconds(), 0.5)
	aim("resident MB, at the most", rig.PeakMB(b, n.pid), 96)
	fmt.Printf("  floor request to grant, %d times: median %d µs; bare echo: median %d µs, 99th %d µs\n", requests,
		quantile(grants, 0.5).Microseconds(), quantile(echo.delays, 0.5).Microseconds(), quantile(echo.delays, 0.99).Microseconds())
	aim("its median, to the echo's", quantile(grants, 0.5).Seconds()/echo.median(), 2)
	aim("its 99th percentile in ms", ms(quantile(grants, 0.99)), 5)
}

// setUp has the caller speak as soon as the answer has granted the floor.
func (b *bench) setUp() {
	const rounds, members = 20, 100
	n, r := b.startNode(b.TempDir(), planOf(members, 1, members, "hang-time: 100ms")), b.relayTo(members-1)
	call := b.muster(r, n, n, 0)
	for range rounds {
		before := r.delivered
		call()
		r.talk(0)
		b.sleep(50 * time.Millisecond)
		if r.collect(); r.delivered-before != members-1 {
			b.Fatalf("only %d heard the first packet", r.delivered-before)
		}
		r.signal(handset.Release)
		b.until("the call has ended", func() bool { return n.web.Health().Calls == 0 })
		b.sleep(200 * time.Millisecond)
	}
	fmt.Printf("INVITE to first speech at the last of %d members, %d times: median %.1f ms\n", members, rounds, r.median()*1000)
	aim("the worst in ms", ms(slices.Max(r.delays)), 100)
}

// comeback kills the node under our own clients. In each group one presses as soon as it can,
// and speaks until the others have all heard.
func (b *bench) comeback() {
	dir, plan, port := b.TempDir(), planOf(busyCalls*busyMembers, busyCalls, busyMembers), fmt.Sprint(rig.FreePort())
	start := func() node { return b.startNodeAt("127.0.0.1", dir, plan, "--sip-port", port) }
	n := start()
	clients, ready := make([]*client.Client, busyCalls*busyMembers), make([]atomic.Bool, busyCalls*busyMembers)
	for i := range clients {
		clients[i] = must(client.Start(client.Config{
			Login: login(n.sip, fmt.Sprint("u", i)), Groups: []string{fmt.Sprint("g", i/busyMembers)}, Log: slog.New(slog.DiscardHandler),
			Notify: func(e client.Event) {
				if e.Kind == client.Available || e.Kind == client.Offline {
					ready[i].Store(e.Kind == client.Available)
				}
			},
		}))
		b.Cleanup(clients[i].Close)
	}
	for i := range ready {
		b.until("all have logged on", ready[i].Load)
	}
	check(syscall.Kill(n.pid, syscall.SIGKILL))
	b.sleep(10 * time.Second) // by when the clients try least often

	began := time.Now()
	n = start()
	var heard []time.Duration
	for deaf := slices.Clone(clients); len(heard) < busyCalls*(busyMembers-1); b.sleep(5 * amrwb.FrameDuration) {
		for talker := 0; talker < len(clients); talker += busyMembers {
			listeners := deaf[talker+1 : talker+busyMembers]
			for i, c := range listeners {
				if c != nil && c.Hear(new(amrwb.PCM)) {
					listeners[i], heard = nil, append(heard, time.Since(began))
				}
			}
			if ready[talker].Load() && slices.ContainsFunc(listeners, func(c *client.Client) bool { return c != nil }) {
				clients[talker].Press()
				clients[talker].Speak(amrwb.PCM{})
			}
		}
		if time.Since(began) > time.Minute {
			b.Fatalf("only %d hear again", len(heard))
		}
	}
	fmt.Printf("%d clients return after a restart: half hear speech %.1f s after its start; the node took %.1f s of CPU and %.0f MB\n",
		len(clients), quantile(heard, 0.5).Seconds(), cpuTime(n.pid).Seconds(), rig.PeakMB(b, n.pid))
	aim("seconds until all do", slices.Max(heard).Seconds(), 10)
}
