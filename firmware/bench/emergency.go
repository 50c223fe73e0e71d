package main

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/document"
	"keyup/firmware/e2e/handset"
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

// emergencies times the emergency key in one more group, beside 100 busy calls.
func (b *bench) emergencies() {
	const hold = 100 * time.Millisecond
	n, _, _ := b.busyNode()
	sip := n.sip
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
	fmt.Printf("From the end of the emergency key's hold time to the grant, beside %d busy calls of %d\n", busyCalls, busyMembers)
	fmt.Printf("  a talker who obeys the revoke, %d times: median %.1f ms, worst %.1f ms\n", len(obeying), ms(quantile(obeying, 0.5)), ms(slices.Max(obeying)))
	aim("99th percentile in ms", ms(quantile(obeying, 0.99)), 50)
	aim(fmt.Sprintf("one who ignores it, worst of %d in ms", len(ignoring)), ms(slices.Max(ignoring)), ms(floor.UrgentGrace)+50)
}
