package rig

import (
	"math"
	"math/cmplx"
	"slices"

	"keyup/hal/sound"
	"keyup/media/resample"
)

const (
	spectrumRate = 8000
	// A column is 20 ms of sound in bands 100 Hz apart, and starts every 5 ms.
	window, hop, bands = spectrumRate / 50, spectrumRate / 200, 34
	pieceColumns       = 60
)

// SpectralShare is radiocheck.Share for a path that keeps the sound but not the waveform, as a
// browser's filters do. It goes by the spectrogram, in pieces of 0.3 s.
func SpectralShare(said, heard sound.Clip) float64 {
	const size = pieceColumns * bands
	var pieces, found float64
	echo := spectrogram(heard)
	for piece := range slices.Chunk(spectrogram(said), size) {
		if len(piece) < size {
			break
		}
		pieces++
		for at := 0; at+size <= len(echo); at += bands {
			if correlation(piece, echo[at:at+size]) > 0.9 {
				found++
				break
			}
		}
	}
	return found / pieces
}

// spectrogram has the roots of the amplitudes, so that the upper formants count.
func spectrogram(c sound.Clip) (cells []float64) {
	var waves [bands][window]complex128
	for band := range waves {
		for i := range window {
			waves[band][i] = cmplx.Rect(1-math.Cos(2*math.Pi*float64(i)/window), 2*math.Pi*float64((200+100*band)*i)/spectrumRate)
		}
	}
	for samples := resample.All(c.Samples, c.Rate, spectrumRate); len(samples) >= window; samples = samples[hop:] {
		for band := range waves {
			var sum complex128
			for i, x := range samples[:window] {
				sum += complex(float64(x), 0) * waves[band][i]
			}
			cells = append(cells, math.Sqrt(cmplx.Abs(sum)))
		}
	}
	return cells
}

// correlation is Pearson's, and not a number for silence.
func correlation(a, b []float64) float64 {
	var sumA, sumB, aa, bb, ab float64
	for i, x := range a {
		sumA, sumB, aa, bb, ab = sumA+x, sumB+b[i], aa+x*x, bb+b[i]*b[i], ab+x*b[i]
	}
	n := float64(len(a))
	return (n*ab - sumA*sumB) / math.Sqrt((n*aa-sumA*sumA)*(n*bb-sumB*sumB))
}
