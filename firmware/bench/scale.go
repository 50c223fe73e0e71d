package main

import (
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"time"

	"keyup/firmware/e2e/rig"
	"keyup/firmware/incident"
)

// A cost is what a job has taken in each round.
type cost struct {
	times []time.Duration
	mb    []float64
}

func (c *cost) add(t rig.T, began time.Time, n node) {
	c.times, c.mb = append(c.times, time.Since(began)), append(c.mb, rig.PeakMB(t, n.pid))
}

func (c *cost) seconds() float64 { return quantile(c.times, 0.5).Seconds() }

func tenfold(what string, costs [2]cost) {
	small, large := costs[0], costs[1]
	fmt.Printf("  %s: %.2f s and %.0f MB; ten times as much: %.2f s and %.0f MB\n", what, small.seconds(), slices.Max(small.mb), large.seconds(), slices.Max(large.mb))
	aim("  the ratio of the times", large.seconds()/small.seconds(), 10)
	aim("  of the memory", slices.Max(large.mb)/slices.Max(small.mb), 10)
}

// plans times the whole start of a node: reading the plan, writing its documents
// to both database files, and listening. A restart reads and checks them again.
func (b *bench) plans() {
	const users, groups, members, rounds = 1000, 200, 25, 5
	var loads, restarts [2]cost
	for range rounds {
		for size, factor := range []int{1, 10} {
			plan, dir := planOf(factor*users, factor*groups, members), b.TempDir()
			for _, c := range []*cost{&loads[size], &restarts[size]} {
				b.scope(func() { c.add(b, time.Now(), b.startNode(dir, plan)) })
			}
		}
	}
	fmt.Printf("A plan of %d users and %d groups of %d, from exec to listening; median of %d\n", users, groups, members, rounds)
	tenfold("first load", loads)
	tenfold("restart", restarts)
}

// logs times a start and the export of the whole incident log.
func (b *bench) logs() {
	const entries, rounds = 8000, 5
	var exports [2]cost
	for size, factor := range []int{1, 10} {
		dir := b.TempDir()
		check(os.Mkdir(dir+"/data", 0o700))
		for range factor * entries / 1000 { // a thousand at a time, which its queue holds
			log := incident.Open(dir+"/data/incident", slog.New(slog.DiscardHandler))
			for range 1000 {
				log.Add(incident.Entry{Kind: incident.Burst, From: incident.Party{ID: "u1", Name: "User 1"}, To: incident.Party{ID: "g0"}, Milliseconds: 3000})
			}
			log.Close()
		}
		for range rounds {
			b.scope(func() {
				began, n := time.Now(), b.startNode(dir, planOf(2, 1, 2))
				if lines := strings.Count(n.web.LogIn(b, "u0", secret).Gets(200, "GET /api/log.csv", "").Body, "\n"); lines < factor*entries {
					b.Fatalf("the log has only %d lines", lines)
				}
				exports[size].add(b, began, n)
			})
		}
	}
	fmt.Printf("A log of %d entries; median of %d\n", entries, rounds)
	tenfold("start and export", exports)
}
