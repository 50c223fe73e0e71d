package radio

import (
	"math"

	"keyup/media/amrwb"
)

const (
	// The periods, in samples, of voices from 400 Hz down to 80 Hz.
	shortestPeriod, longestPeriod = amrwb.SampleRate / 400, amrwb.SampleRate / 80
	// A sound repeats if it is this like itself a period later; noise stays under 0.5.
	periodic = 0.7
	// A beep fits one sine this well.
	pure = 0.95
)

// level is the root mean square as a share of full scale, without any offset of the card's.
func level(frame *amrwb.PCM) float64 {
	var sum, squares float64
	for _, sample := range frame {
		sum, squares = sum+float64(sample), squares+float64(sample)*float64(sample)
	}
	mean := sum / amrwb.FrameSamples
	return math.Sqrt(max(0, squares/amrwb.FrameSamples-mean*mean)) / math.MaxInt16
}

// isVoice tells a vowel from the noise of a squelch, which has no pitch, and from
// a beep, which has nothing else.
func isVoice(frame *amrwb.PCM) bool {
	var x [amrwb.FrameSamples]float64
	var mean float64
	for _, sample := range frame {
		mean += float64(sample) / amrwb.FrameSamples
	}
	for i, sample := range frame {
		x[i] = float64(sample) - mean
	}
	if isSine(x[:], 5) && isSine(x[:], 13) {
		return false
	}
	for period := shortestPeriod; period <= longestPeriod; period++ {
		if likeness(x[period:], x[:len(x)-period]) > periodic {
			return true
		}
	}
	return false
}

// isSine uses that in a sine of any pitch, the two samples a step to either side
// add up to a fixed multiple of the one between them.
func isSine(x []float64, step int) bool {
	var both, middle, sides float64
	for i := step; i < len(x)-step; i++ {
		sum := x[i-step] + x[i+step]
		both, middle, sides = both+sum*x[i], middle+x[i]*x[i], sides+sum*sum
	}
	return sides-both*both/(1+middle) < 2*(1-pure)*middle
}

func likeness(a, b []float64) float64 {
	var ab, aa, bb float64
	for i := range a {
		ab, aa, bb = ab+a[i]*b[i], aa+a[i]*a[i], bb+b[i]*b[i]
	}
	return ab / math.Sqrt(1+aa*bb)
}
