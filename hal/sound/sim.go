package sound

import (
	"errors"
	"sync"
	"time"
)

// SimRate is what most real cards run at, so the simulation needs resampling too.
const SimRate = 48000

// A Sim is a card that keeps real time to the sample. It may be used from any
// goroutine.
type Sim struct {
	epoch time.Time

	mu        sync.Mutex
	speech    []int16
	speechAt  int64 // in samples since the epoch
	listener  func(at time.Time, samples []int16)
	unplugged bool
}

// NewSim returns a card in a silent room.
func NewSim() *Sim { return &Sim{epoch: time.Now()} }

func (s *Sim) now() int64               { return samplesIn(time.Since(s.epoch), SimRate) }
func (s *Sim) timeOf(n int64) time.Time { return s.epoch.Add(duration(n, SimRate)) }

// Say starts to speak into the microphone, and returns that moment.
func (s *Sim) Say(samples []int16) time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.speech, s.speechAt = samples, s.now()
	return s.timeOf(s.speechAt)
}

// Listen has f, which must not block, told what the speaker will play and when.
func (s *Sim) Listen(f func(at time.Time, samples []int16)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.listener = f
}

// Record records the speaker from a moment on, until the function returned is called.
func (s *Sim) Record(from time.Time) (stop func() Clip) {
	tape := Clip{Rate: SimRate}
	s.Listen(func(at time.Time, samples []int16) {
		if gap := int(samplesIn(at.Sub(from), SimRate)) - len(tape.Samples); gap >= 0 {
			tape.Samples = append(append(tape.Samples, make([]int16, gap)...), samples...)
		} else {
			tape.Samples = append(tape.Samples, samples[min(-gap, len(samples)):]...)
		}
	})
	return func() Clip {
		s.Listen(nil)
		return tape
	}
}

// Plug plugs the card in or pulls it out.
func (s *Sim) Plug(in bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unplugged = !in
}

var errUnplugged = errors.New("the simulated sound card is unplugged")

// Microphone implements Card.
func (s *Sim) Microphone() (Stream, error) { return s.open(true) }

// Speaker implements Card.
func (s *Sim) Speaker() (Stream, error) { return s.open(false) }

func (s *Sim) open(capture bool) (Stream, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unplugged {
		return nil, errUnplugged
	}
	return &simStream{sim: s, capture: capture, position: s.now()}, nil
}

type simStream struct {
	sim      *Sim
	capture  bool
	position int64 // of the next sample
}

func (*simStream) Rate() int { return SimRate }
func (*simStream) Close()    {}

func (t *simStream) Transfer(samples []int16) error {
	s := t.sim
	if t.capture {
		time.Sleep(time.Until(s.timeOf(t.position + int64(len(samples)))))
	}
	if err := t.move(samples); err != nil {
		return err
	}
	if !t.capture {
		time.Sleep(time.Until(s.timeOf(t.position)) - Lead)
	}
	return nil
}

func (t *simStream) move(samples []int16) error {
	s := t.sim
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.unplugged:
		return errUnplugged
	case t.capture:
		clear(samples)
		if from := t.position - s.speechAt; from >= 0 {
			copy(samples, s.speech[min(from, int64(len(s.speech))):])
		} else {
			copy(samples[min(-from, int64(len(samples))):], s.speech)
		}
	default:
		t.position = max(t.position, s.now()) // a late feeder leaves a gap
		if s.listener != nil {
			s.listener(s.timeOf(t.position), samples)
		}
	}
	t.position += int64(len(samples))
	return nil
}
