package phone

import (
	"time"

	"keyup/firmware/client"
	"keyup/firmware/mcptt"
	"keyup/media/tone"
)

const (
	// remindTime is longer than the panel's, since a phone has no key to silence it.
	remindTime = 10 * time.Second
	// confirmTime is how often a call for help that has not got through says so.
	confirmTime = time.Second
)

// An alarm sounds emergencies. A phone has no lamp, so it also sounds the user's own
// once that is confirmed, and the end of the last.
type alarm struct {
	user           string // as events name it
	group, private client.Condition
	standing       map[cause]bool
	remindAt       time.Time
}

// A cause is one reason for the alarm. A user's alert and emergency are the same one.
type cause struct {
	user  string
	peril bool
}

func (a *alarm) quiet() bool { return a.group.Quiet() && a.private.Quiet() }

func (a *alarm) pending() bool { return a.group.Pending || a.private.Pending }

func (a *alarm) causes() map[cause]bool {
	all := map[cause]bool{}
	for _, c := range []*client.Condition{&a.group, &a.private} {
		if c.Urgency != mcptt.Normal {
			all[cause{c.By, c.Urgency == mcptt.Peril}] = true
		}
		if c.MEA >= 3 { // the user's alert stands: TS 24.379 annex G
			all[cause{user: a.user}] = true
		}
		for _, alert := range c.Alerts {
			all[cause{user: alert.User}] = true
		}
	}
	return all
}

func (a *alarm) changed(now time.Time, ear *earpiece, e client.Event) {
	if e.Private {
		a.private = *e.Condition
	} else {
		a.group = *e.Condition
	}
	before := a.standing
	if a.standing = a.causes(); len(a.standing) == 0 && len(before) > 0 {
		ear.alarm, ear.reminder = tone.Cancel(), nil
	}
	if fresh := a.toneOf(func(c cause) bool { return !before[c] }); fresh != nil {
		ear.alarm, ear.reminder, a.remindAt = fresh, nil, now.Add(remindTime)
	}
	if a.pending() {
		a.remindAt = now.Add(confirmTime)
	}
}

// toneOf returns that of the gravest cause that counts, or nil.
func (a *alarm) toneOf(counts func(cause) bool) (samples []int16) {
	for c := range a.standing {
		if counts(c) && !c.peril {
			return tone.Alarm()
		} else if counts(c) {
			samples = tone.Peril()
		}
	}
	return samples
}

// remind repeats others' alarms only between words: they matter more.
func (a *alarm) remind(now time.Time, ear *earpiece, talking bool) {
	switch {
	case now.Before(a.remindAt):
	case a.pending():
		ear.alarm, a.remindAt = tone.Unconfirmed(), now.Add(confirmTime)
	case !talking && !ear.speech:
		ear.reminder, a.remindAt = a.toneOf(func(c cause) bool { return c.user != a.user }), now.Add(remindTime)
	}
}
