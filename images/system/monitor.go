package system

import (
	"slices"
	"time"
)

const (
	// stallTime is the silence after which a node that has run is started again.
	stallTime = 10 * time.Second
	// provingTime is how long a new system must be healthy without a break.
	provingTime = 10 * time.Second
	// watchdogFirst leaves the hardware the first word. It also covers a stuck init.
	watchdogFirst = 5 * time.Second
)

// A verdict is what init must do now.
type verdict int

const (
	carryOn verdict = iota
	killNode
	confirm
	noProgress // and so restart the board
	trialFailed
)

// A monitor judges the node by its heartbeats. It does no I/O.
type monitor struct {
	limit    time.Duration // the watchdog's
	trialEnd time.Time     // zero unless the system is on trial
	needs    []string

	lastBeat     time.Time
	running      bool // the present process has sent one
	healthySince time.Time
	lacks        []string
}

func newMonitor(now time.Time, limit time.Duration) monitor {
	return monitor{limit: limit, lastBeat: now}
}

func (m *monitor) beginTrial(now time.Time, needs []string) {
	m.trialEnd, m.needs, m.lacks = now.Add(m.limit+2*provingTime), needs, needs
}

func (m *monitor) beat(now time.Time, working []string) {
	m.lacks = slices.DeleteFunc(slices.Clone(m.needs), func(part string) bool { return slices.Contains(working, part) })
	if len(m.lacks) > 0 {
		m.setback()
	} else if m.healthySince.IsZero() {
		m.healthySince = now
	}
	m.lastBeat, m.running = now, true
}

func (m *monitor) setback() { m.healthySince = time.Time{} }

func (m *monitor) nodeEnded() {
	m.running = false
	m.setback()
}

func (m *monitor) judge(now time.Time) verdict {
	switch silence, onTrial := now.Sub(m.lastBeat), !m.trialEnd.IsZero(); {
	case silence > m.limit+watchdogFirst:
		return noProgress
	case silence > stallTime && m.running:
		m.nodeEnded()
		return killNode
	case onTrial && !m.healthySince.IsZero() && m.lastBeat.Sub(m.healthySince) >= provingTime:
		m.trialEnd = time.Time{}
		return confirm
	case onTrial && now.After(m.trialEnd):
		return trialFailed
	}
	return carryOn
}
