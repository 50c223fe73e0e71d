package incident

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
)

// audible is the bursts that play, newest first. Each must be its own, and be marked.
func (r *rig) audible() (all []uint64) {
	r.t.Helper()
	for _, e := range r.all() {
		got, frames, err := r.Sound(e.Number)
		if !e.Sound && errors.Is(err, ErrNoSound) {
			continue
		}
		if err != nil || got != e || !slices.Equal(frames, speech(e.Number, max(1, len(frames)))) {
			r.t.Fatalf("%+v plays as %+v: %v", e, got, err)
		}
		all = append(all, e.Number)
	}
	return all
}

func (r *rig) hears(want ...uint64) {
	r.t.Helper()
	if got := r.audible(); !slices.Equal(got, want) {
		r.t.Errorf("%v can be played, not %v", got, want)
	}
}

func TestOnlyRecordingsOutlastARestart(t *testing.T) {
	simulate(t, func(r *rig) {
		r.restart()
		r.talk("fire", 10, true)
		r.talk("ems", 10, false)
		r.talk("a user", 0, true)
		r.hears(3, 2)
		r.restart()
		r.hears(2)
	})
}

func TestABusyGroupLeavesAQuietOneItsReplay(t *testing.T) {
	simulate(t, func(r *rig) {
		r.restart()
		r.talk("quiet", 10, false)
		r.talk("quiet", 10, false)
		for range 6 {
			r.talk("busy", MaxFrames+1, false)
		}
		r.hears(9, 8, 7, 6, 3)
		if _, frames, _ := r.Sound(9); len(frames) != MaxFrames {
			t.Errorf("%d frames were kept", len(frames))
		}
	})
}

func TestRecordingsKeepWithinTheirBlocks(t *testing.T) {
	simulate(t, func(r *rig) {
		r.restart()
		r.LimitRecordings(3 * 4096)
		for range 5 {
			r.talk("fire", 1, true)
		}
		r.talk("fire", 300, true) // too long by itself, so nothing makes way
		r.restart()
		r.hears(6, 5, 4)
		if u := r.Usage(); u.RecordingBytes != 3*4096 || u.RecordingLimitBytes != 48<<20 {
			t.Errorf("%+v", u)
		}
		r.LimitRecordings(4096)
		r.settle()
		if r.hears(6); len(r.files(recordingFile)) != 1 {
			t.Errorf("%v are left", r.files(recordingFile))
		}
	})
}

func TestRecordingsLeaveInodes(t *testing.T) {
	simulate(t, func(r *rig) {
		r.space(func() space { return space{1 << 30, 4096, uint64(spareInodes + 2 - len(r.files(recordingFile)))} })
		r.restart()
		for range 5 {
			r.talk("fire", 1, true)
		}
		r.restart()
		r.hears(6, 5)
	})
}

func TestRecordingStopsOnANearlyFullDisk(t *testing.T) {
	simulate(t, func(r *rig) {
		r.space(func() space { return space{16 << 20, 4096, 1000} })
		r.restart()
		for range 6 {
			r.talk("fire", MaxFrames, true)
		}
		r.settle()
		if onDisk, _ := r.readSegment(1); !errors.Is(r.Fault(), errNoRoom) || len(onDisk) != 7 || len(r.files(recordingFile)) != 0 {
			t.Errorf("%d entries, %v: %v", len(onDisk), r.files(recordingFile), r.Fault())
		}
		r.space(func() space { return space{17 << 20, 4096, 1000} })
		r.settle()
		r.check(r.Fault())
		r.restart()
		r.hears(7, 6, 5, 4)
		if told := r.all(Lost); len(told) != 1 || told[0].Message() != "Gap in the log: the disk did not take 0 entries and 2 recordings" {
			t.Errorf("told %+v", told)
		}
	})
}

func TestRecordingsMakeWayForEntriesOnAFullDisk(t *testing.T) {
	simulate(t, func(r *rig) {
		r.restart()
		for range 3 {
			r.talk("fire", 1, true)
		}
		r.settle()
		r.syncing(func() error {
			if len(r.files(recordingFile)) > 1 {
				return syscall.ENOSPC
			}
			return nil
		})
		r.Add(Entry{Kind: Alert})
		r.cutPower(func() {})
		if r.hears(4); len(r.all(Alert)) != 1 {
			t.Error("the alert was not stored")
		}
	})
}

func TestALeftoverRecordingIsNeverPlayed(t *testing.T) {
	simulate(t, func(r *rig) {
		r.restart()
		orphan := r.talk("fire", 3, true)
		r.settle()
		r.cutPower(func() {
			r.check(errors.Join(os.Truncate(r.files(segmentFile)[0], 0), os.Remove(r.files(markFile)[0]),
				os.WriteFile(filepath.Join(r.folder, "000000000003.awb.keyup-new"), []byte("#!AM"), 0o600)))
		})
		for range 3 {
			r.talk("ems", 0, false)
		}
		r.hears()
		if _, _, err := r.Sound(orphan); !errors.Is(err, ErrNoSound) || len(r.files("-new")) != 0 {
			t.Errorf("%v, with %v", err, r.files("-new"))
		}
	})
}
