// Package location keeps where the users and the node were last known to be, and which
// areas that puts each user in (TS 24.379 13). It sees no SIP.
package location

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
)

const (
	// margin is how many metres outside an area one must be to have left it. A receiver
	// that stands on the line wanders about that much.
	margin = 10

	defaultInterval, defaultDistance = 30 * time.Second, 25
	leastInterval                    = 5 * time.Second
)

// An Area is an emergency alert area, by its name, or else a group's.
type Area struct{ Name, Group string }

// A Crossing is a user's way into an area, or out of it.
type Crossing struct {
	Area
	User   string
	Inside bool
}

// A Fix never changes once it is made. The zero Fix is none.
type Fix struct {
	Position *mcptt.Position
	At       time.Time
	Areas    []Area
}

// A Tracker may be used from any goroutine. A user's fix outlasts the log-on: where a
// radio fell silent is where to look.
type Tracker struct {
	// Crossed must be set, and must not block.
	Crossed func(Crossing)

	mu    sync.Mutex
	fixes map[string]Fix
	own   Fix
}

// Reporting is what clients are to be told. It is zero if the plan has no use for positions.
func Reporting(set *document.Set) mcptt.Reporting {
	if set.Location == nil && set.AlertAreas == nil && !slices.ContainsFunc(slices.Collect(maps.Values(set.Groups)), func(g *document.Group) bool { return g.Areas != nil }) {
		return mcptt.Reporting{}
	}
	l := cmp.Or(set.Location, &document.Location{})
	period := cmp.Or(l.Interval, defaultInterval)
	return mcptt.Reporting{Least: min(period, leastInterval), Period: period, PeriodTrigger: "period", Distance: cmp.Or(l.Distance, defaultDistance), DistanceTrigger: "distance"}
}

// Report takes a position of one of the node's own users.
func (t *Tracker) Report(set *document.Set, user *document.Profile, p *mcptt.Position) Fix {
	t.mu.Lock()
	defer t.mu.Unlock()
	was, now := t.fixes[user.ID], Fix{Position: p, At: time.Now()}
	weigh := func(area Area, shapes ...mcptt.Area) {
		had := slices.Contains(was.Areas, area)
		inside := slices.ContainsFunc(shapes, func(a mcptt.Area) bool { return a.Outside(p) == 0 || had && a.Outside(p) < margin })
		if inside {
			now.Areas = append(now.Areas, area)
		}
		if inside != had {
			t.Crossed(Crossing{area, user.ID, inside})
		}
	}
	for _, a := range set.AlertAreas {
		weigh(Area{Name: a.Name}, a.Area)
	}
	for _, id := range user.Groups {
		if g := set.Groups[id]; g != nil && g.Areas != nil {
			weigh(Area{Group: id}, g.Areas...)
		}
	}
	if t.fixes == nil {
		t.fixes = map[string]Fix{}
	}
	t.fixes[user.ID] = now
	return now
}

// Update forgets the users who have left the plan.
func (t *Tracker) Update(set *document.Set) {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.fixes, func(user string, _ Fix) bool { return set.Profiles[user] == nil })
}

// Of returns a user's last.
func (t *Tracker) Of(user string) Fix {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.fixes[user]
}

// Move takes the node's own position, or with nil forgets it.
func (t *Tracker) Move(p *mcptt.Position) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.own = Fix{Position: p, At: time.Now()}
}

// Own returns the node's last.
func (t *Tracker) Own() Fix {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.own
}
