package gpio

import (
	"fmt"
	"sync"
	"time"
)

// A Sim is a chip with a line for every name. The zero Sim is ready for use, from
// any goroutine.
type Sim struct {
	mu    sync.Mutex
	lines map[string]*simLine
}

type simLine struct {
	sim     *Sim
	edge    chan struct{}
	high    bool
	changed time.Time
	claimed bool
	driven  bool // from outside, which overrides the bias
}

// line is called with s.mu held.
func (s *Sim) line(name string) *simLine {
	if s.lines == nil {
		s.lines = map[string]*simLine{}
	}
	if s.lines[name] == nil {
		s.lines[name] = &simLine{sim: s, edge: make(chan struct{}, 1)}
	}
	return s.lines[name]
}

func (l *simLine) set(high bool) {
	if high == l.high {
		return
	}
	l.high, l.changed = high, time.Now()
	select {
	case l.edge <- struct{}{}:
	default:
	}
}

// Drive sets a line's level from outside.
func (s *Sim) Drive(name string, high bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.line(name).driven = true
	s.line(name).set(high)
}

// Level is a line's level, and since when it has had it.
func (s *Sim) Level(name string) (high bool, since time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.line(name).high, s.line(name).changed
}

func (s *Sim) claim(name string, high bool) (*simLine, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.line(name)
	if l.claimed {
		return nil, fmt.Errorf("line %s cannot be claimed: it is in use", name)
	}
	if l.claimed = true; !l.driven {
		l.set(high)
	}
	return l, nil
}

// Input implements Chip.
func (s *Sim) Input(name string, pull Pull) (Input, error) { return s.claim(name, pull == PullUp) }

// Output implements Chip.
func (s *Sim) Output(name string, high bool) (Output, error) {
	l, err := s.claim(name, high)
	if err != nil {
		return nil, err
	}
	return l, l.Write(high)
}

func (l *simLine) Read() (bool, error) {
	l.sim.mu.Lock()
	defer l.sim.mu.Unlock()
	return l.high, nil
}

func (l *simLine) Wait(timeout time.Duration) bool {
	select {
	case <-l.edge:
		return true
	case <-time.After(timeout):
		return false
	}
}

func (l *simLine) Write(high bool) error {
	l.sim.mu.Lock()
	defer l.sim.mu.Unlock()
	l.set(high)
	return nil
}

// Close leaves the level as it is, as many real chips do.
func (l *simLine) Close() {
	l.sim.mu.Lock()
	defer l.sim.mu.Unlock()
	l.claimed = false
}
