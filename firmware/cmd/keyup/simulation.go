package main

import (
	"fmt"
	"io"
	"os"
	"slices"
	"time"
	"unicode"

	"golang.org/x/sys/unix"

	"keyup/board"
	"keyup/firmware/panel"
	"keyup/firmware/radiocheck"
	"keyup/hal/sound"
	"keyup/media/resample"
)

// A simulation connects a simulated board to the terminal and to WAV files.
type simulation struct {
	speech   []int16
	recorder *sound.Recorder
}

func newSimulation(files *board.Simulation) (s *simulation, err error) {
	clip := radiocheck.Phrase()
	if files.Microphone != "" {
		if clip, err = readWAV(files.Microphone); err != nil {
			return nil, err
		}
	}
	s = &simulation{speech: resample.All(clip.Samples, clip.Rate, sound.SimRate)}
	if files.Speaker != "" {
		s.recorder, err = sound.NewRecorder(files.Speaker, sound.SimRate)
	}
	return s, err
}

// attach returns what undoes it.
func (s *simulation) attach(sim *board.Sim, hold time.Duration, out io.Writer) (detach func()) {
	if s.recorder != nil {
		sim.Listen(func(_ time.Time, samples []int16) {
			if slices.ContainsFunc(samples, func(sample int16) bool { return sample != 0 }) {
				s.recorder.Write(samples)
			}
		})
	}
	restore, ok := takeTerminal()
	if ok {
		fmt.Fprintln(out, "Space presses PTT, and space again releases it. G: next group. E: emergency. P: peril. S: silence. C: cancel. Ctrl-C stops.")
		go s.readKeys(sim, hold)
	}
	return func() {
		sim.Listen(nil)
		restore()
	}
}

// readKeys toggles PTT, because a terminal does not tell when a key comes up.
func (s *simulation) readKeys(sim *board.Sim, hold time.Duration) {
	const longer = 100 * time.Millisecond
	down := false
	for key := make([]byte, 1); ; {
		if _, err := os.Stdin.Read(key); err != nil {
			sim.Hold(board.PTT, false)
			return
		}
		switch unicode.ToLower(rune(key[0])) {
		case ' ':
			down = !down
			if sim.Hold(board.PTT, down); down {
				sim.Say(s.speech)
			}
		case 'g':
			sim.Tap(board.GroupKey)
		case 'e':
			sim.HoldFor(board.EmergencyKey, hold+longer)
			sim.Say(s.speech)
		case 'p':
			sim.HoldFor(board.PerilKey, hold+longer)
		case 's':
			sim.Tap(board.SilenceKey)
		case 'c':
			sim.HoldFor(board.SilenceKey, panel.CancelHold+longer)
		}
	}
}

func (s *simulation) close() error {
	if s.recorder == nil {
		return nil
	}
	return s.recorder.Close()
}

// takeTerminal has keys delivered one by one and unechoed; Ctrl-C still works. It
// leaves alone a terminal that we are in the background of, which would stop us.
func takeTerminal() (restore func(), ok bool) {
	old, err := unix.IoctlGetTermios(unix.Stdin, unix.TCGETS)
	if owner, _ := unix.IoctlGetInt(unix.Stdin, unix.TIOCGPGRP); err != nil || owner != unix.Getpgrp() {
		return func() {}, false
	}
	keys := *old
	keys.Lflag &^= unix.ICANON | unix.ECHO
	keys.Cc[unix.VMIN], keys.Cc[unix.VTIME] = 1, 0
	return func() { _ = unix.IoctlSetTermios(unix.Stdin, unix.TCSETS, old) }, unix.IoctlSetTermios(unix.Stdin, unix.TCSETS, &keys) == nil
}
