package sound

import (
	"testing"
)

func FuzzWAV(f *testing.F) {
	f.Add(Clip{Rate: 8000, Samples: []int16{1, -2, 3}}.WAV())
	f.Fuzz(func(t *testing.T, file []byte) {
		if clip, err := ParseWAV(file); err == nil && (len(clip.Samples) > len(file) || clip.Rate < 4000) {
			t.Fatalf("%d samples at %d Hz", len(clip.Samples), clip.Rate)
		}
	})
}
