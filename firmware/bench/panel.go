package main

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/document"
	"keyup/firmware/radiocheck"
	"keyup/hal/sound"
)

// randomPhase is needed because real sound cards and hands are not in step.
func randomPhase() time.Duration { return rand.N(20 * time.Millisecond) }

func login(sip netip.AddrPort, user string) client.Login {
	return client.Login{Node: sip, User: user, Hash: func(name, domain string) string { return document.HashSecret(name, domain, secret) }}
}

func (b *bench) station(sip netip.AddrPort, user string, settings document.PanelSettings) *radiocheck.Station {
	b.sleep(randomPhase())
	s := must(radiocheck.NewStation(user, login(sip, user), []string{"g0"}, settings, slog.New(slog.DiscardHandler)))
	b.Cleanup(s.Panel.Close)
	check(s.AwaitReady(context.Background()))
	return s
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

// mouthToEar uses new panels for each round. Its first press sets a call up and meets jitter
// buffers that have yet to learn, and by its third they have. The codec blurs the start of any
// speech, so in the second press the talker waits, and what is lost even then is taken off.
func (b *bench) mouthToEar() {
	const rounds, stations = 10, 4
	sip := b.startNode(b.TempDir(), planOf(stations, 1, stations)).sip
	phrase := radiocheck.Phrase()
	speech := radiocheck.Speech(sound.Clip{Rate: phrase.Rate, Samples: phrase.Samples[:phrase.Rate]})
	var delays [3][]time.Duration
	var clipped [3]time.Duration
	said := [3]sound.Clip{speech, {Rate: speech.Rate, Samples: append(make([]int16, speech.Rate*3/10), speech.Samples...)}, speech}
	for range rounds {
		b.scope(func() {
			crew := make([]*radiocheck.Station, stations)
			for i := range crew {
				crew[i] = b.station(sip, fmt.Sprint("u", i), document.PanelSettings{})
			}
			for press := range delays {
				turn := must(crew[0].Talk(context.Background(), said[press], crew[1:]...))
				for _, h := range turn.Heard {
					delays[press] = append(delays[press], h.MouthToEar)
					clipped[press] = max(clipped[press], onset(h.Sound)-h.MouthToEar-onset(said[press]))
					if h.Frames != turn.Frames {
						b.Fatalf("%d of %d frames were heard", h.Frames, turn.Frames)
					}
				}
			}
		})
	}
	fmt.Printf("Simulated boards, %d rounds, %d listeners\n", rounds, stations-1)
	for _, press := range []int{0, 2} {
		aim(fmt.Sprintf("mouth to ear in ms, press %d: the median", press+1), ms(quantile(delays[press], 0.5)), 80)
		aim("  the worst", ms(slices.Max(delays[press])), 80)
	}
	atOnce := max(clipped[0], clipped[2])
	fmt.Printf("  the first word's start is late by at most %.1f ms if it comes with the press, and %.1f ms after a wait\n", ms(atOnce), ms(clipped[1]))
	aim("access delay in whole ms", math.Round(max(0, ms(atOnce-clipped[1]))), 0)
}

// onset is when a sound first gets loud.
func onset(c sound.Clip) time.Duration {
	at := slices.IndexFunc(c.Samples, func(s int16) bool { return s > 1000 || s < -1000 })
	return sound.Clip{Rate: c.Rate, Samples: c.Samples[:max(0, at)]}.Duration()
}
