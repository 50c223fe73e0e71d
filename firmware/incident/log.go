// Package incident keeps the record of what was said and done, and the speech
// itself. Those who add to it touch only memory; one goroutine has the disk.
package incident

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"
)

const (
	recentEntries  = 1024
	pendingEntries = 2048
	openTime       = 2 * time.Second
	closeTime      = 3 * time.Second
	stuckTime      = 10 * time.Second
	clockStep      = 2 * time.Second
)

var errStuck = errors.New("the disk does not answer")

// A Log is safe for any goroutine.
type Log struct {
	dir        string
	log        *slog.Logger
	host       host
	start      time.Time
	wake       chan struct{}
	stop, done chan struct{}

	mu      sync.Mutex // never held across I/O or a caller's function
	closed  bool
	last    uint64
	epoch   time.Time // the start, by the wall clock as it was last set
	recent  []Entry
	writing []Entry // taken from pending, and not yet synced
	pending []Entry
	replay  clips
	unsaved clips // to be recorded

	segments, recordings files // only the writer changes these
	recordingLimit       int64
	limitSet             bool

	lost      uint64
	untold    struct{ entries, recordings int }
	fault     error
	busySince time.Time
}

// host is what tests make go wrong.
type host struct {
	wall     func(time.Time) time.Time
	sync     func(*os.File) error
	space    func(dir string) (space, error)
	logLimit int64
}

func realHost() host {
	return host{wall: time.Time.UTC, sync: (*os.File).Sync, space: freeSpace, logLimit: logLimit}
}

// Open starts a log in a directory of its own, and waits only to learn the next
// number. If the disk cannot tell, entries count from 1 until it can, and are
// then moved past the stored ones.
func Open(dir string, log *slog.Logger) *Log { return open(dir, log, realHost()) }

func open(dir string, log *slog.Logger, h host) *Log {
	l := &Log{
		dir: dir, log: log, host: h, start: time.Now(), recordingLimit: DefaultRecordingLimit,
		wake: make(chan struct{}, 1), stop: make(chan struct{}), done: make(chan struct{}),
	}
	l.epoch = h.wall(l.start)
	l.Add(Entry{Kind: Started})
	numbered := make(chan struct{})
	go (&writer{Log: l}).run(numbered)
	select {
	case <-numbered:
	case <-time.After(openTime):
	}
	return l
}

// Add sets Number, and Time if that is zero. It waits for neither the disk nor a
// reader. After Close it does nothing.
func (l *Log) Add(e Entry) { l.AddBurst(e, nil, false) }

// add needs the lock.
func (l *Log) add(e Entry) Entry {
	now := l.readClock()
	if e.Time = e.Time.UTC(); e.Time.IsZero() || e.Time.Year() < 0 || e.Time.Year() > 9999 { // as JSON can hold
		e.Time = now
	}
	l.last++
	e.Number = l.last
	l.recent = append(l.recent[max(0, len(l.recent)+1-recentEntries):], e)
	l.pending = append(l.pending, e)
	l.shed()
	if e.Kind.rank() >= notable || len(l.pending) == pendingEntries/2 {
		l.rouse()
	}
	return e
}

// shed gives up the oldest of the least important entries that are too many.
func (l *Log) shed() {
	for r := routine; len(l.pending) > pendingEntries; r++ {
		excess := len(l.pending) - pendingEntries
		l.pending = slices.DeleteFunc(l.pending, func(e Entry) bool {
			if excess == 0 || e.Kind.rank() != r {
				return false
			}
			excess--
			l.lost++
			l.untold.entries++
			if i, ok := l.unsaved.find(e.Number); ok {
				l.unsaved.remove(i)
				l.untold.recordings++
			}
			return true
		})
	}
}

func (l *Log) rouse() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// readClock notes a step of the wall clock before any entry bears the new time.
// It needs the lock.
func (l *Log) readClock() time.Time {
	now := time.Now()
	wall, elapsed := l.host.wall(now), now.Sub(l.start)
	expected := l.epoch.Add(elapsed)
	if step := wall.Sub(expected); step.Abs() > clockStep {
		l.epoch = wall.Add(-elapsed)
		l.add(Entry{Kind: ClockSet, Time: wall, Text: describeStep(step, expected)})
	}
	return wall
}

func describeStep(step time.Duration, from time.Time) string {
	const day = 24 * time.Hour
	direction, size := "forward", step.Abs().Round(100*time.Millisecond)
	if step < 0 {
		direction = "back"
	}
	amount := (size % day).String()
	if size >= day {
		amount = fmt.Sprintf("%dd%s", size/day, amount)
	}
	return fmt.Sprintf("%s by %s, from %s UTC", direction, amount, from.Format(time.DateTime))
}

// Last is the newest Number. Numbers only grow, and leap after a power cut.
func (l *Log) Last() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.last
}

// Usage is what the log takes of the disk.
type Usage struct {
	LogBytes            int64  `json:"log_bytes"`
	RecordingBytes      int64  `json:"recording_bytes"`
	RecordingLimitBytes int64  `json:"recording_limit_bytes"`
	Lost                uint64 `json:"lost"` // entries given up since the start
}

// Usage does not ask the disk.
func (l *Log) Usage() Usage {
	l.mu.Lock()
	defer l.mu.Unlock()
	return Usage{l.segments.bytes, l.recordings.bytes, l.recordingLimit, l.lost}
}

// Fault is the disk's current trouble, and nil once it works again.
func (l *Log) Fault() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	var stuck error
	if !l.busySince.IsZero() && time.Since(l.busySince) > stuckTime {
		stuck = errStuck
	}
	return cmp.Or(stuck, l.fault)
}

// Close writes what is pending. It does not wait long for a stuck disk; the
// writer then ends when the disk lets it.
func (l *Log) Close() {
	l.mu.Lock()
	if !l.closed {
		l.closed = true
		close(l.stop)
	}
	l.mu.Unlock()
	select {
	case <-l.done:
	case <-time.After(closeTime):
	}
}
