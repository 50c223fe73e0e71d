package panel

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"keyup/board"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/hal/gpio"
	"keyup/media/amrwb"
	"keyup/media/tone"
)

const (
	// jamTime is how long PTT may stay down after its press was refused or
	// revoked. No hand holds on through the refusal tone for so long.
	jamTime = 5 * time.Second
	// lastFrameTime is how long a release waits for a microphone that has died.
	lastFrameTime = 200 * time.Millisecond
)

// A press is PTT's hold on the microphone.
type press struct {
	open    bool
	pending bool       // the client has yet to say what became of it
	closing loop.Timer // runs from the release to the end of the frame that it fell in
	jam     loop.Timer
}

func (p *Panel) watch(ctx context.Context, role board.Role, key gpio.Key) {
	err := key.Watch(ctx, func(state gpio.KeyState) { p.post(func() { p.keyChanged(role, state) }) })
	if err != nil {
		p.post(func() {
			p.keyChanged(role, gpio.Up)
			p.setFault(string(role), fmt.Sprintf("the %s key cannot be read: %v", role, err))
		})
	}
}

// keyChanged acts on edges alone, so a jammed key asks for the floor only once.
func (p *Panel) keyChanged(role board.Role, state gpio.KeyState) {
	p.keys[role] = state
	switch {
	case p.test.keyChanged(role, state):
	case state == gpio.Stuck:
		p.jammed(role)
	case state == gpio.Up:
		if p.setFault(string(role), ""); role == board.PTT {
			p.releasePTT()
		}
		p.alarm.hold(role).Stop()
	case role == board.PTT:
		p.pressPTT()
	case role == board.GroupKey:
		p.nextGroup()
	case role == board.EmergencyKey:
		p.after(p.alarm.hold(role), cmp.Or(p.settings.Hold, DefaultHold), func() { p.raise(mcptt.Emergency) })
	case role == board.PerilKey:
		p.after(p.alarm.hold(role), cmp.Or(p.settings.Hold, DefaultHold), func() { p.raise(mcptt.Peril) })
	case role == board.SilenceKey:
		p.silence()
		p.after(p.alarm.hold(role), CancelHold, p.cancel)
	}
}

func (p *Panel) jammed(role board.Role) {
	p.setFault(string(role), fmt.Sprintf("the %s key is jammed, or wired the wrong way round", role))
}

func (p *Panel) pressPTT() {
	c := p.client.Load()
	switch {
	case c == nil:
		p.refuse(p.faults[linkFault])
	case p.faults[microphoneFault] != "": // a grant would only block the group with silence
		p.refuse(p.faults[microphoneFault])
	default:
		p.openPress()
		c.Answer()
		c.Press()
	}
}

func (p *Panel) openPress() {
	p.press.open, p.press.pending = true, true
	p.press.closing.Stop()
}

// releasePTT closes the microphone, unless something else still holds it open.
func (p *Panel) releasePTT() {
	if p.keys[board.PTT] == gpio.Down {
		return
	}
	if p.press.jam.Stop(); p.press.open && !p.alarm.hot.wanted {
		p.press.closing.Start(p.loop, lastFrameTime, p.closePress)
	}
}

// spoken takes every frame of the microphone. The one in which the key went down
// and the one in which it came up are both sent.
func (p *Panel) spoken(frame amrwb.PCM) {
	if p.test != nil && p.test.recording {
		p.test.recorded = append(p.test.recorded, frame[:]...)
	}
	if c := p.client.Load(); c != nil && p.press.open {
		c.Speak(frame)
	} else if c != nil && p.settings.Ambient {
		c.Overhear(frame)
	}
	if p.press.closing.Running() {
		p.closePress()
	}
}

func (p *Panel) closePress() {
	p.press.open = false
	p.press.closing.Stop()
	if c := p.client.Load(); c != nil {
		c.Release()
	}
}

func (p *Panel) refuse(why string) {
	p.sound(tone.Refusal())
	p.log.Warn(why)
	if p.keys[board.PTT] == gpio.Down {
		p.after(&p.press.jam, jamTime, func() { p.jammed(board.PTT) })
	}
}

// nextGroup does nothing during a press, which would else change groups mid-word.
func (p *Panel) nextGroup() {
	if c := p.client.Load(); c != nil && len(p.groups) > 0 && !p.press.open {
		p.selected = (p.selected + 1) % len(p.groups)
		c.Select(p.selected)
		p.sound(tone.Group(p.selected + 1))
		p.log.Info("group selected", "group", p.group().name)
	}
}
