package monitor

import (
	"slices"
	"sync/atomic"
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

func TestBurstsShareTheRoomForReplayAndARecordingNeedsNone(t *testing.T) {
	var shared atomic.Int64
	shared.Store(maxReplayable - 5)
	first, second, recording := take{shared: &shared}, take{shared: &shared}, take{}
	for i := range uint32(4) {
		for _, speech := range []*take{&first, &second, &recording} {
			speech.add(relay.Tapped{Timestamp: i * amrwb.FrameSamples})
		}
	}
	if len(first.frames) != 3 || len(second.frames) != 2 || len(recording.frames) != 4 {
		t.Errorf("they have %d, %d and %d frames", len(first.frames), len(second.frames), len(recording.frames))
	}
	first.done()
	second.done()
	if n := shared.Load(); n != maxReplayable-5 {
		t.Errorf("%d frames are still counted", n)
	}
}
