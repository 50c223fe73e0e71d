package panel

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"keyup/board"
	"keyup/firmware/mcptt"
	"keyup/hal/gpio"
	"keyup/media/amrwb"
	"keyup/media/tone"
)

// The steps of a self-test.
const (
	lampTime   = 700 * time.Millisecond
	toneTime   = time.Second
	recordTime = 3 * time.Second
	keysTime   = 20 * time.Second
	// faintest is the peak, in dB of full scale, under which nobody has spoken.
	faintest = -45
)

// A selfTest has the lamps, and all keys but those that call for help.
type selfTest struct {
	lines     chan string // never waited for
	abort     context.CancelCauseFunc
	lamp      board.Role
	pressed   map[board.Role]bool // true once released again
	recording bool
	recorded  []int16
}

func (t *selfTest) tell(format string, args ...any) {
	select {
	case t.lines <- fmt.Sprintf(format, args...):
	default:
	}
}

// keyChanged reports whether the test keeps the change to itself.
func (t *selfTest) keyChanged(role board.Role, state gpio.KeyState) bool {
	if t == nil {
		return false
	}
	t.tell("key %s: %s", role, state)
	if _, was := t.pressed[role]; state == gpio.Down || was {
		t.pressed[role] = state == gpio.Up
	}
	return state == gpio.Down && role != board.EmergencyKey && role != board.PerilKey
}

// yieldTest ends a test as soon as anybody needs help.
func (p *Panel) yieldTest() {
	urgent := func(g *group) bool { return !g.condition.Quiet() || g.condition.Own != mcptt.Normal }
	if p.test != nil && slices.ContainsFunc(p.parties(), urgent) {
		p.test.abort(errors.New("an emergency has the panel"))
		p.test = nil
	}
}

// SelfTest lights each lamp, sounds a tone, plays back what the microphone hears,
// and waits for each key. Only a person can judge the lamps and the speaker.
func (p *Panel) SelfTest(ctx context.Context, say func(line string)) (err error) {
	ctx, abort := context.WithCancelCause(ctx)
	t := &selfTest{lines: make(chan string, 256), abort: abort, pressed: map[board.Role]bool{}}
	go func() {
		defer close(t.lines)
		defer p.do(func() {
			if p.test == t {
				p.test = nil
			}
		})
		err = errors.New("the panel is in use")
		p.do(func() {
			if p.test == nil && !p.press.open {
				p.test, err = t, nil
			}
		})
		if err == nil {
			err = p.runTest(ctx, t)
		}
	}()
	for line := range t.lines {
		say(line)
	}
	abort(nil)
	return err
}

// do is post that waits.
func (p *Panel) do(event func()) {
	p.post(event)
	p.loop.Do(func() {})
}

func (p *Panel) runTest(ctx context.Context, t *selfTest) error {
	step := func(d time.Duration, begin func()) {
		if ctx.Err() == nil {
			p.do(begin)
		}
		select {
		case <-ctx.Done():
		case <-time.After(d):
		}
	}
	t.tell("Tap each key at any time. Holding the emergency or peril key still raises the alarm.")
	for _, role := range slices.Sorted(maps.Keys(p.hardware.Lamps)) {
		step(lampTime, func() { t.lamp = role; t.tell("lamp %s: lit", role) })
	}
	step(toneTime, func() {
		t.lamp = ""
		t.tell("speaker: a tone")
		p.sound(tone.Beeps(1, tone.GroupPitch, int(toneTime.Milliseconds())*3/4))
	})
	step(recordTime, func() { t.recording = true; t.tell("microphone: speak now") })
	var faults []string
	step(recordTime, func() {
		level := peak(t.recorded)
		t.recording = false
		t.tell("microphone: a peak of %.0f dB; playing it back", level)
		if p.sound(t.recorded); level < faintest {
			faults = append(faults, "the microphone heard nothing")
		}
	})
	var untried []string
	for waited := time.Duration(0); waited < keysTime && ctx.Err() == nil && (waited == 0 || len(untried) > 0); waited += amrwb.FrameDuration {
		step(amrwb.FrameDuration, func() {
			if untried = p.untried(t); waited == 0 && len(untried) > 0 {
				t.tell("keys still to tap: %s", strings.Join(untried, ", "))
			}
		})
	}
	if len(untried) > 0 {
		faults = append(faults, "these keys were not pressed and released: "+strings.Join(untried, ", "))
	}
	p.do(func() { faults = append(faults, p.hardwareFaults()...) })
	if ctx.Err() != nil || len(faults) == 0 {
		return context.Cause(ctx)
	}
	return errors.New(strings.Join(faults, "; "))
}

func (p *Panel) untried(t *selfTest) (roles []string) {
	for _, role := range slices.Sorted(maps.Keys(p.hardware.Keys)) {
		if !t.pressed[role] {
			roles = append(roles, string(role))
		}
	}
	return roles
}

func (p *Panel) hardwareFaults() (faults []string) {
	for _, about := range slices.Sorted(maps.Keys(p.faults)) {
		_, key := p.hardware.Keys[board.Role(about)]
		if _, lamp := p.hardware.Lamps[board.Role(about)]; key || lamp || about == microphoneFault || about == speakerFault {
			faults = append(faults, p.faults[about])
		}
	}
	return faults
}

// peak is in dB of full scale, and leaves out a card's constant offset.
func peak(samples []int16) float64 {
	swing := 0.0
	if len(samples) > 0 {
		swing = float64(slices.Max(samples)) - float64(slices.Min(samples))
	}
	return 20 * math.Log10(max(swing, 1)/(1<<16))
}
