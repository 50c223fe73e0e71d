// Package panel is the vehicle's own keys, lamps, microphone and speaker. It is
// an ordinary client of a node.
package panel

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/document"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/firmware/soundcard"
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
	Ready       bool                         `json:"ready"` // to talk and listen on Group
	Group       string                       `json:"group"`
	Talker      string                       `json:"talker,omitempty"`
	Emergencies []string                     `json:"emergencies,omitempty"`
	Keys        map[board.Role]gpio.KeyState `json:"keys"`
	Faults      []string                     `json:"faults,omitempty"`

	Sound     bool         `json:"-"` // microphone and speaker work
	Pressing  bool         `json:"-"` // a press has yet to be sent or refused
	Playing   bool         `json:"-"` // speech is coming out of the speaker
	Sent      int          `json:"-"` // frames, in presses that have ended
	Reception jitter.Stats `json:"-"`
}

// A Panel may be used from any goroutine.
type Panel struct {
	hardware  *board.Hardware
	log       *slog.Logger
	loop      *loop.Loop
	stop      context.CancelFunc
	workers   sync.WaitGroup
	client    atomic.Pointer[client.Client] // nil while there is no user
	tone      atomic.Pointer[[]int16]       // for the speaker to take
	alarmTone atomic.Pointer[[]int16]       // likewise, so that no other tone displaces it
	playing   atomic.Bool
	position  atomic.Pointer[mcptt.Position] // the receiver's

	// The loop's:
	keys         map[board.Role]gpio.KeyState
	lit          map[board.Role]bool
	faults       map[string]string
	groups       []*group
	selected     int
	private      *group // the other user of a private call, if there is one
	settings     document.PanelSettings
	press        press
	alarm        alarm
	test         *selfTest // nil while there is none
	trouble      bool      // the node's
	transmitting bool
	sent         int
}

type group struct {
	name      string
	available bool
	problem   string
	talker    string
	ringing   bool
	condition client.Condition
}

// Start takes over the hardware. The panel shows a fault until Assign.
func Start(hardware *board.Hardware, log *slog.Logger) *Panel {
	ctx, stop := context.WithCancel(context.Background())
	p := &Panel{
		hardware: hardware, log: log, stop: stop,
		keys: map[board.Role]gpio.KeyState{}, lit: map[board.Role]bool{},
		alarm:  alarm{holds: map[board.Role]*loop.Timer{}},
		faults: map[string]string{linkFault: "the plan names no user for the panel"},
	}
	p.loop = loop.Start(func(err error) { log.Error("the panel failed", "error", err) })
	for role, key := range hardware.Keys {
		p.workers.Go(func() { p.watch(ctx, role, key) })
	}
	p.workers.Go(func() { soundcard.Capture(ctx, hardware.Sound, p.reportSound(microphoneFault), p.capture) })
	p.workers.Go(func() { soundcard.Play(ctx, hardware.Sound, p.reportSound(speakerFault), p.play) })
	p.post(func() {})
	return p
}

// post runs an event on the loop. The lamps then follow from the state.
func (p *Panel) post(event func()) {
	p.loop.Post(func() {
		event()
		p.yieldTest()
		p.light(board.TransmitLamp, p.transmitting)
		p.light(board.ReceiveLamp, p.talker() != "")
		p.light(board.FaultLamp, p.trouble || len(p.faults) > 0 || p.group().problem != "")
		p.light(board.AlarmLamp, p.keepAlarm())
	})
}

// after is post for later.
func (p *Panel) after(t *loop.Timer, d time.Duration, event func()) {
	t.Start(p.loop, d, func() {
		event()
		p.post(func() {})
	})
}

// parties are the groups and any private call, in the order of their claim to the speaker.
func (p *Panel) parties() []*group {
	all := slices.Clone(p.groups)
	if len(all) > 0 {
		all[0], all[p.selected] = all[p.selected], all[0]
	}
	if p.private != nil {
		all = slices.Insert(all, 0, p.private)
	}
	slices.SortStableFunc(all, func(a, b *group) int { return cmp.Compare(b.condition.Urgency, a.condition.Urgency) })
	return all
}

func (p *Panel) talker() string {
	for _, g := range p.parties() {
		if g.talker != "" {
			return g.talker
		}
	}
	return ""
}

func (p *Panel) light(role board.Role, on bool) {
	if p.test != nil {
		on = role == p.test.lamp
	}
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
func (p *Panel) Assign(login client.Login, groups []string, settings document.PanelSettings) error {
	if old := p.client.Swap(nil); old != nil {
		old.Close()
	}
	var selected int
	p.loop.Do(func() {
		selected = max(0, slices.Index(groups, p.group().name))
		p.endHotMic()
		p.private, p.settings = nil, settings
		p.groups, p.selected, p.press.pending, p.transmitting = nil, selected, false, false
		for _, name := range groups {
			p.groups = append(p.groups, &group{name: name})
		}
		p.faults[linkFault] = "the panel has not logged on yet"
	})
	if login.User == "" || len(groups) == 0 {
		p.report(linkFault, "the plan names no user or no group for the panel")
		return nil
	}
	position, _ := mcptt.ParsePosition(settings.Position) // the plan has checked it
	c, err := client.Start(client.Config{
		Login: login, Groups: groups, PreEstablish: !settings.OnDemand, Position: cmp.Or(p.position.Load(), position), Ambient: settings.Ambient, Log: p.log,
		Notify: func(e client.Event) { p.post(func() { p.told(e) }) },
	})
	if err == nil {
		c.Select(selected)
		p.client.Store(c)
	}
	return err
}

// Locate takes the place of the plan's position, or with nil gives it back.
func (p *Panel) Locate(position *mcptt.Position) {
	p.position.Store(position)
	p.loop.Post(func() {
		planned, _ := mcptt.ParsePosition(p.settings.Position)
		if c := p.client.Load(); c != nil {
			c.Locate(cmp.Or(position, planned))
		}
	})
}

// ShowTrouble lights the fault lamp for a fault that is not the panel's own.
func (p *Panel) ShowTrouble(on bool) { p.post(func() { p.trouble = on }) }

// report raises a fault about something, or clears it if why is empty.
func (p *Panel) report(about, why string) { p.post(func() { p.setFault(about, why) }) }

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

// Status waits for the events before it.
func (p *Panel) Status() (s Status) {
	p.loop.Do(func() {
		g := p.group()
		ready := g.available && p.client.Load() != nil && len(p.keys) == len(p.hardware.Keys)
		s = Status{Ready: ready, Group: g.name, Talker: p.talker(), Keys: maps.Clone(p.keys)}
		s.Sound = p.faults[microphoneFault]+p.faults[speakerFault] == ""
		s.Pressing, s.Playing, s.Sent = p.press.pending, p.playing.Load(), p.sent
		for _, g := range p.parties() {
			if !g.condition.Quiet() {
				s.Emergencies = append(s.Emergencies, g.name+": "+g.condition.String())
			}
		}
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
