package panel

import (
	"context"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"keyup/hal/sound"
	"keyup/media/amrwb"
	"keyup/media/resample"
)

const (
	reopenTime      = 500 * time.Millisecond
	framesPerSecond = int(time.Second / amrwb.FrameDuration)
)

// keepOpen runs one direction of the card for as long as the panel lives, so
// that no first word waits for it. step returns what moves one frame.
func (p *Panel) keepOpen(ctx context.Context, part string, open func() (sound.Stream, error), step func(sound.Stream) func() error) {
	for ctx.Err() == nil {
		stream, err := open()
		if err == nil {
			move := step(stream)
			if err = move(); err == nil {
				p.report(part, "")
			}
			for err == nil && ctx.Err() == nil {
				err = move()
			}
			stream.Close()
		}
		if err != nil {
			p.report(part, fmt.Sprintf("the %s does not work: %v", part, err))
		}
		select {
		case <-ctx.Done():
		case <-time.After(reopenTime):
		}
	}
}

func (p *Panel) capture(stream sound.Stream) func() error {
	resampler := resample.New(stream.Rate(), amrwb.SampleRate)
	heard, pending := make([]int16, stream.Rate()/framesPerSecond), []int16{}
	return func() error {
		if err := stream.Transfer(heard); err != nil {
			return err
		}
		for pending = resampler.Append(pending, heard); len(pending) >= amrwb.FrameSamples; {
			frame := amrwb.PCM(pending)
			p.loop.Post(func() { p.spoken(frame) })
			pending = append(pending[:0], pending[amrwb.FrameSamples:]...)
		}
		return nil
	}
}

func (p *Panel) play(stream sound.Stream) func() error {
	resampler := resample.New(amrwb.SampleRate, stream.Rate())
	var tone, alarm, out []int16
	p.tone.Store(nil) // it would be late
	return func() error {
		var frame amrwb.PCM
		c := p.client.Load()
		p.playing.Store(c != nil && c.Hear(&frame))
		tone, alarm = mix(&frame, tone, &p.tone), mix(&frame, alarm, &p.alarmTone)
		out = resampler.Append(out[:0], frame[:])
		return stream.Transfer(out)
	}
}

// mix adds the start of a tone, or of the one that replaces it, and returns the rest.
func mix(frame *amrwb.PCM, tone []int16, next *atomic.Pointer[[]int16]) []int16 {
	if replacement := next.Swap(nil); replacement != nil {
		tone = *replacement
	}
	n := min(len(tone), len(frame))
	for i, sample := range tone[:n] {
		frame[i] = int16(max(math.MinInt16, min(math.MaxInt16, int(frame[i])+int(sample))))
	}
	return tone[n:]
}

// sound plays a tone over any speech, in place of any other tone.
func (p *Panel) sound(tone []int16) { p.tone.Store(&tone) }
