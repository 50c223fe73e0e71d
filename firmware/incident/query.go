package incident

import (
	"cmp"
	"iter"
	"math"
	"slices"
)

// The limits of a Query.
const (
	DefaultEntries = 100
	MaxEntries     = 1000
)

// A Query chooses entries. What is zero does not narrow the choice.
type Query struct {
	Before, After uint64 // numbers, themselves left out
	Kinds         []Kind
	To            func(id string) bool
	Limit         int // DefaultEntries if zero
}

// Entries gives the newest that match, newest first. It reads the disk only if
// memory has too few. With an error it still gives all that could be read.
func (l *Log) Entries(q Query) (found []Entry, err error) {
	limit := min(cmp.Or(max(0, q.Limit), DefaultEntries), MaxEntries)
	found = []Entry{}
	for e, unread := range l.view(q.After).newestFirst(cmp.Or(q.Before, math.MaxUint64)) {
		if unread != nil {
			err = cmp.Or(err, unread)
		} else if (len(q.Kinds) == 0 || slices.Contains(q.Kinds, e.Kind)) && (q.To == nil || q.To(e.To.ID)) {
			if found = append(found, e); len(found) == limit {
				break
			}
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, e := range found {
		_, found[i].Sound = l.findSound(e.Number)
	}
	return found, err
}

// A view is the log past one number, as it stood. It is read without the lock.
type view struct {
	log      *Log
	after    uint64
	memory   []Entry
	onDisk   uint64 // what is below this must come from segments
	segments []file
}

func (l *Log) view(after uint64) view {
	l.mu.Lock()
	defer l.mu.Unlock()
	v := view{log: l, after: after, onDisk: math.MaxUint64, segments: slices.Clone(l.segments.list)}
	// A failing disk leaves entries waiting that are no longer recent.
	for _, entries := range [][]Entry{l.recent, l.pending, l.writing} {
		if len(entries) > 0 {
			v.memory = slices.Concat(between(entries, after, v.onDisk), v.memory)
			v.onDisk = min(v.onDisk, entries[0].Number)
		}
	}
	return v
}

func between(entries []Entry, after, before uint64) []Entry {
	byNumber := func(e Entry, n uint64) int { return cmp.Compare(e.Number, n) }
	end, _ := slices.BinarySearchFunc(entries, before, byNumber)
	start, found := slices.BinarySearchFunc(entries[:end], after, byNumber)
	if found {
		start++
	}
	return entries[start:end]
}

// newestFirst goes on after the error of a segment, as does oldestFirst.
func (v view) newestFirst(before uint64) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for _, e := range slices.Backward(between(v.memory, v.after, before)) {
			if !yield(e, nil) {
				return
			}
		}
		before := min(before, v.onDisk)
		for _, segment := range slices.Backward(v.segments) {
			if before-1 <= v.after {
				return
			} else if segment.number >= before {
				continue
			}
			entries, err := v.log.readSegment(segment.number)
			for _, e := range slices.Backward(between(entries, v.after, before)) {
				if !yield(e, nil) {
					return
				}
			}
			if err != nil && !yield(Entry{}, err) {
				return
			}
			before = max(segment.number, 1)
		}
	}
}

func (v view) oldestFirst(yield func(Entry, error) bool) {
	after := v.after
	for _, segment := range v.segments {
		if segment.number >= v.onDisk {
			break
		}
		entries, err := v.log.readSegment(segment.number)
		for _, e := range between(entries, after, v.onDisk) {
			if after = e.Number; !yield(e, nil) {
				return
			}
		}
		if err != nil && !yield(Entry{}, err) {
			return
		}
	}
	for _, e := range v.memory {
		if !yield(e, nil) {
			return
		}
	}
}
