// Package loop gives state one owner: a goroutine that takes events in order.
package loop

import (
	"fmt"
	"runtime/debug"
	"sync"
	"time"
)

// A Loop runs posted functions one at a time, in the order posted.
//
// Its queue has no bound, so that two loops can post to each other without
// deadlock. Input from the network enters by Do, which bounds it.
type Loop struct {
	failed func(error)
	wake   chan struct{}
	done   chan struct{}

	mu      sync.Mutex
	queue   []func()
	stopped bool
}

// Start starts a loop. If an event panics, failed is called on the loop and the
// loop goes on: one bad call must not stop the node.
func Start(failed func(error)) *Loop {
	l := &Loop{failed: failed, wake: make(chan struct{}, 1), done: make(chan struct{})}
	go l.run()
	return l
}

// Post queues f and never blocks. It returns false once the loop has stopped.
func (l *Loop) Post(f func()) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.stopped {
		l.queue = append(l.queue, f)
		l.signal()
	}
	return !l.stopped
}

// Do is Post that waits until f has run. It must not be called on the loop.
func (l *Loop) Do(f func()) bool {
	ran := make(chan struct{})
	posted := l.Post(func() {
		defer close(ran)
		f()
	})
	if posted {
		<-ran
	}
	return posted
}

// Stop refuses further events. Those already queued still run.
func (l *Loop) Stop() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stopped = true
	l.signal()
}

// Done is closed when the loop has stopped and run its last event.
func (l *Loop) Done() <-chan struct{} { return l.done }

func (l *Loop) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *Loop) run() {
	defer close(l.done)
	for range l.wake {
		l.mu.Lock()
		batch, stopped := l.queue, l.stopped
		l.queue = nil
		l.mu.Unlock()
		for _, f := range batch {
			guard(f, l.failed)
		}
		if stopped {
			return
		}
	}
}

func guard(f func(), failed func(error)) {
	defer func() {
		if cause := recover(); cause != nil {
			guard(func() { failed(fmt.Errorf("panic: %v\n%s", cause, debug.Stack())) }, func(error) {})
		}
	}()
	f()
}

// A Timer is an event in the future. Use it only on its loop. The zero Timer is
// stopped.
type Timer struct{ timer *time.Timer }

// Start replaces what the timer was to do by f, after d.
func (t *Timer) Start(l *Loop, d time.Duration, f func()) {
	t.Stop()
	var own *time.Timer
	own = time.AfterFunc(d, func() {
		l.Post(func() {
			if t.timer == own {
				t.timer = nil
				f()
			}
		})
	})
	t.timer = own
}

// StartAt is Start for a deadline, where zero is never.
func (t *Timer) StartAt(l *Loop, deadline time.Time, f func()) {
	if deadline.IsZero() {
		t.Stop()
		return
	}
	t.Start(l, time.Until(deadline), f)
}

// Stop is final, even if the timer's event is already queued.
func (t *Timer) Stop() {
	if t.timer != nil {
		t.timer.Stop()
		t.timer = nil
	}
}

// Running reports whether the timer's event is still to come.
func (t *Timer) Running() bool { return t.timer != nil }
