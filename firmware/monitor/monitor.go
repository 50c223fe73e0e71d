// Package monitor follows the calls and the documents for those outside them: it
// writes the incident log, feeds the gateways, and keeps the console's alarms.
package monitor

import (
	"cmp"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/incident"
	"keyup/firmware/mcptt"
	"keyup/firmware/plan"
	"keyup/firmware/server/alias"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/location"
	"keyup/media/protect"
)

// maxChanges is how many lines of one edit are logged. A first plan has thousands.
const maxChanges = 200

// A Monitor is the controlling function's Observer. Its lock guards only memory.
type Monitor struct {
	// Keys must be set before a protected group's first call.
	Keys func(*document.Group) *protect.Speech

	log        *incident.Log
	library    *document.Library
	faults     *slog.Logger
	feeding    sync.WaitGroup
	granted    atomic.Uint64
	replayable atomic.Int64

	mu     sync.Mutex
	talks  map[string]*talk // by session
	alarms []Alarm          // the oldest first
	raised uint64           // from a random start, so that a number from before a restart finds nothing
}

// New returns a monitor that already follows the library.
func New(log *incident.Log, library *document.Library, faults *slog.Logger) *Monitor {
	m := &Monitor{log: log, library: library, faults: faults, talks: map[string]*talk{}, raised: uint64(rand.Uint32())}
	m.limit(library.Current())
	library.Watch(m.limit)
	library.Audit(m.edited)
	return m
}

// Close waits for what is yet to be logged. The calls must have ended.
func (m *Monitor) Close() { m.feeding.Wait() }

func (m *Monitor) limit(set *document.Set) {
	if set.RecordingLimit == 0 {
		m.log.LimitRecordings(incident.DefaultRecordingLimit)
	} else {
		m.log.LimitRecordings(int64(set.RecordingLimit) << 20)
	}
}

// Party names a user, a group or an alias as people know it. Any other text stands for itself.
func Party(set *document.Set, id string) incident.Party {
	p := incident.Party{ID: mcptt.Name(id, set.Domain)}
	if user := set.Profiles[id]; user != nil {
		p.Name = user.Name
	} else if group := set.Groups[id]; group != nil {
		p.Name = group.Name
	} else if alias := set.Alias(id); alias != nil {
		p.Name = alias.Name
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
	defer func() {
		if cause := recover(); cause != nil { // the edit is saved, and must still come into force
			m.faults.Error("a change was not logged", "panic", cause)
		}
	}()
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
	var text string
	if call.Listener != "" {
		text = "asked for by " + Party(m.library.Current(), call.Caller).Label()
	} else if call.Callee == "" && call.Called != nil {
		set, names := m.library.Current(), []string{}
		for _, user := range call.Called {
			names = append(names, Party(set, user).Label())
		}
		text = "to the first to answer of " + strings.Join(names, ", ")
	}
	m.noteCall(incident.CallStarted, call, text)
}

// CallEnded implements controlling.Observer.
func (m *Monitor) CallEnded(call controlling.Parties, why string) {
	if call.Listener != "" {
		why = "ended, since " + why
	}
	m.noteCall(incident.CallEnded, call, why)
}

// noteCall logs ambient listening as a kind that no full queue gives up, from the listener.
func (m *Monitor) noteCall(kind incident.Kind, call controlling.Parties, text string) {
	switch call.Listener {
	case "":
		m.Note(kind, call.Caller, call.Group+call.Callee, text)
	case call.Caller:
		m.Note(incident.Ambient, call.Caller, call.Callee, text)
	default:
		m.Note(incident.Ambient, call.Callee, call.Caller, text)
	}
}

// AliasChanged logs who has come to hold a functional alias, or no longer does.
func (m *Monitor) AliasChanged(c alias.Change) {
	text := map[bool]string{true: "taken up", false: "given up"}[c.Holds]
	if c.By != c.User && c.By != "" {
		text += ", by the act of " + Party(m.library.Current(), c.By).Label()
	}
	m.Note(incident.Alias, c.User, c.Alias, text)
}

// Crossed logs a user's way into an area, or out of it.
func (m *Monitor) Crossed(c location.Crossing) {
	m.Note(incident.Area, c.User, c.Group, map[bool]string{true: "entered ", false: "left "}[c.Inside]+cmp.Or(c.Name, "the group's area"))
}
