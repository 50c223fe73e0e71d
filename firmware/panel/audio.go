package panel

import (
	"fmt"
	"sync/atomic"

	"keyup/media/amrwb"
	"keyup/media/tone"
)

// reportSound returns what reports on one direction of the card.
func (p *Panel) reportSound(part string) func(error) {
	return func(err error) {
		if err != nil {
			p.report(part, fmt.Sprintf("the %s does not work: %v", part, err))
		} else {
			p.report(part, "")
		}
	}
}

func (p *Panel) capture(frame amrwb.PCM) { p.loop.Post(func() { p.spoken(frame) }) }

func (p *Panel) play() func(*amrwb.PCM) {
	var tone, alarm []int16
	p.tone.Store(nil) // it would be late
	return func(frame *amrwb.PCM) {
		c := p.client.Load()
		p.playing.Store(c != nil && c.Hear(frame))
		tone, alarm = mix(frame, tone, &p.tone), mix(frame, alarm, &p.alarmTone)
	}
}

// mix adds the start of a tone, or of the one that replaces it, and returns the rest.
func mix(frame *amrwb.PCM, rest []int16, next *atomic.Pointer[[]int16]) []int16 {
	if replacement := next.Swap(nil); replacement != nil {
		rest = *replacement
	}
	return tone.Mix(frame, rest)
}

// sound plays a tone over any speech, in place of any other tone.
func (p *Panel) sound(tone []int16) { p.tone.Store(&tone) }
