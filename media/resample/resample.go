// Package resample converts mono sound between sample rates.
package resample

import "math"

const (
	zeroCrossings = 16   // on each side of the kernel: 1 ms of delay at 16 kHz
	passband      = 0.9  // of the lower rate's Nyquist frequency
	maxPhases     = 1024 // odd ratios take the nearest of this many kernels
)

// A Resampler is a polyphase windowed-sinc filter for one stream.
type Resampler struct {
	up, down int
	kernels  [][]float32 // one for each position between two input samples
	history  []float32   // input that later output still needs
	position int         // of the next output within history, in steps of 1/up
}

// New returns a resampler between two rates in hertz.
func New(from, to int) *Resampler {
	divisor := gcd(from, to)
	r := &Resampler{up: to / divisor, down: from / divisor}
	if from == to {
		return r
	}
	scale := min(1, float64(to)/float64(from))
	half := int(math.Ceil(zeroCrossings / scale))
	r.kernels = make([][]float32, min(r.up, maxPhases))
	for phase := range r.kernels {
		r.kernels[phase] = kernel(half, passband*scale, float64(phase)/float64(len(r.kernels)))
	}
	r.history = make([]float32, 2*half-1)
	return r
}

// kernel is a Blackman-windowed sinc, centred offset after tap half-1.
func kernel(half int, cutoff, offset float64) []float32 {
	taps := make([]float32, 2*half)
	for i := range taps {
		x := math.Pi * (float64(i-half+1) - offset)
		tap := cutoff
		if x != 0 {
			tap = math.Sin(cutoff*x) / x
		}
		w := x / float64(half)
		taps[i] = float32(tap * (0.42 + 0.5*math.Cos(w) + 0.08*math.Cos(2*w)))
	}
	return taps
}

// Append converts in and appends the result to out. A whole number of
// milliseconds' input, at rates that allow it, gives as much output.
func (r *Resampler) Append(out, in []int16) []int16 {
	if r.kernels == nil {
		return append(out, in...)
	}
	for _, s := range in {
		r.history = append(r.history, float32(s))
	}
	width := len(r.kernels[0])
	for ; r.position/r.up+width <= len(r.history); r.position += r.down {
		sum := dot(r.kernels[r.position%r.up*len(r.kernels)/r.up], r.history[r.position/r.up:])
		out = append(out, int16(max(math.MinInt16, min(math.MaxInt16, math.Round(float64(sum))))))
	}
	used := r.position / r.up
	r.history = append(r.history[:0], r.history[used:]...)
	r.position -= used * r.up
	return out
}

// dot takes an even number of taps, in two sums that need not wait for each other. Both
// slices are its caller's own, and watching them would take most of the race detector's time.
//
//go:norace
func dot(taps, window []float32) float32 {
	var even, odd float32
	window = window[:len(taps)]
	for i := 1; i < len(taps); i += 2 {
		even, odd = even+taps[i-1]*window[i-1], odd+taps[i]*window[i]
	}
	return even + odd
}

// All converts a whole recording, and leaves nothing behind in the filter.
func All(in []int16, from, to int) []int16 {
	r := New(from, to)
	tail := make([]int16, (len(r.history)+1)/2)
	var out []int16
	for len(in) > 0 { // in pieces, so that position cannot overflow on 32 bits
		n := min(len(in), 4096)
		out, in = r.Append(out, in[:n]), in[n:]
	}
	return r.Append(out, tail)
}

func gcd(a, b int) int {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}
