package incident

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"keyup/storage/textfile"
)

// An entry is shown before it is stored, so its number is reserved well before.
// After a power cut the count goes on past all that was reserved.
const reservation = 10_000

// load lists what earlier runs left, and moves this run's numbers past theirs.
func (w *writer) load() error {
	if err := os.MkdirAll(w.dir, 0o700); err != nil {
		return err
	}
	names, err := os.ReadDir(w.dir)
	if err != nil {
		return err
	}
	if len(names) == 0 {
		_ = textfile.SyncDir(filepath.Dir(filepath.Clean(w.dir))) // a failing disk shows at the next step
	}
	var segments, recordings files
	for _, name := range names {
		switch number, suffix := parseName(name.Name()); {
		case suffix == segmentFile:
			segments.add(number, w.sizeOf(number, suffix))
		case suffix == recordingFile:
			recordings.add(number, 0) // too many to measure while Open waits
		case suffix == markFile:
			w.reserved = number
		case strings.HasPrefix(suffix, recordingFile+"."): // half written
			_ = os.Remove(w.path(number, suffix))
		}
	}
	used := max(w.reserved, segments.newest().number, recordings.newest().number)
	if used > w.reserved && len(segments.list) > 0 { // the mark is gone
		entries, err := w.readSegment(segments.newest().number)
		if err != nil {
			return err
		}
		for _, e := range entries {
			used = max(used, e.Number)
		}
	}
	w.loaded = true
	w.locked(func() {
		w.segments, w.recordings = segments, recordings
		w.last += used
		for _, entries := range [][]Entry{w.recent, w.pending} {
			for i := range entries {
				entries[i].Number += used
			}
		}
		for _, list := range [][]clip{w.replay.list, w.unsaved.list} {
			for i := range list {
				list[i].Number += used
			}
		}
	})
	return nil
}

// reserve keeps the mark at least half a reservation ahead.
func (w *writer) reserve() error {
	if !w.loaded {
		if err := w.load(); err != nil {
			return err
		}
	}
	if needed := w.Last() + reservation/2; needed > w.reserved {
		return w.mark((needed/reservation + 1) * reservation)
	}
	return nil
}

// mark renames, because that is atomic and works on a full disk.
func (w *writer) mark(number uint64) error {
	err := os.Rename(w.path(w.reserved, markFile), w.path(number, markFile))
	if errors.Is(err, fs.ErrNotExist) {
		err = os.WriteFile(w.path(number, markFile), nil, 0o600)
	}
	if err == nil {
		err = textfile.SyncDir(w.dir)
	}
	if err == nil {
		w.reserved = number
	}
	return err
}
