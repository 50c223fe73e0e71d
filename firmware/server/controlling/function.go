// Package controlling is the controlling MCPTT function: it admits clients to
// calls, keeps the groups' emergencies, and runs each call on a goroutine of its
// own. It sees legs, and no SIP. Clause numbers refer to TS 24.379.
package controlling

import (
	"cmp"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/emergency"
	"keyup/media/floor"
	"keyup/media/quota"
	"keyup/media/relay"
	"keyup/media/udp"
)

// defaultMaxCalls is five times the load that the node is meant for.
const defaultMaxCalls = 500

// Config is what the function needs from its node.
type Config struct {
	IP       netip.Addr // for floor control
	Relay    *relay.Relay
	MaxCalls int // zero is the default
	Log      *slog.Logger
	// Standing is what Conditions returned before the last stop.
	Standing map[string]emergency.Condition
	// Changed, which must not block, says that Conditions has.
	Changed  func()
	Observer Observer
	Network  Network
	// Alias gives the functional alias that a user talks as in a group, or "". It must not block.
	Alias func(user, group, wanted string) string
}

// Stats is a count of calls now, and of floor datagrams dropped since the start.
type Stats struct {
	Calls          int
	FloorMalformed uint64
	FloorRefused   uint64 // from no participant
	FloorUnproved  uint64 // in a protected call: in the clear, altered or replayed
	FloorExcess    uint64
}

// A Function may be used from any goroutine, and never blocks on a call.
type Function struct {
	config  Config
	running sync.WaitGroup

	floorMalformed, floorRefused, floorUnproved, floorExcess atomic.Uint64

	mu         sync.Mutex
	documents  *document.Set
	affiliated map[string]map[Client]bool // by group
	present    map[string][]string        // the same as users, where Present has made it
	calls      map[string]*call           // by group; a private call is its own
	sessions   map[string]*call
	conditions map[string]*standing // by group
	reached    map[string]bool      // peers
	edges      map[edge]*retelling  // those that are in reach
	closed     bool
}

// New returns a function with no calls.
func New(config Config, documents *document.Set) *Function {
	config.MaxCalls = cmp.Or(config.MaxCalls, defaultMaxCalls)
	f := &Function{
		config: config, documents: documents,
		affiliated: map[string]map[Client]bool{}, calls: map[string]*call{}, sessions: map[string]*call{},
		conditions: map[string]*standing{}, present: map[string][]string{}, reached: map[string]bool{},
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for group, condition := range config.Standing {
		condition.Version = 1
		f.commit(group, condition, nil)
	}
	f.reviewEdges()
	return f
}

// Stats returns the counts.
func (f *Function) Stats() Stats {
	f.mu.Lock()
	defer f.mu.Unlock()
	return Stats{len(f.calls), f.floorMalformed.Load(), f.floorRefused.Load(), f.floorUnproved.Load(), f.floorExcess.Load()}
}

// Await returns once each call, with its floor control, has come round to an event.
func (f *Function) Await() {
	f.mu.Lock()
	calls := slices.Collect(maps.Values(f.calls))
	f.mu.Unlock()
	for _, c := range calls {
		c.loop.Do(func() {})
	}
}

// ServeFloor reads a socket of floor control until it is closed, and holds each sender to its quota.
func (f *Function) ServeFloor(socket *udp.Socket, take func(datagram []byte, from netip.AddrPort)) {
	senders := quota.Floor()
	socket.Serve(floor.MaxDatagram, func(datagram []byte, from netip.AddrPort) {
		if senders.Allow(from, 1) {
			take(datagram, from)
		} else {
			f.floorExcess.Add(1)
		}
	})
}

// CountStranger counts a floor datagram on the trunk from no session.
func (f *Function) CountStranger() { f.floorRefused.Add(1) }

// Affiliate notes an affiliation. The client is told what stands in the group, and
// is invited into a call that is going on: late entry.
func (f *Function) Affiliate(group string, client Client) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.affiliated[group] == nil {
		f.affiliated[group] = map[Client]bool{}
	}
	f.affiliated[group][client] = true
	delete(f.present, group)
	f.tellStanding(group, client)
	if c := f.calls[group]; c != nil {
		c.post(func() { c.lateEntry(client) })
	} else if len(f.affiliated[group]) == 1 {
		for _, e := range f.edgesOf(group) {
			e.Tell(Notice{}) // the temporary group may be in a call
		}
	}
}

// Deaffiliate ends an affiliation, and the client's leg in the group's call.
func (f *Function) Deaffiliate(group string, client Client) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.present, group)
	if delete(f.affiliated[group], client); len(f.affiliated[group]) == 0 {
		delete(f.affiliated, group)
	}
	if c := f.calls[group]; c != nil {
		c.post(func() { c.expel(client, mcptt.NotAffiliated.Refusal()) })
	}
}

// Update puts new documents in force, for running calls too.
func (f *Function) Update(documents *document.Set) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.documents = documents
	for _, c := range f.calls {
		c.post(func() { c.update(documents) })
	}
	f.reviewEdges() // first, so that a group that has gone cancels nothing in another
	for group := range f.conditions {
		if documents.Groups[group] == nil && !f.fleeting(group) {
			f.clear(group)
		}
	}
}

// Join answers the request through its leg, which reports to the seat returned.
func (f *Function) Join(r Request) Seat {
	s := &seat{client: r.Client, leg: r.Leg, trunk: r.Trunk, alias: r.Info.Alias}
	f.submit(s, r)
	return s
}

func (f *Function) submit(s *seat, r Request) {
	f.mu.Lock()
	defer f.mu.Unlock()
	c, outcome, refusal := f.admit(r)
	if refusal != nil {
		r.Leg.Release(refusal)
		return
	}
	s.call.Store(c)
	c.loop.Post(func() {
		if c.ended { // just now, so the request starts the next call
			f.submit(s, r)
			return
		}
		s.outcome = outcome
		c.join(s, r)
		c.settle()
	})
}

// Watch answers a subscription to a call, named by its session or its group.
func (f *Function) Watch(session, group string, client Client, w Watcher) {
	f.mu.Lock()
	defer f.mu.Unlock()
	c := f.sessions[session]
	if session == "" {
		c = f.calls[group]
	}
	if c == nil {
		w.End(mcptt.NoSuchCall.Refusal())
		return
	}
	c.loop.Post(func() { c.watch(client, w) })
}

// forget is a call's last word to the function. What was posted to the call
// before it still runs; nothing can be posted after it.
func (f *Function) forget(c *call) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.calls, c.groupID)
	if delete(f.sessions, c.session); c.adHoc != nil {
		f.clear(c.groupID)
	} else if s := f.conditions[c.session]; s != nil {
		s.stopTNG2()
		delete(f.conditions, c.session)
	}
}

// Close releases every call and waits for them.
func (f *Function) Close() {
	f.mu.Lock()
	f.closed = true
	for _, s := range f.conditions {
		s.stopTNG2()
	}
	calls := slices.Collect(maps.Values(f.calls))
	f.mu.Unlock()
	for _, c := range calls {
		c.post(func() { c.end("the node is stopping", mcptt.Refuse(503, "the node is stopping")) })
	}
	f.running.Wait()
}
