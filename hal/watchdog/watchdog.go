// Package watchdog is what restarts a system that has stopped making progress:
// the board's own timer, or systemd.
package watchdog

import (
	"fmt"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// A Watchdog bites unless it is fed in time.
type Watchdog interface {
	Feed() error
}

// None never bites.
type None struct{}

// Feed implements Watchdog.
func (None) Feed() error { return nil }

// A device cannot be stopped again: the kernel wants a 'V' for that, and gets none.
type device struct{ fd int }

// Open starts the board's timer. The kernel stretches one that cannot count so far.
func Open(timeout time.Duration) (Watchdog, error) {
	fd, err := unix.Open("/dev/watchdog", unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return None{}, fmt.Errorf("/dev/watchdog: %w", err)
	}
	if err := unix.IoctlSetPointerInt(fd, unix.WDIOC_SETTIMEOUT, int(timeout.Seconds())); err != nil {
		return device{fd}, fmt.Errorf("the watchdog keeps its own time, and not %v: %w", timeout, err)
	}
	return device{fd}, nil
}

func (d device) Feed() error { return unix.IoctlWatchdogKeepalive(d.fd) }

type systemd struct{ socket string }

// Systemd is the manager that started this process, or None if there is none. The
// first feed also tells it that the service is up.
func Systemd() Watchdog {
	if socket := os.Getenv("NOTIFY_SOCKET"); socket != "" {
		return systemd{socket}
	}
	return None{}
}

func (s systemd) Feed() error {
	conn, err := net.Dial("unixgram", s.socket)
	if err != nil {
		return err
	}
	defer conn.Close()
	_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
	_, err = conn.Write([]byte("READY=1\nWATCHDOG=1"))
	return err
}
