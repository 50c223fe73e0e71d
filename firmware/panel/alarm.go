package panel

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/media/tone"
)

const (
	// DefaultHold is how long the emergency and peril keys must be held.
	DefaultHold = time.Second
	// CancelHold is how long the silence key must be held to cancel.
	CancelHold = 3 * time.Second

	defaultHotMic = 10 * time.Second
	// hotMicRetry and hotMicTries are for a floor that is refused, as when nobody
	// else has come back yet after a restart.
	hotMicRetry, hotMicTries = 500 * time.Millisecond, 60

	// beat is the alarm lamp's blink. Reminders sound on every fourth and eighth.
	beat = 250 * time.Millisecond
)

// alarm is the panel's side of emergencies.
type alarm struct {
	holds    map[board.Role]*loop.Timer
	standing map[cause]bool // false once silenced
	beats    int
	beat     loop.Timer
	hot      hotMic
}

// A cause is one reason for the alarm. A user's alert and emergency are the same one.
type cause struct {
	party, user string
	peril       bool
}

// A hotMic holds the microphone open, with no hand on the key.
type hotMic struct {
	wanted bool
	left   time.Duration
	since  time.Time // the grant; zero while there is none
	tries  int
	timer  loop.Timer
}

func (a *alarm) hold(key board.Role) *loop.Timer {
	if a.holds[key] == nil {
		a.holds[key] = new(loop.Timer)
	}
	return a.holds[key]
}

func (p *Panel) raise(u mcptt.Urgency) {
	c := p.client.Load()
	if c == nil {
		p.refuse("nobody can be told: " + p.faults[linkFault])
		return
	}
	talk := u == mcptt.Emergency && p.faults[microphoneFault] == ""
	if talk {
		p.alarm.hot.timer.Stop()
		p.alarm.hot = hotMic{wanted: true, left: cmp.Or(p.settings.HotMic, defaultHotMic)}
		if p.openPress(); p.transmitting {
			p.hotMicGranted()
		}
	}
	c.Raise(u, false, talk)
}

func (p *Panel) cancel() {
	if c := p.client.Load(); c != nil {
		p.sound(tone.Cancel())
		c.Cancel()
	}
}

// silence stops what is sounding: the alarm, or else the hot microphone, or else a
// private call. The lamp stays lit.
func (p *Panel) silence() {
	switch c := p.client.Load(); {
	case p.sounding() != nil:
		for cause := range p.alarm.standing {
			p.alarm.standing[cause] = false
		}
		p.alarmTone.Store(new([]int16))
	case p.alarm.hot.wanted:
		p.endHotMic()
	case c != nil:
		c.HangUp()
	}
}

func (p *Panel) conditionChanged(g *group, now client.Condition) {
	if g.condition.Own == mcptt.Emergency && now.Own != mcptt.Emergency {
		p.endHotMic()
	}
	g.condition = now
}

// sounding returns the tone of what stands and is not silenced, or nil.
func (p *Panel) sounding() (samples []int16) {
	for cause, loud := range p.alarm.standing {
		if loud && !cause.peril {
			return tone.Alarm()
		} else if loud {
			samples = tone.Peril()
		}
	}
	return samples
}

// keepAlarm follows every event. It sounds a new cause at once, and returns the
// lamp's state: lit while anything stands, blinking while our own call for help is
// not confirmed.
func (p *Panel) keepAlarm() (lit bool) {
	causes, pending, ringing := map[cause]bool{}, false, false
	for _, g := range p.parties() {
		c := &g.condition
		if c.Urgency != mcptt.Normal && !c.Mine {
			causes[cause{g.name, c.By, c.Urgency == mcptt.Peril}] = true
		}
		for _, a := range c.Alerts {
			causes[cause{party: g.name, user: a.User}] = true
		}
		lit, pending, ringing = lit || !c.Quiet(), pending || c.Pending, ringing || g.ringing
	}
	fresh := slices.ContainsFunc(slices.Collect(maps.Keys(causes)), func(c cause) bool { _, known := p.alarm.standing[c]; return !known })
	for c := range causes {
		if loud, known := p.alarm.standing[c]; known {
			causes[c] = loud
		}
	}
	if p.alarm.standing = causes; fresh {
		p.alarmTone.Store(new(p.sounding()))
		p.alarm.beats = 0
	}
	switch {
	case !pending && !ringing && len(causes) == 0:
		p.alarm.beat.Stop()
		p.alarm.beats = 0
	case !p.alarm.beat.Running():
		p.after(&p.alarm.beat, beat, func() { p.remind(pending, ringing) })
	}
	return lit && (!pending || p.alarm.beats%2 == 0)
}

// remind repeats the alarm only between words: they matter more.
func (p *Panel) remind(pending, ringing bool) {
	switch p.alarm.beats++; {
	case pending && p.alarm.beats%4 == 2 && slices.ContainsFunc(p.parties(), func(g *group) bool { return g.condition.Pending }):
		p.sound(tone.Unconfirmed())
	case p.alarm.beats%8 != 0:
	case ringing:
		p.sound(tone.Ring())
	case !p.transmitting && !p.playing.Load():
		p.alarmTone.Store(new(p.sounding()))
	}
}

// openHotMic asks for the floor again, if the hot microphone still has time to come.
func (p *Panel) openHotMic() {
	if c := p.client.Load(); c != nil && p.alarm.hot.wanted && !p.press.pending {
		p.openPress()
		c.Press()
	}
}

func (p *Panel) hotMicGranted() {
	if hot := &p.alarm.hot; hot.wanted {
		hot.since = time.Now()
		p.after(&hot.timer, hot.left, p.endHotMic)
	}
}

// hotMicLost reports whether a refusal is one of many, and needs no tone. Without
// a node the hot microphone waits, however long, for Online.
func (p *Panel) hotMicLost() (repeated bool) {
	hot := &p.alarm.hot
	if !hot.wanted {
		return false
	}
	if !hot.since.IsZero() {
		hot.left, hot.since = hot.left-time.Since(hot.since), time.Time{}
	}
	if hot.tries++; hot.tries == hotMicTries {
		p.endHotMic()
		return false
	}
	p.after(&hot.timer, hotMicRetry, func() {
		if p.faults[linkFault] == "" {
			p.openHotMic()
		}
	})
	return hot.tries > 1
}

func (p *Panel) endHotMic() {
	if hot := &p.alarm.hot; hot.wanted {
		hot.wanted = false
		hot.timer.Stop()
		p.releasePTT()
	}
}
