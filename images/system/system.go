// Package system is process 1 of the image. It alone is root. It brings the board
// up, starts the node and the network as users of their own, keeps them running,
// and does for the node what needs root: the card, the clock and updates.
//
// Nothing that the node's heartbeat waits for touches the disk.
package system

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"keyup/hal/watchdog"
	"keyup/images/card"
	"keyup/images/disk"
	"keyup/images/network"
)

// The names that this program is started under, on the image.
const (
	InitName    = "/init"
	NodeName    = "keyup-node"
	NetworkName = "keyup-network"
)

// Where the node finds its files.
const (
	CardDir   = "/card"
	NodeDir   = "/data/node"
	MemoryDir = "/run/node" // for when NodeDir is of no use
)

const (
	dataDir    = "/data"
	systemDir  = "/data/system"
	networkDir = "/data/network"

	nodeUser, networkUser = 100, 101
	// stopTime is how long an orderly restart may take before it is forced.
	stopTime = 10 * time.Second
)

type system struct {
	log      *slog.Logger
	journal  *journal
	disk     *disk.Disk
	card     card.Card
	settings card.Settings
	clock    *clock
	watchdog watchdog.Watchdog
	stop     chan string // takes the reason for a restart

	writing, updating sync.Mutex // the FAT partition; the idle slot

	mu      sync.Mutex
	status  Status
	faults  map[string]string
	network network.State
	working []string // as of the last heartbeat
	monitor monitor
	node    *os.Process
}

// Init never returns. If it fails, the kernel panics and restarts the board.
func Init() {
	s := &system{journal: newJournal(), faults: map[string]string{}, stop: make(chan string, 1), watchdog: watchdog.None{}}
	s.log = s.journal.logger()
	if err := s.boot(); err != nil {
		s.log.Error("the system cannot start", "cause", err)
		s.restart(func() {})
	}
	ctx, stopChildren := context.WithCancel(context.Background())
	var children sync.WaitGroup
	children.Go(func() { s.supervise(ctx, s.nodeChild()) })
	children.Go(func() { s.supervise(ctx, s.networkChild()) })
	go s.loadModules("devices")
	go s.growData()
	go s.clock.keep()
	go s.watch()
	s.log.Warn("restarting", "why", <-s.stop)
	s.restart(func() {
		stopChildren()
		children.Wait()
		s.clock.park()
	})
}

// boot does what the node cannot start without, and no more.
func (s *system) boot() (err error) {
	if err := prepareKernel(); err != nil {
		return err
	}
	if s.status, err = readRelease(); err != nil {
		return err
	}
	s.loadModules("disk")
	if s.disk, err = awaitDisk(); err != nil {
		return err
	}
	s.clock = startClock(s.disk)
	s.log.Info("Keyup starts", "version", s.status.Version, "board", s.status.Board, "slot", s.status.Slot)
	if err := s.mountCard(); err != nil {
		return err
	}
	s.journal.keepOnDisk()
	s.readSettings()
	s.startWatchdog()
	s.beginTrial()
	if err := s.shareDevices(); err != nil {
		return err
	}
	return s.serveNode()
}

func (s *system) readSettings() {
	s.settings = card.DefaultSettings()
	s.report("settings", s.card.Load("settings", card.MaxSettingsSize, func(name string, content []byte) (string, error) {
		settings, err := card.ParseSettings(name, content)
		if err == nil {
			s.settings = settings
		}
		return name + " is in force.", err
	}))
	_ = unix.Sethostname([]byte(s.settings.Network.Name)) // for the node's certificates; root may
	s.settings.Network.Leases = networkDir + "/leases.json"
}

func (s *system) startWatchdog() {
	if s.loadModules("watchdog"); s.settings.HardwareWatchdog {
		var err error
		s.watchdog, err = watchdog.Open(s.settings.Watchdog)
		s.report("watchdog", err)
	}
}

// report raises a fault or clears it, and logs a change.
func (s *system) report(about string, fault error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if fault == nil {
		delete(s.faults, about)
	} else if s.faults[about] != fault.Error() {
		s.faults[about] = fault.Error()
		s.log.Error(fault.Error())
	}
}

// snapshot is called with s.mu held.
func (s *system) snapshot() Status {
	status := s.status
	status.Time, status.TimeSource = time.Now().UTC().Truncate(time.Second), s.clock.source()
	if status.Faults = slices.Sorted(maps.Values(s.faults)); s.network.Fault != "" {
		status.Faults = append(status.Faults, s.network.Fault)
	}
	status.Address = s.network.Address
	return status
}

func (s *system) askRestart(why string) {
	select {
	case s.stop <- why:
	default:
	}
}

func (s *system) restart(first func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		first()
		s.journal.close()
		unix.Sync()
		_ = unix.Mount("", dataDir, "", unix.MS_REMOUNT|unix.MS_RDONLY, "")
	}()
	select {
	case <-done:
	case <-time.After(stopTime):
	}
	panic(unix.Reboot(unix.LINUX_REBOOT_CMD_RESTART))
}

// readRelease learns what was built, and which slot U-Boot has taken it from.
func readRelease() (s Status, err error) {
	release, err := os.ReadFile("/release")
	if err != nil {
		return s, err
	}
	s.Board, s.Version, _ = strings.Cut(strings.TrimSpace(string(release)), " ")
	line, err := os.ReadFile("/proc/cmdline")
	for _, slot := range []disk.Slot{disk.A, disk.B} {
		if slices.Contains(strings.Fields(string(line)), "keyup.slot="+string(slot)) {
			s.Slot = slot
			return s, nil
		}
	}
	return s, fmt.Errorf("the kernel's command line names no keyup.slot: %q (%w)", line, err)
}
