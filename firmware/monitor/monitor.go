// Package monitor follows the calls and the documents for those outside them: it
// writes the incident log, feeds the gateways, and keeps the console's alarms.
package monitor

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/incident"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/firmware/plan"
	"keyup/firmware/server/controlling"
	"keyup/media/protect"
)

// maxChanges is how many lines of one edit are logged. A first plan has thousands.
const maxChanges = 200

// A Monitor is the controlling function's Observer. Its lock guards only memory.
type Monitor struct {
	// Keys must be set before a protected group's first call.
	Keys func(*document.Group) *protect.Speech

	log     *incident.Log
	library *document.Library
	edits   *loop.Loop // comparing documents takes time
	feeding sync.WaitGroup
	granted atomic.Uint64

	mu     sync.Mutex
	bursts map[string]*burst // by session
	alarms []Alarm           // the oldest first
	raised uint64            // from a random start, so that a number from before a restart finds nothing
}

// New returns a monitor that already follows the library.
func New(log *incident.Log, library *document.Library, faults *slog.Logger) *Monitor {
	m := &Monitor{log: log, library: library, bursts: map[string]*burst{}, raised: uint64(rand.Uint32())}
	m.edits = loop.Start(func(err error) { faults.Error("a change was not logged", "error", err) })
	m.limit(library.Current())
	library.Watch(m.limit)
	library.Audit(func(by string, old, now *document.Set) { m.edits.Post(func() { m.edited(by, old, now) }) })
	return m
}

// Close waits for what is yet to be logged. The calls must have ended.
func (m *Monitor) Close() {
	m.edits.Stop()
	<-m.edits.Done()
	m.feeding.Wait()
}

func (m *Monitor) limit(set *document.Set) {
	if set.RecordingLimit == 0 {
		m.log.LimitRecordings(incident.DefaultRecordingLimit)
	} else {
		m.log.LimitRecordings(int64(set.RecordingLimit) << 20)
	}
}

// Party names a user or a group as people know it. Any other text stands for itself.
func Party(set *document.Set, id string) incident.Party {
	p := incident.Party{ID: mcptt.Name(id, set.Domain)}
	if user := set.Profiles[id]; user != nil {
		p.Name = user.Name
	} else if group := set.Groups[id]; group != nil {
		p.Name = group.Name
	} else if peer := set.PeerOf(id); peer != nil {
		p.Name = mcptt.Name(id, peer.Domain) + " (" + peer.Domain + ")"
	}
	if claimed := controlling.Unvouched(id); claimed != id {
		p.Name = claimed + ", by the word of " + document.DomainOf(id)
	}
	return p
}

// Note adds an entry to the log. from and to are IDs, and may be empty.
func (m *Monitor) Note(kind incident.Kind, from, to, text string) {
	set := m.library.Current()
	m.log.Add(incident.Entry{Kind: kind, From: Party(set, from), To: Party(set, to), Text: text})
}

func (m *Monitor) edited(by string, old, now *document.Set) {
	for _, e := range Changes(by, old, now) {
		m.log.Add(e)
	}
}

// Changes are the entries that tell of an edit.
func Changes(by string, old, now *document.Set) (entries []incident.Entry) {
	lines := plan.Preview(old, now)
	if more := len(lines) - maxChanges; more > 0 {
		lines = append(lines[:maxChanges], fmt.Sprintf("and %d more changes", more))
	}
	for _, line := range lines {
		entries = append(entries, incident.Entry{Kind: incident.Change, Time: time.Now(), From: Party(old, by), Text: line})
	}
	return entries
}

// CallStarted implements controlling.Observer.
func (m *Monitor) CallStarted(call controlling.Parties) {
	m.Note(incident.CallStarted, call.Caller, call.Group+call.Callee, "")
}

// CallEnded implements controlling.Observer.
func (m *Monitor) CallEnded(call controlling.Parties, why string) {
	m.Note(incident.CallEnded, call.Caller, call.Group+call.Callee, why)
}
