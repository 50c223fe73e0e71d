package incident

import (
	"cmp"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestQueriesAgreeWithAList(t *testing.T) {
	simulate(t, func(r *rig) {
		r.limit = 1 << 20
		r.restart()
		random := rand.New(rand.NewPCG(1, 2))
		kinds, groups := []Kind{Burst, CallEnded, Access}, []string{"fire", "ems"}
		model := r.all()
		for i := range 2500 {
			e := Entry{Number: r.Last() + 1, Time: time.Unix(int64(i), 5).UTC(), Kind: kinds[random.IntN(3)], To: Party{groups[random.IntN(2)], "Ü"}}
			r.Add(e)
			if model = append(model, e); i%700 == 0 {
				r.settle()
			}
		}
		slices.Reverse(model)
		for range 40 {
			q := Query{Before: random.Uint64N(2600), After: random.Uint64N(1200), Kinds: kinds[:random.IntN(3)], Limit: random.IntN(1200)}
			if random.IntN(2) == 0 {
				q.To = func(id string) bool { return id == "ems" && r.Last() > 0 } // so not under the lock
			}
			want := slices.DeleteFunc(slices.Clone(model), func(e Entry) bool {
				return e.Number <= q.After || q.Before > 0 && e.Number >= q.Before ||
					len(q.Kinds) > 0 && !slices.Contains(q.Kinds, e.Kind) || q.To != nil && e.To.ID != "ems"
			})
			want = want[:min(len(want), cmp.Or(q.Limit, DefaultEntries), MaxEntries)]
			if got, err := r.Entries(q); err != nil || !slices.Equal(got, want) {
				t.Fatalf("%+v gave %d entries, not %d: %v", q, len(got), len(want), err)
			}
		}
		r.restart()
		if got := r.all(); got[0].Number != 2502 || got[0].Kind != Started || !slices.Equal(got[1:], model) {
			t.Errorf("a restart left %d entries, up to %+v", len(got), got[0])
		}
		if page, _ := r.Entries(Query{}); len(page) != DefaultEntries {
			t.Errorf("a page has %d entries", len(page))
		}
	})
}

func TestAnyEntryIsStoredWithinItsLimits(t *testing.T) {
	simulate(t, func(r *rig) {
		r.restart()
		r.Add(Entry{
			Number: 99, Time: time.Date(12000, 1, 1, 0, 0, 0, 0, time.UTC), Kind: Change, Sound: true,
			From: Party{"a\x00\n\xffb", strings.Repeat("x", 257)}, To: Party{ID: `00000000 {"number":7}`}, Text: strings.Repeat("é", 1e5),
		})
		r.restart()
		want := Entry{
			Number: 2, Time: time.Now().UTC(), Kind: Change,
			From: Party{"a  \ufffdb", strings.Repeat("x", 253) + "…"}, To: Party{ID: `00000000 {"number":7}`}, Text: strings.Repeat("é", 498) + "…",
		}
		if got := r.all(Change); !slices.Equal(got, []Entry{want}) {
			t.Errorf("read %+v", got)
		}
	})
}

func TestRoutineEntriesShareASyncAndUrgentOnesDoNotWait(t *testing.T) {
	simulate(t, func(r *rig) {
		r.restart()
		r.syncs.Store(0)
		for range 300 {
			r.Add(Entry{Kind: Burst})
			time.Sleep(10 * time.Millisecond)
		}
		if synctest.Wait(); r.syncs.Load() != 3 {
			t.Errorf("%d syncs in 3 s", r.syncs.Load())
		}
		for _, kind := range []Kind{Emergency, Peril, Alert, Change} {
			r.Add(Entry{Kind: kind})
			if r.cutPower(func() {}); len(r.all(kind)) != 1 {
				t.Errorf("%s was not stored at once", kind)
			}
		}
	})
}

func TestAStepOfTheClockIsNoted(t *testing.T) {
	simulate(t, func(r *rig) {
		r.restart()
		r.skew.Store(int64(2 * time.Second))
		r.settle()
		r.skew.Store(int64(400*24*time.Hour + 90*time.Second))
		r.Add(Entry{Kind: Access})
		r.skew.Add(int64(-3 * time.Second))
		r.settle()
		var got []string
		for _, e := range slices.Backward(r.all()) {
			got = append(got, e.Time.Format(time.DateTime)+" "+e.Message())
		}
		if !slices.Equal(got, []string{
			"2000-01-01 00:00:00 Node started",
			"2001-02-04 00:01:31 Clock set: forward by 400d1m30s, from 2000-01-01 00:00:01 UTC",
			"2001-02-04 00:01:31 Access",
			"2001-02-04 00:01:29 Clock set: back by 3s, from 2001-02-04 00:01:32 UTC",
		}) {
			t.Errorf("the log is %q", got)
		}
	})
	if now := realHost().wall(time.Now()); strings.Contains(now.String(), "m=") {
		t.Error("the wall clock has a monotonic reading, which would hide a step")
	}
}

func TestManyAtOnceOnTheRealHost(t *testing.T) {
	dir, quiet := t.TempDir(), slog.New(slog.DiscardHandler)
	l := Open(dir, quiet)
	var all sync.WaitGroup
	for range 4 {
		all.Go(func() {
			for i := range 50 {
				l.AddBurst(Entry{Kind: []Kind{Burst, Alert}[i%2]}, speech(1, 5), i%10 == 0)
				_, _ = l.Entries(Query{})
				_, _, _ = l.Sound(l.Last())
			}
		})
	}
	all.Wait()
	l.Close()
	l.Close()
	<-l.done
	if l.Add(Entry{Kind: Alert}); l.Last() != 201 || l.Fault() != nil {
		t.Fatalf("ended at %d: %v", l.Last(), l.Fault())
	}
	l = Open(dir, quiet)
	l.Close()
	<-l.done
	if got, err := l.Entries(Query{Limit: MaxEntries}); err != nil || len(got) != 202 || l.Usage().RecordingBytes < 20*4096 {
		t.Errorf("%d entries, %+v: %v", len(got), l.Usage(), err)
	}
}
