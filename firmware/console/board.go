package console

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"sync"
	"time"

	"keyup/firmware/access"
	"keyup/firmware/document"
	"keyup/firmware/incident"
	"keyup/firmware/mcptt"
	"keyup/firmware/monitor"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/link"
)

const (
	// The calls never tell the console of a change: it looks, so often.
	lookTime = 100 * time.Millisecond
	// beatTime is how often the board is sent anyway, with the node's health anew.
	beatTime = 2 * time.Second
	// A console that takes nothing for so long is dropped.
	stallTime = 10 * time.Second

	maxStreams = 64
	// What is beyond these is only counted.
	maxGroups, maxPresent = 200, 100
)

type board struct {
	Now     time.Time       `json:"now"`
	Domain  string          `json:"domain"`
	Groups  []boardGroup    `json:"groups"`
	More    int             `json:"more_groups,omitempty"`
	Patches []boardPatch    `json:"patches"`
	Alarms  []monitor.Shown `json:"alarms"`
	LastLog uint64          `json:"last_entry"`
	Health  any             `json:"health,omitempty"`
}

type boardGroup struct {
	incident.Party
	Talkers      []talker         `json:"talkers"`
	Queue        []incident.Party `json:"queue"`
	Present      []incident.Party `json:"present"`
	PresentCount int              `json:"present_count"`
	Members      int              `json:"member_count"`
	Recorded     bool             `json:"recorded,omitempty"`
	Disabled     bool             `json:"disabled,omitempty"`
	Protected    bool             `json:"protected,omitempty"`
	OpenTo       []string         `json:"open_to,omitempty"`
	Patch        string           `json:"patch,omitempty"`
}

type talker struct {
	incident.Party
	Alias incident.Party `json:"alias,omitzero"`
}

// facts are what a board is made of. Most stay the very same until they change, and
// are then quick to compare.
type facts struct {
	set     *document.Set
	floors  map[string]*controlling.Floor
	present map[string][]string
	alarms  []monitor.Alarm
	peers   []link.Status
	last    uint64
	health  any
}

// boardCache makes one board for all consoles.
type boardCache struct {
	mu                  sync.Mutex
	facts               facts
	text                []byte
	lookedAt, writtenAt time.Time
	health              any
	askedAt             time.Time
}

// currentBoard never waits for the node's health, which must not hold an alarm back.
func (c *Console) currentBoard(fresh bool) []byte {
	b := &c.board
	b.mu.Lock()
	defer b.mu.Unlock()
	if !fresh && time.Since(b.lookedAt) < lookTime/2 {
		return b.text
	}
	if b.lookedAt = time.Now(); time.Since(b.askedAt) >= beatTime {
		b.askedAt = b.lookedAt
		go func() {
			health := c.Health()
			b.mu.Lock()
			defer b.mu.Unlock()
			b.health = health
		}()
	}
	now := facts{c.Library.Current(), c.Calls.Floors(), c.Calls.Present(), c.Monitor.Alarms(), c.Links.Status(), c.Incidents.Last(), b.health}
	if now.set != b.facts.set || !reflect.DeepEqual(now, b.facts) || time.Since(b.writtenAt) >= beatTime {
		b.facts, b.writtenAt = now, b.lookedAt
		b.text, _ = json.Marshal(now.board()) // of text and finite numbers alone
	}
	return b.text
}

func (f facts) board() board {
	b := board{Now: time.Now().UTC(), Domain: f.set.Domain, Groups: []boardGroup{}, Alarms: []monitor.Shown{}, LastLog: f.last, Health: f.health}
	for i, a := range f.alarms {
		if !slices.ContainsFunc(f.alarms[:i], func(earlier monitor.Alarm) bool { return earlier.Same(a, f.set) }) {
			b.Alarms = append(b.Alarms, a.Show(f.set))
		}
	}
	ids := slices.DeleteFunc(slices.Sorted(maps.Keys(f.set.Groups)), func(id string) bool { return f.set.Groups[id].IsPatch() || f.set.Groups[id].PreconfiguredOnly })
	for _, id := range f.shown(ids) {
		g, floor, present := f.set.Groups[id], cmp.Or(f.floors[id], &controlling.Floor{}), f.present[id]
		talkers := []talker{}
		for _, t := range floor.Talkers {
			talkers = append(talkers, talker{monitor.Party(f.set, t.User), monitor.Party(f.set, t.Alias)})
		}
		b.Groups = append(b.Groups, boardGroup{
			Party: monitor.Party(f.set, id), Talkers: talkers, Queue: parties(f.set, floor.Queue),
			Present: parties(f.set, present[:min(len(present), maxPresent)]), PresentCount: len(present), Members: len(g.Members), Recorded: g.Record, Disabled: g.Disabled,
			Patch: mcptt.Name(g.Into, f.set.Domain), Protected: f.set.Protects(g), OpenTo: f.openTo(g),
		})
	}
	b.More, b.Patches = len(ids)-len(b.Groups), f.patches()
	return b
}

func parties(set *document.Set, ids []string) []incident.Party {
	all := make([]incident.Party, len(ids))
	for i, id := range ids {
		all[i] = monitor.Party(set, id)
	}
	return all
}

// openTo is where a group's protection ends on this node: at its own gateways and recorder,
// and at those of the groups that it is patched to.
func (f facts) openTo(g *document.Group) (ends []string) {
	for _, id := range append([]string{g.ID}, g.Constituents...) {
		if g := f.set.Groups[id]; f.set.Protects(g) {
			if ends = append(ends, f.set.GatewaysOf(g)...); g.Record {
				ends = append(ends, "recorder")
			}
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(ends)))
}

// shown groups are in a fixed order, so that none moves under a finger. Of too many,
// those in a call come first, and then those with anybody present.
func (f facts) shown(ids []string) []string {
	if len(ids) > maxGroups {
		use := func(id string) int { return min(len(f.present[id]), 1) + map[bool]int{true: 2}[f.floors[id] != nil] }
		slices.SortStableFunc(ids, func(a, b string) int { return use(b) - use(a) })
		ids = slices.Sorted(slices.Values(ids[:maxGroups]))
	}
	return ids
}

func (c *Console) getBoard(x exchange) error { return x.send("application/json", c.currentBoard(true)) }

// streamBoard sends whole boards as server-sent events, so a slow console only skips some.
func (c *Console) streamBoard(x exchange) error {
	select {
	case c.streams <- struct{}{}:
		defer func() { <-c.streams }()
	default:
		return refuse(http.StatusServiceUnavailable, "%d consoles are open already", maxStreams)
	}
	x.set("Content-Type", "text/event-stream")
	control := http.NewResponseController(x.ResponseWriter)
	_ = control.SetReadDeadline(time.Time{})
	for sent := []byte(nil); c.still(x.Visitor, access.Watch) && x.Context().Err() == nil; time.Sleep(lookTime) {
		if now := c.currentBoard(false); sent == nil || &now[0] != &sent[0] {
			_, sent = control.SetWriteDeadline(time.Now().Add(stallTime)), now
			if fmt.Fprintf(x.ResponseWriter, "data: %s\n\n", now); control.Flush() != nil {
				break
			}
		}
	}
	return nil
}

func (c *Console) alarmOf(x exchange) (monitor.Alarm, error) {
	for _, a := range c.Monitor.Alarms() {
		if strconv.FormatUint(a.Number, 10) == x.PathValue("number") {
			return a, nil
		}
	}
	return monitor.Alarm{}, refuse(http.StatusNotFound, "that alarm is over, or has changed")
}

func (c *Console) acknowledge(x exchange) error {
	a, err := c.alarmOf(x)
	if err != nil {
		return err
	}
	c.Monitor.Acknowledge(a, x.User)
	return x.done()
}

func (c *Console) cancel(x exchange) error {
	a, err := c.alarmOf(x)
	if err != nil {
		return err
	}
	if !c.Calls.Cancel(a.Group, a.User, x.User) {
		return refuse(http.StatusForbidden, "this user lacks the right to cancel that")
	}
	return x.done()
}

func (c *Console) cutOff(x exchange) error {
	var asked struct{ Talker string }
	if err := x.read(&asked); err != nil {
		return err
	}
	domain := c.Library.Current().Domain
	group, talker := mcptt.ID(x.PathValue("id"), domain), mcptt.ID(asked.Talker, domain)
	if !c.Calls.CutOff(group, talker) {
		return refuse(http.StatusConflict, "%.60q does not have the floor there", asked.Talker)
	}
	c.Monitor.Note(incident.CutOff, x.User, group, monitor.Party(c.Library.Current(), talker).String())
	return x.done()
}
