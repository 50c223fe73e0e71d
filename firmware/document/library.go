package document

import (
	"sync"
	"sync/atomic"

	"keyup/storage"
)

// A Library holds the current Set and keeps it on disk. Readers never wait.
type Library struct {
	store   *storage.Store
	current atomic.Pointer[Set]

	mu       sync.Mutex // one edit at a time
	auditors []func(by string, old, now *Set)
	watchers []func(old, now *Set)
}

// OpenLibrary loads the store's documents.
func OpenLibrary(store *storage.Store) (*Library, error) {
	set, err := Load(store.Records())
	if err != nil {
		return nil, err
	}
	l := &Library{store: store}
	l.current.Store(set)
	return l, nil
}

// Current returns the documents in force.
func (l *Library) Current() *Set { return l.current.Load() }

// Watch has f called with each new Set, in order. f must not block.
func (l *Library) Watch(f func(*Set)) { l.Follow(func(_, now *Set) { f(now) }) }

// Follow is Watch that also learns what was before.
func (l *Library) Follow(f func(old, now *Set)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.watchers = append(l.watchers, f)
}

// Audit has f called with each edit once it is saved and before it is in force, so
// that it is on record ahead of all that follows from it. Only editors wait for f.
func (l *Library) Audit(f func(by string, old, now *Set)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.auditors = append(l.auditors, f)
}

// Changes returns a channel that has a value whenever Current has changed since
// the last was taken.
func (l *Library) Changes() <-chan struct{} {
	changed := make(chan struct{}, 1)
	l.Watch(func(*Set) {
		select {
		case changed <- struct{}{}:
		default:
		}
	})
	return changed
}

// Edit lets edit change a clone of the current Set, and puts the result in force
// once it is on disk. It blocks, so it must not be called on a loop. by is
// a user's ID, or else words for whoever edits.
func (l *Library) Edit(by string, edit func(*Set) error) error {
	return l.edit(by, edit, l.store.Commit)
}

// EditRegardless is Edit for what calls depend on: it holds even if the disk fails.
func (l *Library) EditRegardless(by string, edit func(*Set) error) error {
	return l.edit(by, edit, func(change storage.Records) error {
		l.store.Keep(change)
		return nil
	})
}

func (l *Library) edit(by string, edit func(*Set) error, save func(storage.Records) error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	old := l.Current()
	set := old.Clone()
	if err := edit(set); err != nil {
		return err
	}
	if err := set.FollowMembership(old); err != nil {
		return err
	}
	change := set.ChangeFrom(old)
	if len(change) == 0 {
		return nil
	}
	if err := save(change); err != nil {
		return err
	}
	for _, audit := range l.auditors {
		audit(by, old, set)
	}
	l.current.Store(set)
	for _, watch := range l.watchers {
		watch(old, set)
	}
	return nil
}
