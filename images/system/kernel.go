package system

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// plain is for all that holds no program and no device.
const plain = unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC | unix.MS_NOATIME

func prepareKernel() error {
	return errors.Join(
		unix.Mount("dev", "/dev", "devtmpfs", unix.MS_NOSUID|unix.MS_NOEXEC, ""),
		unix.Mount("proc", "/proc", "proc", plain, ""),
		unix.Mount("sys", "/sys", "sysfs", plain, ""),
		unix.Mount("run", "/run", "tmpfs", plain, "mode=755"),
		unix.Mount("", "/", "", unix.MS_REMOUNT|unix.MS_RDONLY, ""),
		netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}}), // loopback
		// The node inherits these, and then needs no privilege.
		unix.Setrlimit(unix.RLIMIT_RTPRIO, &unix.Rlimit{Cur: 50, Max: 50}),
		unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 1 << 16, Max: 1 << 16}),
		os.WriteFile("/proc/sys/net/core/rmem_max", []byte("4194304"), 0),
		os.WriteFile("/proc/sys/net/core/wmem_max", []byte("4194304"), 0),
	)
}

// loadModules loads all drivers of a stage, for devices that are there or may be
// plugged in. images/tools/slot has put them in order.
func (s *system) loadModules(stage string) {
	paths, _ := filepath.Glob("/modules/" + stage + "/*.ko")
	for _, path := range paths {
		file, err := os.Open(path)
		if err == nil {
			err = errors.Join(unix.FinitModule(int(file.Fd()), "", 0), file.Close())
		}
		if err != nil && !errors.Is(err, unix.ENODEV) {
			s.log.Warn("a driver does not load", "file", path, "cause", err)
		}
	}
}

// shareDevices gives the node the GPIO chips, sound cards and USB serial ports, now and whenever
// the kernel announces a device. It makes the device's file before it does so.
func (s *system) shareDevices() error {
	events, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.NETLINK_KOBJECT_UEVENT)
	if err == nil {
		err = unix.Bind(events, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: 1})
	}
	if err != nil {
		return fmt.Errorf("listen for devices: %w", err)
	}
	share := func() {
		for _, pattern := range []string{"/dev/gpiochip*", "/dev/snd/*", "/dev/ttyACM*", "/dev/ttyUSB*"} {
			paths, _ := filepath.Glob(pattern)
			for _, path := range paths {
				_ = os.Chown(path, nodeUser, nodeUser) // it may be gone again
			}
		}
	}
	share()
	go func() {
		for event := make([]byte, 1); ; share() {
			_, _ = unix.Read(events, event) // an error means that events were lost
			for err := error(nil); err == nil; {
				_, _, err = unix.Recvfrom(events, event, unix.MSG_DONTWAIT)
			}
		}
	}()
	return nil
}
