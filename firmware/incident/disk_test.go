package incident

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// The first two lines are format 1, and must open for ever. The third is as a later
// release might write it.
const stored = `78c5a944 {"number":41,"time":"2026-03-01T14:05:09.25Z","kind":"started"}
2ddbbcaf {"number":42,"time":"2026-03-01T14:05:09.25Z","kind":"burst","from":{"id":"e1","name":"Engine 1"},"to":{"id":"fire","name":"Fireground"},"text":"queued","milliseconds":2340}
4629730b {"number":43,"time":"2026-03-01T14:05:09.25Z","kind":"weather","text":"wind","gusts":[{"number":9}]}
`

func TestAStoredSegmentOpens(t *testing.T) {
	at := time.Date(2026, 3, 1, 14, 5, 9, 250e6, time.UTC)
	want := []Entry{
		{Number: 43, Time: at, Kind: "weather", Text: "wind"},
		{42, at, Burst, Party{"e1", "Engine 1"}, Party{"fire", "Fireground"}, "queued", 2340, true},
		{Number: 41, Time: at, Kind: Started},
	}
	simulate(t, func(r *rig) {
		r.check(os.Mkdir(r.folder, 0o700))
		for name, content := range map[string]string{"000000000041.log": stored, "000000000042.awb": "#!AMR-WB\n\x7c", "000000000099.later": ""} {
			r.check(os.WriteFile(filepath.Join(r.folder, name), []byte(content), 0o600))
		}
		r.restart()
		if got := r.all(); got[0].Number != 44 || !slices.Equal(got[1:], want) || got[1].Message() != "weather: wind" {
			t.Errorf("read %+v", got)
		}
		if _, frames, err := r.Sound(42); err != nil || len(frames) != 1 || len(r.files(".later")) != 1 {
			t.Errorf("%d frames: %v", len(frames), err)
		}
	})
	if line := encode(want[1].limited()); string(line) != strings.SplitAfter(stored, "\n")[1] {
		t.Errorf("wrote %s", line)
	}
}

func TestDamageLosesOnlyItsOwnLine(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for i := range 120 {
		simulate(t, func(r *rig) {
			r.restart()
			for range 5 {
				r.Add(Entry{Kind: Access, Text: "x"})
			}
			r.settle()
			want := []uint64{1, 2, 3, 4, 5, 6}
			r.cutPower(func() {
				path := r.files(segmentFile)[0]
				text, _ := os.ReadFile(path)
				at := random.IntN(len(text))
				if i%8 < 2 {
					at += bytes.IndexByte(text[at:], '\n')
				}
				if line := bytes.Count(text[:at], []byte("\n")); i%2 == 0 {
					want, text = want[:bytes.Count(text[:at+1], []byte("\n"))], text[:at]
				} else {
					want = slices.Delete(want, line, line+1)
					text[at] ^= 1 << random.IntN(8)
				}
				r.check(os.WriteFile(path, text, 0o600))
			})
			r.Add(Entry{Kind: Access})
			r.restart()
			got := numbers(r.all())
			if slices.Reverse(got); !slices.Equal(got, append(want, 10_001, 10_002, 10_003)) {
				t.Fatalf("case %d left %v, not %v and the new ones", i, got, want)
			}
		})
	}
}

func TestNumbersThatWereShownNeverReturn(t *testing.T) {
	simulate(t, func(r *rig) {
		r.limit = 1 << 20
		r.restart()
		for _, n := range []int{0, 3, reservation + 5, 1} {
			for i := range n {
				if r.Add(Entry{Kind: Burst}); i%1000 == 999 {
					r.settle()
				}
			}
			shown := r.Last()
			if r.cutPower(func() {}); r.Last() <= shown {
				t.Fatalf("%d follows %d", r.Last(), shown)
			}
		}
	})
}

func TestTheLogKeepsItsNewestWithinItsCap(t *testing.T) {
	simulate(t, func(r *rig) {
		r.limit = 64 << 10
		for range 3 {
			r.restart()
			for range 500 {
				r.Add(Entry{Kind: Burst})
			}
		}
		r.restart()
		var size int64
		for _, name := range r.files(segmentFile) {
			info, _ := os.Stat(name)
			size += info.Size()
		}
		all := r.all()
		if size > r.limit || size < r.limit*9/10 || r.Usage().LogBytes != size || all[0].Number != 1504 || all[len(all)-1].Number != uint64(1505-len(all)) {
			t.Errorf("%d bytes, %+v, %d entries down to %d", size, r.Usage(), len(all), all[len(all)-1].Number)
		}
	})
}

func TestABadDiskCostsRoutineEntriesAndNoTime(t *testing.T) {
	for name, spoil := range map[string]func(r *rig) (mend func()){
		"stuck": func(r *rig) func() {
			gate := make(chan struct{})
			r.syncing(func() error { <-gate; return nil })
			return func() { close(gate) }
		},
		"failing": func(r *rig) func() {
			r.syncing(func() error { return syscall.EIO })
			return func() { r.syncing(func() error { return nil }) }
		},
		"unwritable": func(r *rig) func() {
			r.check(errors.Join(os.Rename(r.folder, r.folder+"-away"), os.WriteFile(r.folder, nil, 0o600)))
			return func() { r.check(errors.Join(os.Remove(r.folder), os.Rename(r.folder+"-away", r.folder))) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				r.restart()
				mend := spoil(r)
				r.Add(Entry{Kind: Emergency})
				synctest.Wait()
				began := time.Now()
				r.Add(Entry{Kind: Alert})
				r.talk("fire", 5, true)
				for range 3000 {
					r.Add(Entry{Kind: Access})
				}
				if got, _ := r.Entries(Query{Kinds: []Kind{Emergency, Alert}, Limit: 2}); len(got) != 2 || time.Since(began) > 0 {
					t.Errorf("after %v memory has %v", time.Since(began), got)
				}
				time.Sleep(stuckTime)
				r.settle()
				lost := int(r.Usage().Lost)
				if r.Fault() == nil || lost < 3002-pendingEntries || lost > 3003-pendingEntries {
					t.Errorf("%d lost: %v", lost, r.Fault())
				}
				mend()
				r.settle()
				r.check(r.Fault())
				r.restart()
				told := r.all(Lost)
				if len(told) != 1 || told[0].Text != "the disk did not take "+count(lost, "", "entries")+" and 1 recording" {
					t.Errorf("told %+v", told)
				}
				if n := len(r.all(Access, Burst)); n != 3001-lost || len(r.all(Emergency, Alert)) != 2 || len(r.files(recordingFile)) != 0 {
					t.Errorf("%d routine entries are left, and %v", n, r.all(Emergency, Alert))
				}
			})
		})
	}
}

func TestCloseDoesNotWaitLongForAStuckDisk(t *testing.T) {
	simulate(t, func(r *rig) {
		gate, began := make(chan struct{}), time.Now()
		defer close(gate)
		r.syncing(func() error { <-gate; return nil })
		r.restart()
		if r.Close(); time.Since(began) != closeTime {
			t.Errorf("took %v", time.Since(began))
		}
	})
}

func TestADiskThatComesLateKeepsItsNumbers(t *testing.T) {
	simulate(t, func(r *rig) {
		r.restart()
		r.talk("fire", 5, true)
		r.Close()
		r.check(errors.Join(os.Rename(r.folder, r.folder+"-away"), os.WriteFile(r.folder, nil, 0o600)))
		r.restart()
		if r.talk("ems", 7, true); r.Fault() == nil || len(r.all()) != 2 {
			t.Errorf("without a disk: %v, %v", r.all(), r.Fault())
		}
		r.check(errors.Join(os.Remove(r.folder), os.Rename(r.folder+"-away", r.folder)))
		r.settle()
		r.restart()
		_, old, _ := r.Sound(2)
		_, fresh, _ := r.Sound(4)
		if got := numbers(r.all()); !slices.Equal(got, []uint64{5, 4, 3, 2, 1}) || len(old) != 5 || len(fresh) != 7 {
			t.Errorf("entries %v, with %d and %d frames", got, len(old), len(fresh))
		}
	})
}
