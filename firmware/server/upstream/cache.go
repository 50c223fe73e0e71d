// Package upstream keeps copies of the groups that other servers own (TS 24.379
// 6.3.5.2). The copies lie in the library like any group, so calls need no link.
package upstream

import (
	"cmp"
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/storage"
)

const (
	agesKey = "cache-ages"
	// saveTime is how much of an age a power cut can lose. Each save wears the card.
	saveTime = 5 * time.Minute
	// firstPlausibleYear tells a clock that was set from one that starts in 1970.
	firstPlausibleYear = 2026
)

// A Status is how one of an upstream's groups stands.
type Status struct {
	Group   string `json:"group"`
	Domain  string `json:"upstream"`
	Cached  bool   `json:"cached"`
	Current bool   `json:"current"` // the upstream is in reach, and has nothing newer
	// Age is the seconds since it last was. Time switched off counts only if the
	// clock was set, so the true age may be greater.
	Age     int    `json:"age_seconds"`
	Problem string `json:"problem,omitempty"`
}

// A Cache may be used from any goroutine.
type Cache struct {
	library *document.Library
	store   *storage.Store
	log     *slog.Logger
	changed <-chan struct{} // the documents
	unsaved chan struct{}   // the standing of a group
	started chan struct{}   // is closed once there are servers

	mu       sync.Mutex
	servers  map[string]*server // by domain
	standing map[string]standing
}

type standing struct {
	problem string    // empty while the copy is current
	since   time.Time // when it last was
}

// ages is the stored record. Monotonic time ends with the process, so ages are
// kept as durations, and the date only bridges the time switched off.
type ages struct {
	Saved   time.Time        `json:"saved"`
	Seconds map[string]int64 `json:"seconds"`
}

func (a ages) at(now time.Time) map[string]standing {
	var off time.Duration
	if a.Saved.Year() >= firstPlausibleYear {
		off = max(0, now.Sub(a.Saved))
	}
	standings := map[string]standing{}
	for group, seconds := range a.Seconds {
		standings[group] = standing{notReached, now.Add(-off - time.Duration(seconds)*time.Second)}
	}
	return standings
}

const notReached = "the upstream has not been reached since the start"

// New returns a cache that is idle until Run.
func New(library *document.Library, store *storage.Store, log *slog.Logger) *Cache {
	var stored ages
	_ = json.Unmarshal(store.Records()[agesKey], &stored) // absent at first
	return &Cache{
		library: library, store: store, log: log, changed: library.Changes(), unsaved: make(chan struct{}, 1), started: make(chan struct{}),
		servers: map[string]*server{}, standing: stored.at(time.Now()),
	}
}

// Run keeps a link to each upstream of the documents, until ctx ends.
func (c *Cache) Run(ctx context.Context) {
	saving := time.NewTicker(saveTime)
	defer saving.Stop()
	c.follow(c.library.Current().Upstreams)
	for close(c.started); ctx.Err() == nil; {
		select {
		case <-c.changed:
			c.follow(c.library.Current().Upstreams)
		case <-c.unsaved:
			c.save()
		case <-saving.C:
			c.follow(c.library.Current().Upstreams)
			c.save()
		case <-ctx.Done():
		}
	}
	c.follow(nil)
	c.save()
}

// follow is for Run alone, which is therefore free to read c.servers unlocked.
func (c *Cache) follow(upstreams []document.Upstream) {
	servers := map[string]*server{}
	for domain, s := range c.servers {
		if slices.ContainsFunc(upstreams, func(u document.Upstream) bool { return reflect.DeepEqual(u, s.Upstream) }) {
			servers[domain] = s
		} else {
			s.close()
		}
	}
	for _, u := range upstreams {
		if servers[u.Domain] != nil {
			continue
		}
		if s, err := connect(c, u); err == nil {
			servers[u.Domain] = s
		} else {
			c.log.Error("no socket for an upstream", "upstream", u.Domain, "cause", err)
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.servers = servers
}

func (c *Cache) save() {
	record := ages{Saved: time.Now(), Seconds: map[string]int64{}}
	for _, s := range c.Status() {
		if s.Cached {
			record.Seconds[s.Group] = int64(s.Age)
		}
	}
	if len(record.Seconds) > 0 {
		text, _ := json.Marshal(record)
		c.store.Keep(storage.Records{agesKey: text})
	}
}

// note records a group's problem, or that it has none. It logs only a change.
func (c *Cache) note(group, problem string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	was, known := c.standing[group]
	now := standing{problem, was.since}
	if was.problem == "" {
		now.since = time.Now()
	}
	if c.standing[group] = now; known && (problem == "") == (was.problem == "") && was.problem != notReached {
		return
	}
	if problem == "" {
		c.log.Info("a cached group is current", "group", group)
	} else {
		c.log.Warn("a group cannot be had from its upstream", "group", group, "cause", problem)
	}
	select {
	case c.unsaved <- struct{}{}:
	default:
	}
}

// wanted lists the groups to keep current: those of the plan, and those called.
func wanted(set *document.Set, u document.Upstream) []string {
	groups := slices.Clone(u.Groups)
	for _, id := range slices.Sorted(maps.Keys(set.Cached)) {
		if set.Cached[id] == u.Domain && !slices.Contains(groups, id) {
			groups = append(groups, id)
		}
	}
	return groups
}

// Status lists the groups of all upstreams.
func (c *Cache) Status() (all []Status) {
	set := c.library.Current()
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, u := range set.Upstreams {
		for _, id := range wanted(set, u) {
			standing, known := c.standing[id]
			s := Status{Group: id, Domain: u.Domain, Cached: set.Cached[id] != ""}
			if s.Current = s.Cached && known && standing.problem == ""; !s.Current {
				s.Problem = cmp.Or(standing.problem, notReached)
			}
			if s.Cached && known && !s.Current {
				s.Age = int(time.Since(standing.since).Seconds())
			}
			all = append(all, s)
		}
	}
	return all
}

// Retrieve is a participating.Retriever.
func (c *Cache) Retrieve(group string, done func(*mcptt.Refusal)) {
	select {
	case <-c.started:
	default: // a caller has been quicker than Run
		go func() {
			<-c.started
			c.Retrieve(group, done)
		}()
		return
	}
	c.mu.Lock()
	s := c.servers[c.library.Current().UpstreamOf(group)]
	c.mu.Unlock()
	if s == nil || !s.loop.Post(func() { s.retrieve(group, done) }) {
		done(mcptt.GroupDocumentUnavailable.Refusal())
	}
}
