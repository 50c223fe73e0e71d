package system

import (
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"keyup/images/disk"
)

// The card holds a time a little ahead of the clock, which the next start begins
// at. So the clock never runs back, although the power goes without warning.
const lead, renewal = 5 * time.Minute, 4 * time.Minute

// Where the time is from.
const (
	unset         = "unset"
	byNTP         = "ntp"
	administrator = "administrator"
)

type clock struct {
	disk *disk.Disk
	from atomic.Value
	mu   sync.Mutex // orders the writes
}

// startClock takes the latest of a real-time clock, the card, and the image's build.
func startClock(d *disk.Disk) *clock {
	c, start := &clock{disk: d}, d.TimeBound()
	if built, err := os.Stat("/release"); err == nil && built.ModTime().After(start) {
		start = built.ModTime()
	}
	_ = c.step(max(0, time.Until(start)), unset) // a wrong date stops nothing
	return c
}

func (c *clock) source() string { return c.from.Load().(string) }

// step moves the clock. NTP and administrators may also move it back, or a mistake
// could never be put right.
func (c *clock) step(by time.Duration, source string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.bound(by + lead)
	c.from.Store(source)
	if by == 0 {
		return nil
	}
	return unix.Settimeofday(new(unix.NsecToTimeval(time.Now().Add(by).UnixNano())))
}

// bound fails quietly: a card that cannot be written is reported by the node.
func (c *clock) bound(ahead time.Duration) { _ = c.disk.SetTimeBound(time.Now().Add(ahead)) }

func (c *clock) keep() {
	for range time.Tick(renewal) {
		c.mu.Lock()
		c.bound(lead)
		c.mu.Unlock()
	}
}

// park gives up the lead before an orderly restart, and lets nothing renew it.
func (c *clock) park() {
	c.mu.Lock()
	c.bound(stopTime)
}
