package sound

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// realTimePriority is below the kernel's interrupt threads, which have 50.
const realTimePriority = 40

// realTime puts the calling goroutine before all ordinary work, if RLIMIT_RTPRIO
// allows that. The same goroutine must call release.
func realTime() (release func()) {
	runtime.LockOSThread()
	if unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: realTimePriority}, 0) != nil {
		runtime.UnlockOSThread()
		return func() {}
	}
	return func() {
		_ = unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_NORMAL}, 0)
		runtime.UnlockOSThread()
	}
}
