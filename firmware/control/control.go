// Package control gives a command the documents of a data directory, whether or
// not a node is running on it. A running node is reached through a socket in that
// directory, so the right to the directory is the right to the documents.
//
// The command does the parsing and sends only records. No file of a user's can
// then take memory or time from the calls.
package control

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"sync"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/monitor"
	"keyup/storage"
)

// ErrChanged refuses a change that was made to documents no longer in force.
var ErrChanged = errors.New("the documents have changed meanwhile, so nothing was applied; run the command again")

// socketPath goes through a descriptor, since a socket's path has only 107 bytes.
func socketPath(dir *os.File) string { return fmt.Sprintf("/proc/self/fd/%d/control.sock", dir.Fd()) }

// Listen is for the node that holds the directory. It returns what serves the
// commands until ctx ends.
func Listen(path string, library *document.Library) (serve func(ctx context.Context), err error) {
	dir, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	_ = os.Remove(socketPath(dir))
	listener, err := net.Listen("unix", socketPath(dir))
	if err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	if err := os.Chmod(socketPath(dir), 0o600); err != nil {
		return nil, errors.Join(err, listener.Close(), dir.Close())
	}
	return func(ctx context.Context) {
		defer dir.Close()
		var commands sync.WaitGroup
		defer commands.Wait()
		commands.Go(func() {
			<-ctx.Done()
			_ = listener.Close()
		})
		for ctx.Err() == nil {
			if conn, err := listener.Accept(); err == nil {
				commands.Go(func() { answer(ctx, conn, library) })
			} else if ctx.Err() == nil {
				time.Sleep(100 * time.Millisecond) // out of descriptors
			}
		}
	}, nil
}

// answer sends all records, takes a change, and sends why that failed, or "".
func answer(ctx context.Context, conn net.Conn, library *document.Library) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	shown, encoder := library.Current(), gob.NewEncoder(conn)
	var change storage.Records
	if encoder.Encode(shown.ChangeFrom(document.Empty())) != nil || gob.NewDecoder(conn).Decode(&change) != nil {
		return
	}
	var fault string
	if err := commit(library, shown, change); err != nil {
		fault = err.Error()
	}
	_ = encoder.Encode(fault)
}

func commit(library *document.Library, shown *document.Set, change storage.Records) error {
	return library.Edit("the command line", func(set *document.Set) error {
		if library.Current() != shown {
			return ErrChanged
		}
		return set.Apply(change)
	})
}

// A Session is one look at the documents, and at most one change.
type Session struct {
	Set    *document.Set
	Commit func(storage.Records) error
	Close  func()
}

// Open starts a session.
func Open(path string, log *slog.Logger) (*Session, error) {
	if conn, err := dial(path); err == nil {
		return remote(path, conn)
	}
	store, err := storage.Open(path, log)
	if errors.Is(err, storage.ErrInUse) {
		return nil, fmt.Errorf("%w, and does not answer on control.sock", err)
	} else if err != nil {
		return nil, err
	}
	library, err := document.OpenLibrary(store)
	if err != nil {
		store.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	set := library.Current()
	library.Audit(func(by string, old, now *document.Set) { keepUnlogged(store, monitor.Changes(by, old, now)) })
	return &Session{set, func(change storage.Records) error { return commit(library, set, change) }, store.Close}, nil
}

func dial(path string) (net.Conn, error) {
	dir, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	return net.Dial("unix", socketPath(dir))
}

func remote(path string, conn net.Conn) (_ *Session, err error) {
	s, decoder := &Session{Close: func() { _ = conn.Close() }}, gob.NewDecoder(conn)
	var records storage.Records
	if err = decoder.Decode(&records); err == nil {
		s.Set, err = document.Load(records)
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("the node on %s gave no documents: %w", path, err)
	}
	s.Commit = func(change storage.Records) error {
		var fault string
		if err := errors.Join(gob.NewEncoder(conn).Encode(change), decoder.Decode(&fault)); err != nil {
			return errors.New("the node stopped before it confirmed the change; run the command again")
		}
		if fault != "" {
			return errors.New(fault)
		}
		return nil
	}
	return s, nil
}
