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
)

// The limits of speech.
const (
	DefaultRecordingLimit = 48 << 20
	MaxFrames             = 15_000 // the first five minutes of a burst

	replayBytes  = 4 << 20
	unsavedBytes = 4 << 20
	maxFileBytes = 4 << 20
)

// ErrNoSound is for an entry whose speech was not kept, or has made way.
var ErrNoSound = errors.New("there is no recording of that")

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
	l.recordingLimit, l.limitSet = max(0, bytes), true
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
