// Package panel is the vehicle's own keys, lamps, microphone and speaker. It is
// an ordinary client of a node.
package panel

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/loop"
	"keyup/hal/gpio"
	"keyup/media/jitter"
)

// What a fault can be about, apart from a key, a lamp or a group.
const (
	linkFault       = "link"
	microphoneFault = "microphone"
	speakerFault    = "speaker"
)

// Status is the panel as its user would see it.
type Status struct {
	Ready  bool                         `json:"ready"` // to talk and listen on Group
	Group  string                       `json:"group"`
	Talker string                       `json:"talker,omitempty"`
	Keys   map[board.Role]gpio.KeyState `json:"keys"`
	Faults []string                     `json:"faults,omitempty"`

	Pressing  bool         `json:"-"` // a press has yet to be sent or refused
	Playing   bool         `json:"-"` // speech is coming out of the speaker
	Sent      int          `json:"-"` // frames, in presses that have ended
	Reception jitter.Stats `json:"-"`
}

// A Panel may be used from any goroutine.
type Panel struct {
	hardware *board.Hardware
	log      *slog.Logger
	loop     *loop.Loop
	stop     context.CancelFunc
	workers  sync.WaitGroup
	client   atomic.Pointer[client.Client] // nil while there is no user
	tone     atomic.Pointer[[]int16]       // for the speaker to take
	playing  atomic.Bool

	// The loop's:
	keys         map[board.Role]gpio.KeyState
	lit          map[board.Role]bool
	faults       map[string]string
	groups       []*group
	selected     int
	press        press
	transmitting bool
	sent         int
}

type group struct {
	name      string
	available bool
	problem   string
	talker    string
}

// Start takes over the hardware. The panel shows a fault until Assign.
func Start(hardware *board.Hardware, log *slog.Logger) *Panel {
	ctx, stop := context.WithCancel(context.Background())
	p := &Panel{
		hardware: hardware, log: log, stop: stop,
		keys: map[board.Role]gpio.KeyState{}, lit: map[board.Role]bool{},
		faults: map[string]string{linkFault: "the plan names no user for the panel"},
	}
	p.loop = loop.Start(func(err error) { log.Error("the panel failed", "error", err) })
	for role, key := range hardware.Keys {
		p.workers.Go(func() { p.watch(ctx, role, key) })
	}
	p.workers.Go(func() { p.keepOpen(ctx, microphoneFault, hardware.Sound.Microphone, p.capture) })
	p.workers.Go(func() { p.keepOpen(ctx, speakerFault, hardware.Sound.Speaker, p.play) })
	p.post(func() {})
	return p
}

// post runs an event on the loop. The lamps then follow from the state.
func (p *Panel) post(event func()) {
	p.loop.Post(func() {
		event()
		p.light(board.TransmitLamp, p.transmitting)
		p.light(board.ReceiveLamp, p.group().talker != "")
		p.light(board.FaultLamp, len(p.faults) > 0 || p.group().problem != "")
	})
}

func (p *Panel) light(role board.Role, on bool) {
	if lamp, wired := p.hardware.Lamps[role]; wired && p.lit[role] != on {
		p.lit[role] = on
		if err := lamp.Light(on); err != nil {
			p.setFault(string(role), "the "+string(role)+" lamp cannot be switched: "+err.Error())
		}
	}
}

// group is the selected one.
func (p *Panel) group() *group {
	if len(p.groups) == 0 {
		return &group{}
	}
	return p.groups[p.selected]
}

// Assign makes the panel a user's, or nobody's if the login names none. Calls to
// it and to Close must not overlap.
func (p *Panel) Assign(login client.Login, groups []string) error {
	if old := p.client.Swap(nil); old != nil {
		old.Close()
	}
	var selected int
	p.loop.Do(func() {
		selected = max(0, slices.Index(groups, p.group().name))
		p.groups, p.selected, p.press.pending, p.transmitting = nil, selected, false, false
		for _, name := range groups {
			p.groups = append(p.groups, &group{name: name})
		}
		p.faults[linkFault] = "the panel has not logged on yet"
	})
	if login.User == "" || len(groups) == 0 {
		p.Report(linkFault, "the plan names no user or no group for the panel")
		return nil
	}
	c, err := client.Start(client.Config{Login: login, Groups: groups, Log: p.log, Notify: func(e client.Event) {
		p.post(func() { p.told(e) })
	}})
	if err == nil {
		c.Select(selected)
		p.client.Store(c)
	}
	return err
}

// Report raises a fault about something, or clears it if why is empty.
func (p *Panel) Report(about, why string) { p.post(func() { p.setFault(about, why) }) }

// setFault logs a change, and only that.
func (p *Panel) setFault(about, why string) {
	switch why {
	case p.faults[about]:
	case "":
		delete(p.faults, about)
		p.log.Info("in order", "part", about)
	default:
		p.faults[about] = why
		p.log.Warn(why)
	}
}

func (p *Panel) told(e client.Event) {
	g := &group{}
	if at := slices.IndexFunc(p.groups, func(g *group) bool { return g.name == e.Group }); at >= 0 {
		g = p.groups[at]
	}
	switch e.Kind {
	case client.Online:
		p.setFault(linkFault, "")
	case client.Offline, client.Rejected:
		p.setFault(linkFault, e.Why)
		for _, g := range p.groups {
			g.available, g.problem = false, ""
		}
	case client.Available, client.Unavailable:
		if g.available, g.problem = e.Kind == client.Available, e.Why; !g.available {
			p.log.Warn(e.String())
		}
	case client.Hearing:
		g.talker = e.Talker
		p.log.Info(e.String())
	case client.Quiet, client.Left:
		g.talker = ""
	case client.Joined:
	case client.Queued:
		p.sound(queuedTone())
	case client.Granted:
		p.transmitting, g.talker = true, ""
		p.sound(permitTone())
		p.log.Info(e.String())
	case client.Sent, client.Refused, client.Revoked:
		p.press.pending, p.transmitting, p.sent = false, false, p.sent+e.Frames
		if e.Kind != client.Sent {
			p.refuse(e.String())
		}
	}
}

// Status waits for the events before it.
func (p *Panel) Status() (s Status) {
	p.loop.Do(func() {
		g := p.group()
		ready := g.available && p.client.Load() != nil && len(p.keys) == len(p.hardware.Keys)
		s = Status{Ready: ready, Group: g.name, Talker: g.talker, Keys: maps.Clone(p.keys)}
		s.Pressing, s.Playing, s.Sent = p.press.pending, p.playing.Load(), p.sent
		if s.Faults = slices.Sorted(maps.Values(p.faults)); g.problem != "" {
			s.Faults = append(s.Faults, g.name+": "+g.problem)
		}
	})
	if c := p.client.Load(); c != nil {
		s.Reception = c.Reception()
	}
	return s
}

// Close leaves all calls and gives up the hardware, with its outputs idle.
func (p *Panel) Close() {
	p.stop()
	p.loop.Stop()
	<-p.loop.Done()
	p.workers.Wait()
	p.hardware.Close()
	if c := p.client.Swap(nil); c != nil {
		c.Close()
	}
}
