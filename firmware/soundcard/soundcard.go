// Package soundcard moves frames of speech through a card, and opens it again
// whenever it fails. It stays open, so that no first word waits for it.
package soundcard

import (
	"context"
	"time"

	"keyup/hal/sound"
	"keyup/media/amrwb"
	"keyup/media/resample"
)

const (
	reopenTime      = 500 * time.Millisecond
	framesPerSecond = int(time.Second / amrwb.FrameDuration)
)

// Capture hands each frame of the card's input to take, until ctx ends. report is
// told each failure, and nil each time that the card begins to work.
func Capture(ctx context.Context, card sound.Card, report func(error), take func(amrwb.PCM)) {
	keepOpen(ctx, card.Microphone, report, func(stream sound.Stream) func() error {
		resampler := resample.New(stream.Rate(), amrwb.SampleRate)
		heard, pending := make([]int16, stream.Rate()/framesPerSecond), []int16{}
		return func() error {
			if err := stream.Transfer(heard); err != nil {
				return err
			}
			for pending = resampler.Append(pending, heard); len(pending) >= amrwb.FrameSamples; {
				take(amrwb.PCM(pending))
				pending = append(pending[:0], pending[amrwb.FrameSamples:]...)
			}
			return nil
		}
	})
}

// Play is Capture for the card's output. At each opening, source returns what
// fills the frames, which come to it silent.
func Play(ctx context.Context, card sound.Card, report func(error), source func() (fill func(*amrwb.PCM))) {
	keepOpen(ctx, card.Speaker, report, func(stream sound.Stream) func() error {
		resampler, fill := resample.New(amrwb.SampleRate, stream.Rate()), source()
		var frame amrwb.PCM
		var out []int16
		return func() error {
			clear(frame[:])
			fill(&frame)
			out = resampler.Append(out[:0], frame[:])
			return stream.Transfer(out)
		}
	})
}

// keepOpen runs one direction of the card. step returns what moves one frame.
func keepOpen(ctx context.Context, open func() (sound.Stream, error), report func(error), step func(sound.Stream) func() error) {
	for ctx.Err() == nil {
		stream, err := open()
		if err == nil {
			move := step(stream)
			if err = move(); err == nil {
				report(nil)
			}
			for err == nil && ctx.Err() == nil {
				err = move()
			}
			stream.Close()
		}
		if err != nil {
			report(err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(reopenTime):
		}
	}
}
