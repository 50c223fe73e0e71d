package e2e

import (
	"math"
	"math/cmplx"
	"slices"
	"testing"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/radiocheck"
	"keyup/hal/sound"
	"keyup/media/amrwb"
	"keyup/media/tone"
)

// tones runs f, and lists the panel's pitches that sounded meanwhile.
func tones(s *radiocheck.Station, f func()) []int {
	stop := s.Board.Record(time.Now())
	f()
	time.Sleep(moment)
	pitches := pitchesIn(stop())
	if slices.Contains(pitches, tone.RefusalPitch) {
		time.Sleep(2 * moment) // it is long, and must not run into what follows
	}
	return pitches
}

// level is the amplitude of one pitch in 20 ms.
func level(samples []int16, rate, hertz int) float64 {
	sum, turn := 0i, cmplx.Rect(1, 2*math.Pi*float64(hertz)/float64(rate))
	for _, x := range samples {
		sum = sum*turn + complex(float64(x), 0)
	}
	return 2 * cmplx.Abs(sum) / float64(rate/50)
}

func pitchesIn(clip sound.Clip) (pitches []int) {
	for piece := range slices.Chunk(clip.Samples, clip.Rate/50) {
		for _, hertz := range []int{tone.PermitPitch, tone.RefusalPitch, tone.QueuedPitch, tone.GroupPitch, tone.AlarmPitch, tone.PerilPitch, tone.PrivatePitch} {
			if level(piece, clip.Rate, hertz) > 6000 {
				pitches = append(pitches, hertz)
			}
		}
	}
	return slices.Compact(pitches)
}

func sounds(t *testing.T, s *radiocheck.Station, f func(), want ...int) {
	t.Helper()
	if got := tones(s, f); !slices.Equal(got, want) {
		misheard(t, "%s sounded %v Hz, want %v", s.Name, got, want)
	}
}

// words is a short piece of the phrase that is loud at both ends.
func words(length time.Duration) sound.Clip {
	return radiocheck.Speech(sound.Clip{Rate: sound.SimRate, Samples: radiocheck.Phrase().Samples[:int(length.Seconds()*sound.SimRate)]})
}

// nameAt is what a listener calls a talker.
func nameAt(listener, talker *radiocheck.Station) string {
	return mcptt.Name(talker.Name, document.DomainOf(listener.Name))
}

// heardWhole has a station talk, and checks every frame and both ends at each listener.
func heardWhole(t *testing.T, speech sound.Clip, talker *radiocheck.Station, listeners ...*radiocheck.Station) radiocheck.Turn {
	t.Helper()
	turn, err := talker.Talk(t.Context(), speech, listeners...)
	if err != nil {
		t.Fatal(err)
	}
	if spoken := int(speech.Duration() / amrwb.FrameDuration); turn.Frames < spoken {
		t.Fatalf("%d frames were sent of the %d spoken", turn.Frames, spoken)
	}
	for i, h := range turn.Heard {
		if h.Frames != turn.Frames || h.Talker != nameAt(listeners[i], talker) {
			t.Fatalf("%s heard %d of %d frames from %q", listeners[i].Name, h.Frames, turn.Frames, h.Talker)
		}
		if h.Likeness < radiocheck.Alike {
			misheard(t, "%s heard every frame, with a likeness of %.2f at the ends", listeners[i].Name, h.Likeness)
		}
	}
	return turn
}

func hasEnds(t *testing.T, who string, said, heard sound.Clip) bool {
	t.Helper()
	_, likeness := radiocheck.Compare(said, heard)
	t.Logf("%s heard %v of %v, with a likeness of %.2f at the ends", who, heard.Duration(), said.Duration(), likeness)
	return likeness >= radiocheck.Alike
}

// alike checks the first and the last word of what was played in real time.
func alike(t *testing.T, who string, said, heard sound.Clip) {
	t.Helper()
	if !hasEnds(t, who, said, heard) {
		misheard(t, "%s did not hear the words", who)
	}
}

// taped is alike for a file. That waits for late speech, so a stall is no excuse.
func taped(t *testing.T, who string, said, heard sound.Clip) {
	t.Helper()
	if !hasEnds(t, who, said, heard) {
		t.Fatalf("%s did not hear the words", who)
	}
}

// Without this, the tests that rely on Compare could not fail.
func TestCompareNoticesAMissingEnd(t *testing.T) {
	t.Parallel()
	said := radiocheck.Phrase()
	delayed := sound.Clip{Rate: said.Rate, Samples: append(make([]int16, said.Rate/10), said.Samples...)}
	if lag, likeness := radiocheck.Compare(said, delayed); lag != 100*time.Millisecond || likeness < 0.99 {
		t.Errorf("a copy 100 ms late: lag %v, likeness %.2f", lag, likeness)
	}
	for _, from := range []int{0, len(said.Samples) - said.Rate/5} {
		cut := slices.Clone(said.Samples)
		clear(cut[from:][:said.Rate/5])
		if _, likeness := radiocheck.Compare(said, sound.Clip{Rate: said.Rate, Samples: cut}); likeness >= radiocheck.Alike {
			t.Errorf("without the word at %d: likeness %.2f", from, likeness)
		}
	}
}
