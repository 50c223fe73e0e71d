package resample

import (
	"math"
	"slices"
	"testing"
)

func tone(hertz float64, rate int) []int16 {
	s := make([]int16, rate)
	for i := range s {
		s[i] = int16(10000 * math.Sin(2*math.Pi*hertz*float64(i)/float64(rate)))
	}
	return s
}

// split gives the amplitude of one frequency in s, and the RMS of the rest.
func split(s []int16, hertz float64, rate int) (amplitude, rest float64) {
	s = s[rate/10:][:rate/2]
	var re, im, power float64
	for i, v := range s {
		sin, cos := math.Sincos(2 * math.Pi * hertz * float64(i) / float64(rate))
		re, im, power = re+float64(v)*cos, im+float64(v)*sin, power+float64(v)*float64(v)
	}
	n := float64(len(s))
	amplitude = 2 * math.Hypot(re, im) / n
	return amplitude, math.Sqrt(max(0, power/n-amplitude*amplitude/2))
}

func TestSpeechBandPassesClean(t *testing.T) {
	for _, r := range [][2]int{{48000, 16000}, {16000, 48000}, {44100, 16000}, {16000, 44100}, {8000, 16000}, {11127, 16000}, {16000, 16000}} {
		for _, hertz := range []float64{300, 3000} {
			amplitude, rest := split(All(tone(hertz, r[0]), r[0], r[1]), hertz, r[1])
			if math.Abs(amplitude-10000) > 200 || rest > 10 {
				t.Errorf("%v at %.0f Hz: amplitude %.0f, distortion %.1f", r, hertz, amplitude, rest)
			}
		}
	}
}

func TestNoAliasing(t *testing.T) {
	if alias, _ := split(All(tone(9000, 48000), 48000, 16000), 7000, 16000); alias > 10 {
		t.Errorf("9 kHz folds to 7 kHz at %.0f of 10000", alias)
	}
}

func TestFramesComeOutWholeAndJoinUp(t *testing.T) {
	for _, r := range [][2]int{{48000, 16000}, {16000, 48000}, {44100, 16000}, {16000, 44100}} {
		in, stream := tone(440, r[0]), New(r[0], r[1])
		var out []int16
		for frame := range slices.Chunk(in, r[0]/50) {
			before := len(out)
			if out = stream.Append(out, frame); len(out)-before != r[1]/50 {
				t.Fatalf("%v: a frame of %d samples", r, len(out)-before)
			}
		}
		if !slices.Equal(out, New(r[0], r[1]).Append(nil, in)) {
			t.Errorf("%v: frame by frame differs from all at once", r)
		}
	}
}
