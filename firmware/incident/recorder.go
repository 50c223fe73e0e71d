package incident

import (
	"errors"
	"slices"

	"keyup/storage/textfile"
)

const (
	maxRecordings = 20_000 // Open lists them

	// What recordings leave for the entries and the documents.
	spareBytes  = 16 << 20
	spareInodes = 64
)

var errNoRoom = errors.New("recording has stopped, because the disk is nearly full")

// flushRecordings goes a file at a time, and gives way to entries that should not wait.
func (w *writer) flushRecordings() error {
	if !w.measured {
		free, _ := w.host.space(w.dir)
		for i, f := range w.recordings.list {
			size := roundUp(w.sizeOf(f.number, recordingFile), max(free.block, usualBlock))
			w.locked(func() { w.recordings.resize(i, size) })
		}
		w.measured = true
	}
	for {
		var next clip
		var limit int64
		var excess, urgent bool
		w.progress()
		w.locked(func() {
			// The default may stand in for a larger limit that is about to be set.
			limit, excess = w.recordingLimit, w.limitSet && w.recordings.bytes > w.recordingLimit
			urgent = !w.closed && w.pressing()
			if list := w.unsaved.list; len(list) > 0 && (len(w.pending) == 0 || list[0].Number < w.pending[0].Number) {
				next = list[0]
			}
		})
		var err error
		switch {
		case urgent:
			w.rouse()
			return w.recordingFault
		case excess:
			err = w.removeOldest(&w.recordings, recordingFile)
		case next.speech == nil:
			w.recordingFault = nil
			return nil
		default:
			if err = w.record(next, limit); err == nil {
				w.locked(func() { w.saved(next.Number) })
			}
		}
		if w.recordingFault = err; err != nil {
			return err
		}
	}
}

// pressing needs the lock, as does saved.
func (w *writer) pressing() bool {
	return len(w.pending) >= pendingEntries/2 || slices.ContainsFunc(w.pending, func(e Entry) bool { return e.Kind.rank() >= notable })
}

func (w *writer) saved(number uint64) {
	if i, ok := w.unsaved.find(number); ok {
		w.unsaved.remove(i)
	} else {
		w.untold.recordings-- // it was given up while it was being written
	}
}

func (w *writer) record(c clip, limit int64) error {
	for {
		free, err := w.host.space(w.dir)
		if err != nil {
			return err
		}
		size := roundUp(int64(len(c.speech)), free.block)
		// A small file system may run out of inodes long before blocks.
		crowded := w.recordings.bytes+size > limit || len(w.recordings.list) >= maxRecordings ||
			free.inodes <= spareInodes && free.bytes-size >= spareBytes
		switch {
		case size > limit:
			return nil
		case crowded && len(w.recordings.list) > 0:
			if err := w.removeOldest(&w.recordings, recordingFile); err != nil {
				return err
			}
		case crowded || free.bytes-size < spareBytes:
			return errNoRoom
		default:
			if err := textfile.Replace(w.path(c.Number, recordingFile), c.speech, 0o600); err != nil {
				return err
			}
			w.locked(func() { w.recordings.add(c.Number, size) })
			return nil
		}
	}
}
