package radiocheck

import (
	"math"
	"slices"
	"time"

	"keyup/hal/sound"
	"keyup/media/resample"
)

const (
	compareRate = 4000 // keeps the pitch and first formant, and places to 0.25 ms
	pieceLength = compareRate / 5
	longestLag  = compareRate
)

// Alike is the likeness above which two pieces are the same words. After AMR-WB,
// speech scores about 0.95 against itself, and other words under 0.6.
const Alike = 0.7

// Compare looks for the first and the last fifth of a second of said in heard,
// by normalised cross-correlation. It returns the longer lag and the lower likeness.
func Compare(said, heard sound.Clip) (lag time.Duration, likeness float64) {
	original := resample.All(said.Samples, said.Rate, compareRate)
	echo := append(resample.All(heard.Samples, heard.Rate, compareRate), make([]int16, len(original)+longestLag)...)
	length := min(pieceLength, len(original))
	likeness = 1
	for _, at := range []int{0, len(original) - length} {
		offset, score := find(original[at:at+length], echo[at:at+length+longestLag])
		lag, likeness = max(lag, time.Duration(offset)*time.Second/compareRate), min(likeness, score)
	}
	return lag, likeness
}

// Share is how much of said is anywhere in heard, going by its loud tenths of a
// second. It is for a sound card that keeps poor time, as an emulated one does.
func Share(said, heard sound.Clip) float64 {
	// A piece may begin between two samples, where a high voice would not match.
	var echo []int16
	for quarter := range 4 {
		skip := min(quarter*heard.Rate/compareRate/4, len(heard.Samples))
		echo = append(echo, resample.All(heard.Samples[skip:], heard.Rate, compareRate)...)
	}
	var pieces, found float64
	for piece := range slices.Chunk(resample.All(said.Samples, said.Rate, compareRate), pieceLength/2) {
		if len(piece) == pieceLength/2 && slices.Max(piece) > 2000 {
			pieces++
			if _, likeness := find(piece, echo); likeness > 0.85 {
				found++
			}
		}
	}
	return found / pieces
}

func find(piece, within []int16) (offset int, best float64) {
	energy := float64(dot(piece, piece))
	for at := range len(within) - len(piece) {
		window := within[at : at+len(piece)]
		if score := float64(dot(piece, window)) / math.Sqrt(1+energy*float64(dot(window, window))); score > best {
			offset, best = at, score
		}
	}
	return offset, best
}

// dot reads only Compare's own copies.
//
//go:norace
func dot(a, b []int16) (sum int64) {
	for i, x := range a {
		sum += int64(x) * int64(b[i])
	}
	return sum
}

// Speech makes a recording fit for Talk: at the simulated card's rate, and with
// no silence at either end, behind which a lost frame could hide.
func Speech(recording sound.Clip) sound.Clip {
	samples := resample.All(recording.Samples, recording.Rate, sound.SimRate)
	loud := func(s int16) bool { return s > 1000 || s < -1000 }
	for range 2 {
		samples = samples[max(0, slices.IndexFunc(samples, loud)):]
		slices.Reverse(samples)
	}
	return sound.Clip{Rate: sound.SimRate, Samples: samples}
}
