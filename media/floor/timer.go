package floor

import "time"

// A timer is one of the timers of clause 11, with its counter.
type timer struct {
	due   time.Time // zero while stopped
	count int       // how often it has been started since it was last stopped
}

func (t *timer) start(now time.Time, d time.Duration) { t.due, t.count = now.Add(d), t.count+1 }
func (t *timer) stop()                                { *t = timer{} }
func (t *timer) running() bool                        { return !t.due.IsZero() }

// expired reports an expiry once, and keeps the counter.
func (t *timer) expired(now time.Time) bool {
	if !t.running() || now.Before(t.due) {
		return false
	}
	t.due = time.Time{}
	return true
}

// earliest returns the first of deadline and the timers' expiries; zero is never.
func earliest(deadline time.Time, timers ...*timer) time.Time {
	for _, t := range timers {
		if t.running() && (deadline.IsZero() || t.due.Before(deadline)) {
			deadline = t.due
		}
	}
	return deadline
}
