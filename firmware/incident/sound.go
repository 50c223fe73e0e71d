package incident

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"

	"keyup/media/amrwb"
	"keyup/storage/textfile"
)

// The limits of speech.
const (
	DefaultRecordingLimit = 48 << 20
	MaxFrames             = 15_000 // the first five minutes of a burst

	replayBytes   = 4 << 20
	unsavedBytes  = 4 << 20
	maxRecordings = 20_000 // Open lists them
	maxFileBytes  = 4 << 20

	// What recordings leave for the entries and the documents.
	spareBytes  = 16 << 20
	spareInodes = 64
)

// ErrNoSound is for an entry whose speech was not kept, or has made way.
var ErrNoSound = errors.New("there is no recording of that")

var errNoRoom = errors.New("recording has stopped, because the disk is nearly full")

// A clip is a burst in memory.
type clip struct {
	Entry
	speech []byte // as in a file, and never changed
}

// size counts the entry too, or short bursts would be without number.
func (c clip) size() int { return cap(c.speech) + len(c.Text) + 4*MaxName }

// clips are in the order of their numbers.
type clips struct {
	list    []clip
	bytes   int
	inGroup map[string]int
}

func (c *clips) find(number uint64) (int, bool) {
	return slices.BinarySearchFunc(c.list, number, func(c clip, n uint64) int { return cmp.Compare(c.Number, n) })
}

// add drops the oldest to keep the limit, and says how many. A group's only clip
// goes last, so that a busy group does not take a quiet one's replay.
func (c *clips) add(fresh clip, limit int) (dropped int) {
	if c.inGroup == nil {
		c.inGroup = map[string]int{}
	}
	c.list, c.bytes = append(c.list, fresh), c.bytes+fresh.size()
	c.inGroup[fresh.To.ID]++
	for ; c.bytes > limit; dropped++ {
		c.remove(max(0, slices.IndexFunc(c.list, func(old clip) bool { return c.inGroup[old.To.ID] > 1 })))
	}
	return dropped
}

func (c *clips) remove(i int) {
	group := c.list[i].To.ID
	if c.inGroup[group]--; c.inGroup[group] == 0 {
		delete(c.inGroup, group)
	}
	c.bytes -= c.list[i].size()
	c.list = slices.Delete(c.list, i, i+1)
}

// AddBurst is Add with speech, which is copied. That stays in memory for a while,
// and with record goes to disk too.
func (l *Log) AddBurst(e Entry, frames []amrwb.Frame, record bool) {
	c := clip{Entry: e.limited()}
	if len(frames) > 0 {
		c.speech = slices.Clone(amrwb.WriteFile(frames[:min(len(frames), MaxFrames)])) // without spare capacity
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return
	}
	if c.Entry = l.add(c.Entry); c.speech == nil {
		return
	}
	l.replay.add(c, replayBytes)
	if !record {
		return
	}
	if l.pending[len(l.pending)-1].Number != c.Number { // the queue had no room for the entry
		l.untold.recordings++
		return
	}
	l.untold.recordings += l.unsaved.add(c, unsavedBytes)
	if l.unsaved.bytes > unsavedBytes/2 && l.fault == nil {
		l.rouse()
	}
}

// LimitRecordings sets how much of the disk's blocks recordings may take. The
// oldest go first.
func (l *Log) LimitRecordings(bytes int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.recordingLimit, l.limitChanged = max(0, bytes), true
	l.rouse()
}

// findSound gives no speech for a burst that is only on disk. It needs the lock.
func (l *Log) findSound(number uint64) (c clip, ok bool) {
	for _, held := range []*clips{&l.replay, &l.unsaved} {
		if i, ok := held.find(number); ok {
			return held.list[i], true
		}
	}
	return c, l.recordings.has(number)
}

// Sound is a burst with its speech, or ErrNoSound.
func (l *Log) Sound(number uint64) (Entry, []amrwb.Frame, error) {
	l.mu.Lock()
	c, ok := l.findSound(number)
	l.mu.Unlock()
	var err error
	if !ok {
		err = ErrNoSound
	} else if c.speech == nil {
		c, err = l.readRecording(number)
	}
	if err != nil {
		return Entry{}, nil, err
	}
	frames, err := amrwb.ReadFile(c.speech)
	if err != nil {
		return Entry{}, nil, fmt.Errorf("recording %d: %w", number, err)
	}
	c.Sound = true
	return c.Entry, frames, nil
}

func (l *Log) readRecording(number uint64) (clip, error) {
	entries, err := l.Entries(Query{After: number - 1, Before: number + 1, Limit: 1})
	if len(entries) == 0 {
		return clip{}, cmp.Or(err, ErrNoSound)
	}
	f, err := os.Open(l.path(number, recordingFile))
	if errors.Is(err, fs.ErrNotExist) {
		return clip{}, ErrNoSound
	} else if err != nil {
		return clip{}, err
	}
	defer f.Close()
	speech, err := io.ReadAll(io.LimitReader(f, maxFileBytes))
	return clip{entries[0], speech}, err
}

// flushRecordings writes those whose entries are stored, and stops for an urgent entry.
func (w *writer) flushRecordings() error {
	var limit int64
	var changed bool
	w.locked(func() { limit, changed, w.limitChanged = w.recordingLimit, w.limitChanged, false })
	// Not otherwise: at the start the default may stand in for a larger limit.
	for changed && w.recordings.bytes > limit {
		if err := w.removeOldest(&w.recordings, recordingFile); err != nil {
			w.locked(func() { w.limitChanged = true })
			return err
		}
		if w.progress(); w.urgent() {
			w.locked(func() { w.limitChanged = true })
			return nil
		}
	}
	for {
		var c clip
		w.locked(func() {
			if list := w.unsaved.list; len(list) > 0 && (len(w.pending) == 0 || list[0].Number < w.pending[0].Number) {
				c = list[0]
			}
		})
		if c.speech == nil {
			return nil
		}
		if err := w.record(c, limit); err != nil {
			return err
		}
		w.locked(func() {
			if i, ok := w.unsaved.find(c.Number); ok {
				w.unsaved.remove(i)
			} else {
				w.untold.recordings-- // it was given up while it was being written
			}
		})
		if w.progress(); w.urgent() {
			return nil
		}
	}
}

// urgent reports an entry that should not wait, and has roused the writer.
func (w *writer) urgent() (found bool) {
	w.locked(func() {
		found = !w.closed && slices.ContainsFunc(w.pending, func(e Entry) bool { return e.Kind.rank() >= notable })
	})
	return found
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
