package main

import (
	"fmt"
	"time"
)

// plans times the whole start of a node: reading the plan, writing its documents
// to both database files, and listening. A restart reads and checks them again.
func (b *bench) plans() {
	const users, groups, members, rounds = 1000, 200, 25, 5
	var loads, restarts [2][]time.Duration
	for range rounds {
		for size, factor := range []int{1, 10} {
			plan, dir := planOf(factor*users, factor*groups, members), b.TempDir()
			for _, times := range []*[]time.Duration{&loads[size], &restarts[size]} {
				b.scope(func() {
					start := time.Now()
					b.startNode(dir, plan)
					*times = append(*times, time.Since(start))
				})
			}
		}
	}
	median := func(times []time.Duration) float64 { return quantile(times, 0.5).Seconds() }
	fmt.Printf("A plan with %d members in each group, from exec to listening; median of %d\n", members, rounds)
	for size, factor := range []int{1, 10} {
		fmt.Printf("  %6d users, %5d groups: first load %.2f s, restart %.2f s\n", factor*users, factor*groups, median(loads[size]), median(restarts[size]))
	}
	aim("first load of the smaller, in seconds", median(loads[0]), 2)
	aim("first load of the larger, to the smaller", median(loads[1])/median(loads[0]), 12)
}
