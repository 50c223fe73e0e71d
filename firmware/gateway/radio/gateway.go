// Package radio patches a donor radio to a group. Like the panel, it is an
// ordinary client of a node. docs/hardware.md describes its behaviour.
package radio

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
)

// Status is the gateway's part of the node's health.
type Status struct {
	Ready     bool   `json:"ready"` // to carry speech both ways
	Group     string `json:"group"`
	Keyed     bool   `json:"keyed"`
	Receiving bool   `json:"receiving"`
}

// What a fault can be about.
const (
	linkFault    = "link"
	groupFault   = "group"
	inputFault   = "sound input"
	outputFault  = "sound output"
	keyFault     = "ptt line"
	carrierFault = "carrier line"
	signalFault  = "signal"
)

var errStuck = errors.New("it has not dropped within the time-out, and is ignored until it does; check the squelch, the carrier line's polarity or voice-level")

// A Gateway may be used from any goroutine.
type Gateway struct {
	hardware *board.Hardware
	log      *slog.Logger
	report   func(about string, fault error)
	stop     context.CancelFunc
	workers  sync.WaitGroup
	client   atomic.Pointer[client.Client] // nil while there is no patch
	rekey    chan struct{}
	lineOn   atomic.Bool

	// The card's goroutines must not wait for a loop, so this is a lock. No device
	// is touched under it.
	mu          sync.Mutex
	machine     machine
	works       map[string]bool // by what a fault would be about
	call        call
	user, group string // of the client; only Assign and Close change them
}

// A call is what the client has said of the group.
type call struct {
	talker   string
	private  bool            // one is being hung up
	declared map[string]bool // who has, while an emergency or a peril stands; "" is an unknown user
}

// Start takes over the hardware, and idles until Assign. report, which must not
// block, is told each fault, and nil when that has gone.
func Start(hardware *board.Hardware, report func(about string, fault error), log *slog.Logger) *Gateway {
	ctx, stop := context.WithCancel(context.Background())
	g := &Gateway{hardware: hardware, log: log, report: report, stop: stop, rekey: make(chan struct{}, 1), works: map[string]bool{signalFault: true}}
	g.machine.configure(document.RadioSettings{})
	g.attach(ctx)
	return g
}

// step runs an event, and carries out what the machine makes of it.
func (g *Gateway) step(event func(m *machine, now time.Time)) {
	g.mu.Lock()
	defer g.mu.Unlock()
	m, c, now := &g.machine, g.client.Load(), time.Now()
	event(m, now)
	m.usable = c != nil && g.works[linkFault] && g.works[inputFault] && g.works[outputFault] && g.works[keyFault]
	m.tick(now)
	for _, a := range m.output() {
		switch {
		case a.kind == warn:
			g.log.Warn(a.why)
		case c == nil:
		case a.kind == press:
			c.Press()
		case a.kind == speak:
			c.Speak(*a.frame)
		default:
			c.Release()
		}
	}
	if isStuck := m.state == stuck && c != nil; isStuck == g.works[signalFault] {
		g.setFault(signalFault, map[bool]error{true: errStuck}[isStuck])
	}
	if m.keyed != g.lineOn.Load() {
		select {
		case g.rekey <- struct{}{}:
		default:
		}
	}
}

// setFault is for within a step.
func (g *Gateway) setFault(part string, err error) {
	if g.works[part] = err == nil; err != nil {
		err = fmt.Errorf("the radio's %s is faulty: %w", part, err)
	}
	g.report("radio "+part, err)
}

// Assign patches the radio to a group as a user, or to none if the login names no
// user. New times and levels alone interrupt nothing. Calls to it and to Close must
// not overlap.
func (g *Gateway) Assign(login client.Login, group string, settings document.RadioSettings) error {
	g.step(func(m *machine, _ time.Time) { m.configure(settings) })
	if login.User == g.user && group == g.group {
		return nil
	}
	if g.leave(); login.User == "" {
		return nil
	}
	// No pre-established session: on one, a private call is connected before it can be declined.
	c, err := client.Start(client.Config{
		Login: login, Groups: []string{group}, ManualAnswer: true, Unattended: true, Log: g.log,
		Notify: func(e client.Event) { g.step(func(m *machine, now time.Time) { g.told(m, now, e) }) },
	})
	if err == nil {
		g.client.Store(c)
		g.step(func(*machine, time.Time) { g.user, g.group = login.User, group })
	}
	return err
}

// leave unkeys first, since logging off takes time.
func (g *Gateway) leave() {
	old := g.client.Swap(nil)
	if g.step(func(*machine, time.Time) {}); old != nil {
		old.Close()
	}
	g.step(func(m *machine, now time.Time) {
		g.call, g.user, g.group = call{}, "", ""
		m.floor(now, "", false)
		for _, part := range []string{linkFault, groupFault} {
			g.setFault(part, nil)
			g.works[part] = false // until the next client says so
		}
	})
}

// told turns the client's events into the machine's.
func (g *Gateway) told(m *machine, now time.Time, e client.Event) {
	if e.Private {
		g.refusePrivate(m, now, e)
		return
	}
	switch k := &g.call; e.Kind {
	case client.Online:
		g.setFault(linkFault, nil)
	case client.Offline, client.Rejected:
		k.talker, g.works[groupFault] = "", false
		g.setFault(linkFault, errors.New(e.Why))
	case client.Available:
		g.setFault(groupFault, nil)
	case client.Unavailable:
		g.setFault(groupFault, errors.New(e.String()))
	case client.Hearing:
		k.talker = e.Talker
	case client.Quiet, client.Left, client.Granted:
		k.talker = ""
	case client.Refused, client.Revoked:
		m.lostFloor()
		g.log.Warn(e.String())
	case client.Changed:
		k.observe(e.Condition)
	default: // nothing that a radio could show
	}
	m.floor(now, g.call.talker, g.call.inDanger())
}

// refusePrivate keeps private words off the air, and the air out of a private call.
func (g *Gateway) refusePrivate(m *machine, now time.Time, e client.Event) {
	switch e.Kind {
	case client.Ringing, client.Joined:
		g.call.private = e.Kind == client.Joined
		if c := g.client.Load(); c != nil {
			c.HangUp()
		}
	case client.Left:
		if g.call.private {
			m.discardRest(now)
		}
		g.call.private = false
	case client.Refused, client.Revoked:
		m.lostFloor()
	default:
	}
}

// observe remembers all who have declared, since the client names only the last.
func (k *call) observe(c *client.Condition) {
	if c.Urgency == mcptt.Normal {
		k.declared = nil
		return
	}
	if k.declared == nil {
		k.declared = map[string]bool{}
	}
	k.declared[c.By], k.declared[""] = true, c.By == ""
	for _, a := range c.Alerts {
		k.declared[a.User] = true
	}
}

// inDanger is not true of everybody in an emergency: the station that they would
// key over may be the one who needs help.
func (k *call) inDanger() bool { return k.talker != "" && (k.declared[k.talker] || k.declared[""]) }

// Status tells the line as it is, not as it should be.
func (g *Gateway) Status() Status {
	g.mu.Lock()
	defer g.mu.Unlock()
	ready := g.machine.usable && g.works[groupFault] && g.works[signalFault]
	return Status{Ready: ready, Group: g.group, Keyed: g.lineOn.Load(), Receiving: g.machine.receiving()}
}

// Close unkeys the radio, leaves the group and gives up the hardware.
func (g *Gateway) Close() {
	g.stop()
	g.leave()
	g.workers.Wait()
	g.hardware.Close()
}
