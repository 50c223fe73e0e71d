package monitor

import (
	"slices"
	"testing"

	"keyup/media/amrwb"
	"keyup/media/relay"
)

func TestATakeIsInTheOrderSpokenWhateverTheTimestampsDo(t *testing.T) {
	const gap = int(amrwb.NoData)
	for name, c := range map[string]struct {
		frames [][2]int // each one's SSRC and time; its type is its place here
		want   []int
	}{
		"reordered":   {[][2]int{{1, 0}, {1, 2}, {1, 1}}, []int{0, 2, 1}},
		"a pause":     {[][2]int{{1, 5}, {1, 8}}, []int{0, gap, gap, 1}},
		"wrapped":     {[][2]int{{1, -1}, {1, 0}}, []int{0, 1}},
		"a leap":      {[][2]int{{1, 0}, {1, 1e6}, {1, 1e6 + 1}}, []int{0, 1, 2}},
		"a new SSRC":  {[][2]int{{1, 0}, {2, 0}}, []int{0, 1}},
		"a straggler": {[][2]int{{1, 5}, {1, 4}}, []int{0}},
	} {
		var speech take
		for i, f := range c.frames {
			speech.add(relay.Tapped{SSRC: uint32(f[0]), Timestamp: uint32(f[1] * amrwb.FrameSamples), Frame: amrwb.Frame{Type: amrwb.FrameType(i)}})
		}
		var got []int
		for _, f := range speech.frames {
			got = append(got, int(f.Type))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: %v, want %v", name, got, c.want)
		}
	}
}

func TestBurstsShareTheRoomForReplayAndARecordingOrAMaydayNeedsNone(t *testing.T) {
	var m Monitor
	m.replayable.Store(maxReplayable - 5)
	takes := []*take{m.newTake(false, false), m.newTake(false, false), m.newTake(true, false), m.newTake(false, true)}
	for i := range uint32(4) {
		for _, speech := range takes {
			speech.add(relay.Tapped{Timestamp: i * amrwb.FrameSamples})
		}
	}
	for i, want := range []int{3, 2, 4, 4} {
		if got := len(takes[i].frames); got != want {
			t.Errorf("take %d has %d frames, want %d", i, got, want)
		}
		takes[i].done()
	}
	if n := m.replayable.Load(); n != maxReplayable-5 {
		t.Errorf("%d frames are still counted", n)
	}
}
