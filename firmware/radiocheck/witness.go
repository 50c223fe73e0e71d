package radiocheck

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"keyup/hal/sound"
)

// A Witness notices when the machine stalls: when a thread that only sleeps is kept from
// its core for longer than a speaker can wait. Sound that was played then has a gap that
// is no fault of Keyup's. Virtual machines do this, when their host is busy.
type Witness struct {
	last    atomic.Pointer[stall]
	closed  atomic.Bool
	threads sync.WaitGroup
}

type stall struct {
	end    time.Time
	length time.Duration
}

// NewWitness watches each core until Close.
func NewWitness() *Witness {
	w := &Witness{}
	var cores unix.CPUSet
	_ = unix.SchedGetaffinity(0, &cores) // with none, no stall is seen, and so none is an excuse
	for core, found := 0, 0; found < cores.Count(); core++ {
		if cores.IsSet(core) {
			found++
			w.threads.Go(func() { w.watch(core, &cores) })
		}
	}
	return w
}

func (w *Witness) watch(core int, all *unix.CPUSet) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var one unix.CPUSet
	one.Set(core)
	_ = unix.SchedSetaffinity(0, &one)
	defer func() { _ = unix.SchedSetaffinity(0, all) }()
	nap := unix.NsecToTimespec(int64(sound.Lead / 4))
	for woke := time.Now(); !w.closed.Load(); {
		before := woke
		_ = unix.Nanosleep(&nap, nil) // Go's own timers may run on any core
		if woke = time.Now(); woke.Sub(before) > sound.Lead {
			w.last.Store(&stall{woke, woke.Sub(before)})
		}
	}
}

// Stall is the length of the last one since a moment, or 0.
func (w *Witness) Stall(since time.Time) time.Duration {
	if s := w.last.Load(); s != nil && s.end.After(since) {
		return s.length
	}
	return 0
}

// Close waits for the threads.
func (w *Witness) Close() {
	w.closed.Store(true)
	w.threads.Wait()
}
