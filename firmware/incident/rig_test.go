package incident

import (
	"log/slog"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"keyup/media/amrwb"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A rig is a log on real files and a simulated clock.
type rig struct {
	*Log
	t      *testing.T
	folder string
	limit  int64
	syncs  atomic.Int64
	onSync atomic.Pointer[func() error]
	free   atomic.Pointer[func() space]
	skew   atomic.Int64
}

func simulate(t *testing.T, test func(r *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, folder: filepath.Join(t.TempDir(), "incident"), limit: logLimit}
		r.syncing(func() error { return nil })
		r.space(func() space { return space{1 << 30, 4096, 1 << 20} })
		defer func() { r.Close() }()
		test(r)
	})
}

func (r *rig) syncing(f func() error) { r.onSync.Store(&f) }
func (r *rig) space(f func() space)   { r.free.Store(&f) }

func (r *rig) restart() {
	if r.Log != nil {
		r.Close()
	}
	r.Log = open(r.folder, slog.New(slog.DiscardHandler), host{
		wall:     func(now time.Time) time.Time { return now.UTC().Add(time.Duration(r.skew.Load())) },
		sync:     func(*os.File) error { r.syncs.Add(1); return (*r.onSync.Load())() },
		space:    func(string) (space, error) { return (*r.free.Load())(), nil },
		logLimit: r.limit,
	})
	synctest.Wait()
}

// cutPower starts again from the files as they are now, after harm has had its way.
func (r *rig) cutPower(harm func()) {
	synctest.Wait()
	left := filepath.Join(r.t.TempDir(), "incident")
	r.check(os.CopyFS(left, os.DirFS(r.folder)))
	r.folder = left
	harm()
	r.restart()
}

func (r *rig) settle() {
	time.Sleep(syncTime)
	synctest.Wait()
}

func (r *rig) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) files(suffix string) []string {
	names, _ := filepath.Glob(filepath.Join(r.folder, "*"+suffix))
	return names
}

// all pages through the log, newest first.
func (r *rig) all(kinds ...Kind) (all []Entry) {
	r.t.Helper()
	for q := (Query{Kinds: kinds, Limit: MaxEntries}); ; q.Before = all[len(all)-1].Number {
		page, err := r.Entries(q)
		if r.check(err); len(page) == 0 {
			return all
		}
		all = append(all, page...)
	}
}

func (r *rig) talk(group string, frames int, record bool) uint64 {
	r.AddBurst(Entry{Kind: Burst, To: Party{ID: group}}, speech(r.Last()+1, frames), record)
	return r.Last()
}

// speech differs with the entry, and takes 61 bytes a frame.
func speech(number uint64, frames int) []amrwb.Frame {
	all := make([]amrwb.Frame, frames)
	for i := range all {
		all[i] = amrwb.Frame{Type: amrwb.BestMode, Bits: [60]byte{byte(number), byte(number >> 8), byte(i)}}
	}
	return all
}

func numbers(entries []Entry) (all []uint64) {
	for _, e := range entries {
		all = append(all, e.Number)
	}
	return all
}
