// Package radiocheck works simulated panels from the outside, as a crew would: by
// key, lamp, microphone and speaker. `make run`, the tests and the benchmark all
// measure through it.
package radiocheck

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/document"
	"keyup/firmware/panel"
	"keyup/hal/sound"
)

// patience allows for an emulator on a busy machine.
const patience = 20 * time.Second

// A Station is one user's panel on a simulated board.
type Station struct {
	Name  string
	Panel *panel.Panel
	Board *board.Sim
}

// NewStation starts a panel, which logs on by itself.
func NewStation(name string, login client.Login, groups []string, settings document.PanelSettings, log *slog.Logger) (*Station, error) {
	sim, err := board.Load("sim")
	if err != nil {
		return nil, err
	}
	hardware, err := sim.Open()
	if err != nil {
		return nil, err
	}
	s := &Station{Name: name, Panel: panel.Start(hardware, log), Board: hardware.Sim}
	if err := s.Panel.Assign(login, groups, settings); err != nil {
		s.Panel.Close()
		return nil, err
	}
	return s, nil
}

func await(ctx context.Context, done func() bool) bool {
	for deadline := time.Now().Add(patience); !done(); time.Sleep(2 * time.Millisecond) {
		if ctx.Err() != nil || time.Now().After(deadline) {
			return false
		}
	}
	return true
}

// AwaitReady waits until the station can talk and listen.
func (s *Station) AwaitReady(ctx context.Context) error {
	if !await(ctx, func() bool { return s.Panel.Status().Ready }) {
		return fmt.Errorf("%s is not ready: %s", s.Name, strings.Join(s.Panel.Status().Faults, "; "))
	}
	return nil
}

func (s *Station) lit(lamp board.Role) bool {
	on, _ := s.Board.Lit(lamp)
	return on
}

// A Turn is one transmission, and what became of it.
type Turn struct {
	Grant  time.Duration // from the key's first edge to the transmit lamp
	Frames int           // that were sent
	Heard  []Hearing     // one for each listener
}

// A Hearing is a turn at one listener.
type Hearing struct {
	Talker     string // as floor control announced it
	Frames     int
	MouthToEar time.Duration // of the first words or the last, whichever took longer
	Likeness   float64       // of those to what was said, whichever is worse: 1 is the same
	Sound      sound.Clip    // from the moment that the talker began
}

// Talk presses PTT and speaks at once, without waiting for the permit tone. It
// lets go with the last sample, and returns when everything has been played.
func (s *Station) Talk(ctx context.Context, speech sound.Clip, listeners ...*Station) (Turn, error) {
	turn := Turn{Frames: -s.Panel.Status().Sent, Heard: make([]Hearing, len(listeners))}
	for i, l := range listeners {
		turn.Heard[i].Frames = -l.Panel.Status().Reception.Played
	}
	pressed := time.Now()
	s.Board.Hold(board.PTT, true)
	began := s.Board.Say(speech.Samples)
	stops := make([]func() sound.Clip, len(listeners))
	for i, l := range listeners {
		stops[i] = l.Board.Record(began)
	}
	watch := func() {
		if on, since := s.Board.Lit(board.TransmitLamp); on {
			turn.Grant = since.Sub(pressed)
		}
		for i, l := range listeners {
			if turn.Heard[i].Talker == "" {
				turn.Heard[i].Talker = l.Panel.Status().Talker
			}
		}
	}
	for end := began.Add(speech.Duration()); time.Now().Before(end) && ctx.Err() == nil; {
		watch()
		time.Sleep(min(time.Until(end), 20*time.Millisecond))
	}
	s.Board.Hold(board.PTT, false)
	quiet := await(ctx, func() bool {
		watch()
		busy := s.Panel.Status().Pressing
		for _, l := range listeners {
			busy = busy || l.lit(board.ReceiveLamp) || l.Panel.Status().Playing
		}
		return !busy
	})
	turn.Frames += s.Panel.Status().Sent
	for i, l := range listeners {
		h := &turn.Heard[i]
		h.Sound = stops[i]()
		h.Frames += l.Panel.Status().Reception.Played
	}
	for i := range turn.Heard {
		turn.Heard[i].MouthToEar, turn.Heard[i].Likeness = Compare(speech, turn.Heard[i].Sound)
	}
	switch {
	case !quiet:
		return turn, errors.Join(ctx.Err(), fmt.Errorf("the floor did not go idle after %s", s.Name))
	case turn.Frames == 0:
		return turn, fmt.Errorf("%s was not given the floor", s.Name)
	}
	return turn, nil
}
