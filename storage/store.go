// Package storage keeps the node's records safe from power cuts and bad cards.
//
// There are two bbolt files with the same content, and a change is written to
// one and then to the other. At start both are checked, the newer good one
// counts, and the other is rebuilt from it if need be. So damage to either file
// loses no acknowledged write. docs/architecture.md gives the format.
package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// Records are values by key. In a change, a nil value deletes its record.
type Records = map[string][]byte

// ErrInUse is returned for a directory that another process has open.
var ErrInUse = errors.New("another Keyup is using this data directory")

// A Store is one data directory. It may be used from any goroutine.
type Store struct {
	log   *slog.Logger
	lock  *os.File
	fault atomic.Pointer[error]

	mu      sync.Mutex
	content content
	copies  [2]*file
}

// Open opens or starts the store in dir. A disk that is full, read-only or
// failing is no error here, because calls must go on: see Fault.
func Open(dir string, log *slog.Logger) (*Store, error) {
	s := &Store{log: log, content: content{records: Records{}}}
	s.copies = [2]*file{{path: filepath.Join(dir, "keyup.db")}, {path: filepath.Join(dir, "keyup.copy.db")}}
	if err := s.claim(dir); errors.Is(err, ErrInUse) || errors.Is(err, unix.ENOTDIR) || errors.Is(err, unix.EACCES) {
		return nil, fmt.Errorf("%s: %w", dir, err)
	}
	var found [2]content
	var faults [2]error
	var reading sync.WaitGroup
	for i, f := range s.copies {
		reading.Go(func() { found[i], faults[i] = f.read() })
	}
	reading.Wait()
	for i, f := range s.copies {
		if newer := newerFormatError(0); errors.As(faults[i], &newer) {
			s.Close()
			return nil, fmt.Errorf("%s: %w", f.path, newer)
		}
		if faults[i] == nil && found[i].generation >= s.content.generation {
			s.content = found[i]
		}
	}
	for i, f := range s.copies {
		switch missing := errors.Is(faults[i], fs.ErrNotExist); {
		case faults[i] == nil && found[i].generation == s.content.generation:
			f.current = true
		case missing && errors.Is(faults[1-i], fs.ErrNotExist): // a new store
		case faults[i] == nil || missing:
			log.Warn("a database file is missing or behind; restoring it from the other", "file", f.path)
		case faults[1-i] == nil:
			log.Error("a database file is damaged; restoring it from the other", "file", f.path, "cause", faults[i], "kept-as", f.setAside())
		default:
			log.Error("a database file is damaged and there is no good copy; load the plan again",
				"file", f.path, "cause", faults[i], "kept-as", f.setAside())
		}
	}
	s.report(errors.Join(s.copies[0].write(s.content, nil), s.copies[1].write(s.content, nil)))
	return s, nil
}

// claim locks the directory itself, which works on a full or read-only disk too.
func (s *Store) claim(dir string) error {
	err := os.MkdirAll(dir, 0o700)
	if err == nil {
		s.lock, err = os.Open(dir)
	}
	if cause := (*fs.PathError)(nil); errors.As(err, &cause) {
		return cause.Err
	}
	// The checker of a process that was just killed can hold its lock for a moment.
	for deadline := time.Now().Add(time.Second); errors.Is(unix.Flock(int(s.lock.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK); {
		if time.Sleep(10 * time.Millisecond); time.Now().After(deadline) {
			return errors.Join(ErrInUse, s.lock.Close())
		}
	}
	return nil
}

// Records returns all records. The values must not be changed.
func (s *Store) Records() Records {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.content.records)
}

// Commit makes all of a change or none of it, and returns once it is on disk.
func (s *Store) Commit(change Records) error { return s.commit(change, false) }

// Keep is Commit for what must hold even if the disk fails. The change is then
// held in memory, and written with the next one that succeeds.
func (s *Store) Keep(change Records) { _ = s.commit(change, true) }

func (s *Store) commit(change Records, regardless bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	undo := s.content.apply(change)
	first, second := s.copies[0].write(s.content, change), s.copies[1].write(s.content, change)
	s.report(errors.Join(first, second))
	if first == nil || second == nil {
		return nil
	}
	if !regardless {
		s.content.apply(undo)
	}
	return fmt.Errorf("nothing was saved: %w", first)
}

// report logs a change of state, and only that.
func (s *Store) report(fault error) {
	was := s.Fault()
	s.fault.Store(&fault)
	if fault != nil && was == nil {
		s.log.Error("the disk cannot be written; calls go on, but changes may be lost", "cause", fault)
	} else if fault == nil && was != nil {
		s.log.Info("the disk can be written again")
	}
}

// Fault is why the last write did not reach both files, or nil. It never waits.
func (s *Store) Fault() error {
	if fault := s.fault.Load(); fault != nil {
		return *fault
	}
	return nil
}

// Close frees the directory.
func (s *Store) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range s.copies {
		f.close()
	}
	if s.lock != nil {
		_ = s.lock.Close()
	}
}
