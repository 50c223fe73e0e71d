package main

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/document"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/radiocheck"
	"keyup/media/floor"
)

// until waits for something that must come.
func (b *bench) until(what string, done func() bool) {
	for deadline := time.Now().Add(10 * time.Second); !done(); b.sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			b.Fatalf("never: %s", what)
		}
	}
}

// lamp waits for a lamp, and returns when it changed.
func (b *bench) lamp(s *radiocheck.Station, role board.Role, want bool) (since time.Time) {
	b.until(fmt.Sprint(s.Name, "'s ", role, " lamp is ", want), func() (on bool) {
		on, since = s.Board.Lit(role)
		return on == want
	})
	return since
}

// permitTone times presses that each set up a call with nine others.
func (b *bench) permitTone() {
	const presses, members = 30, 10
	fmt.Printf("Key press to grant and to permit tone, %d presses that each start a call of %d\n", presses, members)
	for _, onDemand := range []bool{true, false} {
		b.scope(func() {
			sip := b.startNode(b.TempDir(), planOf(members, 1, members, "hang-time: 100ms")).sip
			var crew []*radiocheck.Station
			for i := range members {
				crew = append(crew, b.station(sip, fmt.Sprint("u", i), document.PanelSettings{OnDemand: onDemand}))
			}
			var grants, tones []time.Duration
			for range presses {
				b.sleep(350*time.Millisecond + randomPhase())
				sounded := make(chan time.Time, 100)
				crew[0].Board.Listen(func(at time.Time, samples []int16) {
					if slices.Max(samples) > 100 && len(sounded) == 0 {
						sounded <- at
					}
				})
				pressed := time.Now()
				crew[0].Board.Hold(board.PTT, true)
				grants, tones = append(grants, b.lamp(crew[0], board.TransmitLamp, true).Sub(pressed)), append(tones, (<-sounded).Sub(pressed))
				crew[0].Board.Hold(board.PTT, false)
			}
			fmt.Printf("  %-16s grant: median %.1f ms, worst %.1f ms; tone: median %.1f ms, worst %.1f ms\n", map[bool]string{true: "on demand", false: "pre-established"}[onDemand],
				ms(quantile(grants, 0.5)), ms(slices.Max(grants)), ms(quantile(tones, 0.5)), ms(slices.Max(tones)))
		})
	}
}

// busyCall has the first of a group's members hold the floor. They are scripted,
// so that the load is on the node and not on the benchmark.
func (b *bench) busyCall(sip netip.AddrPort, group string, first, members int) *handset.Handset {
	crew := make([]*handset.Handset, members)
	for i := range crew {
		crew[i] = handset.New(b, sip, fmt.Sprint("u", first+i), domain)
		crew[i].Register(secret)
	}
	invite := crew[0].Call("prearranged", group, "mc_granted;mc_implicit_request")
	for _, h := range crew[1:] {
		h.Answer()
	}
	if ok := crew[0].Final(invite); ok.Status() != 200 {
		b.Fatalf("%v", ok)
	}
	return crew[0]
}

// talkers sends a packet for each handset added, every 20 ms, spread over that time.
func (b *bench) talkers() (add func(*handset.Handset)) {
	stop := make(chan struct{})
	var running sync.WaitGroup
	b.Cleanup(func() {
		close(stop)
		running.Wait()
	})
	return func(h *handset.Handset) {
		running.Go(func() {
			time.Sleep(randomPhase())
			packet, tick := h.Packet(0), time.NewTicker(20*time.Millisecond)
			defer tick.Stop()
			for to, _ := h.Peer(); ; {
				select {
				case <-stop:
					return
				case <-tick.C:
					_, _ = h.Audio.WriteToUDPAddrPort(packet, to)
				}
			}
		})
	}
}

// emergencies times the emergency key in one more group, beside 100 busy calls.
func (b *bench) emergencies() {
	const calls, members, hold = 100, 10, 100 * time.Millisecond
	sip := b.startNode(b.TempDir(), planOf((calls+1)*members, calls+1, members)).sip
	talk := b.talkers()
	for g := 1; g <= calls; g++ {
		talk(b.busyCall(sip, fmt.Sprint("g", g), g*members, members))
	}
	settings := document.PanelSettings{Hold: hold}
	talker, victim := b.station(sip, "u1", settings), b.station(sip, "u2", settings)
	commander := must(client.Start(client.Config{Login: login(sip, "u0"), Groups: []string{"g0"}, Notify: func(client.Event) {}, Log: slog.New(slog.DiscardHandler)}))
	b.Cleanup(commander.Close)
	measure := func(trials int, takeFloor, leaveFloor func()) (times []time.Duration) {
		for range trials {
			takeFloor()
			b.sleep(50*time.Millisecond + randomPhase())
			pressed := time.Now()
			victim.Board.Hold(board.EmergencyKey, true)
			times = append(times, b.lamp(victim, board.TransmitLamp, true).Sub(pressed)-hold)
			victim.Board.Hold(board.EmergencyKey, false)
			leaveFloor()
			b.sleep(50 * time.Millisecond)
			commander.Cancel()
			b.lamp(victim, board.AlarmLamp, false)
			b.lamp(victim, board.TransmitLamp, false)
			b.lamp(talker, board.ReceiveLamp, false)
		}
		return times
	}
	obeying := measure(200, func() {
		talker.Board.Hold(board.PTT, true)
		b.lamp(talker, board.TransmitLamp, true)
	}, func() { talker.Board.Hold(board.PTT, false) })

	deaf := handset.New(b, sip, "u3", domain)
	deaf.Register(secret)
	deaf.Answer()
	ignoring := measure(10, func() {
		deaf.Signal(handset.Request, "")
		deaf.Signalled(handset.Granted)
		deaf.Speak(0)
	}, func() {
		deaf.Answer()
		deaf.Signal(handset.Release, "")
		b.sleep(50 * time.Millisecond)
		commander.Cancel()
		deaf.Answer()
	})
	fmt.Printf("From the end of the emergency key's hold time to the grant, beside %d busy calls of %d\n", calls, members)
	fmt.Printf("  a talker who obeys the revoke, %d times: median %.1f ms, worst %.1f ms\n", len(obeying), ms(quantile(obeying, 0.5)), ms(slices.Max(obeying)))
	aim("99th percentile in ms", ms(quantile(obeying, 0.99)), 50)
	aim(fmt.Sprintf("one who ignores it, worst of %d in ms", len(ignoring)), ms(slices.Max(ignoring)), ms(floor.UrgentGrace)+50)
}
