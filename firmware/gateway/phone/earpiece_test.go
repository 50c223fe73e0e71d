package phone

import (
	"bytes"
	"math"
	"math/cmplx"
	"testing"

	"github.com/pion/rtp"

	"keyup/media/amrwb"
	"keyup/media/tone"
	"keyup/media/transcode"
)

func level(frame amrwb.PCM, hertz float64) float64 {
	var sum complex128
	for i, x := range frame {
		sum += cmplx.Rect(float64(x), 2*math.Pi*hertz*float64(i)/amrwb.SampleRate)
	}
	return 2 * cmplx.Abs(sum) / amrwb.FrameSamples
}

func TestNoToneTakesThePlaceOfSpeech(t *testing.T) {
	const voicePitch = 900
	for name, c := range map[string]struct {
		sound func(*earpiece)
		pitch float64 // zero for none
	}{
		"a signal":   {func(e *earpiece) { e.signal = tone.Refusal() }, tone.RefusalPitch},
		"an alarm":   {func(e *earpiece) { e.alarm = tone.Alarm() }, tone.AlarmPitch},
		"a reminder": {func(e *earpiece) { e.reminder = tone.Alarm() }, 0},
	} {
		e, speech := newEarpiece(transcode.PCMU), make(chan transcode.Packet, 1)
		e.use(format{0, transcode.PCMU})
		c.sound(&e)
		voice, encoder, decoder := tone.Beeps(1, voicePitch, 100), transcode.NewEncoder(transcode.PCMU), transcode.NewDecoder(transcode.PCMU)
		for i := range 3 {
			var frame amrwb.PCM
			voice = tone.Mix(&frame, voice)
			said := encoder.Encode(&frame)
			speech <- transcode.Packet{Payload: said}
			var p rtp.Packet
			if b, _ := e.next(at(20*i), speech); p.Unmarshal(b) != nil || bytes.Equal(p.Payload, said) != (c.pitch == 0) {
				t.Fatalf("%s: packet %d is %x", name, i, b)
			}
			// The first frame has the ramps.
			if heard := decoder.Decode(&p)[0]; i > 0 && (level(heard, voicePitch) < 6000 || c.pitch != 0 && level(heard, c.pitch) < 6000) {
				t.Errorf("%s: the voice is at %.0f, and the tone at %.0f", name, level(heard, voicePitch), level(heard, c.pitch))
			}
		}
	}
}
