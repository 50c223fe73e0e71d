package board

import (
	"time"

	"keyup/hal/gpio"
	"keyup/hal/sound"
)

// Hardware is a board's panel or its radio, with the lines claimed: inputs as keys,
// outputs as lamps. Roles that the board file leaves out are absent from the maps.
type Hardware struct {
	Keys  map[Role]gpio.Key
	Lamps map[Role]gpio.Lamp
	Sound sound.Card
	Sim   *Sim      // nil for a real board
	Air   *SimRadio // nil unless it is a simulated radio
}

// Open claims the panel's lines, with every lamp off. The sound card is not needed
// yet: it may be plugged in later.
func (b *Board) Open() (*Hardware, error) { return b.open(false, b.Sound, b.Radio.Sound.Card) }

// OpenRadio does likewise for the radio, which is left unkeyed.
func (b *Board) OpenRadio() (*Hardware, error) {
	h, err := b.open(true, b.Radio.Sound, "")
	if err == nil && h.Sim != nil {
		h.Air = newSimRadio(h)
	}
	return h, err
}

func (b *Board) open(radio bool, card Sound, except string) (*Hardware, error) {
	h := &Hardware{Keys: map[Role]gpio.Key{}, Lamps: map[Role]gpio.Lamp{}}
	var chip gpio.Chip
	var err error
	if b.Simulation != nil {
		h.Sim = &Sim{Sim: sound.NewSim(), wires: map[Role]wire{}}
		chip, h.Sound = &h.Sim.Chip, h.Sim
	} else if chip, err = gpio.Open(b.Chip); err != nil {
		return nil, b.file.Errorf([]any{"chip"}, "%v", err)
	} else {
		h.Sound = sound.ALSA{Identity: card.Card, Except: except, Volume: card.Volume, Gain: card.Gain}
	}
	for _, w := range b.wires() {
		if w.isRadio() != radio {
			continue
		}
		if err := h.claim(chip, w); err != nil {
			h.Close()
			return nil, b.file.Errorf(w.path("line"), "%v", err)
		}
	}
	return h, nil
}

func (h *Hardware) claim(chip gpio.Chip, w wire) error {
	if h.Sim != nil {
		h.Sim.wires[w.role] = w
	}
	low := w.Active == "low"
	if w.isInput() {
		line, err := chip.Input(w.Name, map[string]gpio.Pull{"up": gpio.PullUp, "down": gpio.PullDown}[w.Pull])
		if err == nil {
			h.Keys[w.role] = gpio.Key{Input: line, ActiveLow: low}
		}
		return err
	}
	line, err := chip.Output(w.Name, low)
	if err == nil {
		h.Lamps[w.role] = gpio.Lamp{Output: line, ActiveLow: low}
	}
	return err
}

// Close puts the lamps out and frees the lines.
func (h *Hardware) Close() {
	for _, lamp := range h.Lamps {
		_ = lamp.Light(false)
		lamp.Close()
	}
	for _, key := range h.Keys {
		key.Close()
	}
}

// A Sim is the outside of a simulated board: what a hand, an eye, a mouth and an
// ear can do with it.
type Sim struct {
	*sound.Sim
	Chip  gpio.Sim
	wires map[Role]wire
}

// bounces is how a contact chatters for the first milliseconds.
var bounces = [...]time.Duration{300 * time.Microsecond, 700 * time.Microsecond, 1200 * time.Microsecond, 400 * time.Microsecond}

// Hold presses or releases a key, bouncing as a real one does.
func (s *Sim) Hold(key Role, down bool) {
	w, wired := s.wires[key]
	if !wired {
		return
	}
	high := down == (w.Active == "high")
	for i, wait := range bounces {
		s.Chip.Drive(w.Name, high == (i%2 == 0))
		time.Sleep(wait)
	}
	s.Chip.Drive(w.Name, high)
}

// Tap presses a key briefly.
func (s *Sim) Tap(key Role) { s.HoldFor(key, 4*gpio.Debounce) }

// HoldFor presses a key for a time, and returns once its release has been seen.
func (s *Sim) HoldFor(key Role, d time.Duration) {
	s.Hold(key, true)
	time.Sleep(d)
	s.Hold(key, false)
	time.Sleep(4 * gpio.Debounce)
}

// Lit reports whether a lamp is on, and since when it has been as it is.
func (s *Sim) Lit(lamp Role) (on bool, since time.Time) {
	w, wired := s.wires[lamp]
	if !wired {
		return false, since
	}
	high, since := s.Chip.Level(w.Name)
	return high == (w.Active == "high"), since
}
