package system

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"time"
)

const watchTime = 250 * time.Millisecond

// The values of Status.Update.
const (
	staged     = "staged"
	onTrial    = "on-trial"
	rolledBack = "rolled-back"
)

// beginTrial also covers a slot that U-Boot took because the confirmed one would not load.
func (s *system) beginTrial() {
	s.monitor = newMonitor(time.Now(), s.settings.Watchdog)
	switch boot := s.disk.Boot(); {
	case s.status.Slot != boot.Confirmed:
		s.status.Update = onTrial
		s.monitor.beginTrial(time.Now(), boot.Needs)
		s.log.Warn("this system is on trial", "needs", strings.Join(boot.Needs, " "))
	case boot.Trial != "":
		s.status.Update = rolledBack
		s.log.Warn("the last update did not become healthy, so the system before it runs")
	}
}

// heartbeat is the one place that feeds the watchdog.
func (s *system) heartbeat(working []string) Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	for part, works := range map[string]bool{
		"network": s.network.Port, "card": s.faults["card"] == "", "data": s.faults["data"] == "",
		"settings": s.faults["settings"] == "", "watchdog": s.faults["watchdog"] == "",
	} {
		if works {
			working = append(working, part)
		}
	}
	slices.Sort(working)
	s.working = working
	s.monitor.beat(time.Now(), working)
	_ = s.watchdog.Feed() // or it bites
	return s.snapshot()
}

func (s *system) watch() {
	for range time.Tick(watchTime) {
		s.locked(func() {
			switch node := s.node; s.monitor.judge(time.Now()) {
			case killNode:
				s.log.Error("the node makes no progress")
				_ = node.Signal(syscall.SIGQUIT) // its stacks go into the log
				time.AfterFunc(graceTime, func() { _ = node.Kill() })
			case confirm:
				go s.confirm()
			case noProgress:
				s.askRestart("the node makes no progress")
			case trialFailed:
				s.askRestart(fmt.Sprintf("the system on trial is not healthy; it lacks %v", s.monitor.lacks))
			}
		})
	}
}

func (s *system) confirm() {
	if err := s.disk.Confirm(s.status.Slot); err != nil {
		s.report("update", fmt.Errorf("the update cannot be confirmed: %w", err))
		return
	}
	s.log.Info("the update is confirmed")
	s.locked(func() { s.status.Update = "" })
}
