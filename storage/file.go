package storage

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"

	"keyup/storage/textfile"
)

// maxFileSize keeps the mapping within what a 32-bit board can address.
const maxFileSize = 512 << 20

// A file is one of the store's two copies.
type file struct {
	path    string
	db      *bolt.DB
	current bool // it holds the store's content; else the next write rebuilds it
}

// guarded turns what bbolt does on a damaged or vanished file into an error.
func guarded(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("its pages are unreadable: %v", cause)
		}
	}()
	return f()
}

func view(path string, f func(*bolt.Tx) error) error {
	return guarded(func() error {
		db, err := bolt.Open(path, 0, &bolt.Options{ReadOnly: true, Timeout: time.Second})
		if err != nil {
			return err
		}
		defer db.Close()
		return db.View(f)
	})
}

func (f *file) read() (c content, err error) {
	info, err := os.Stat(f.path)
	if err != nil {
		return c, err
	}
	if info.Size() == 0 {
		return c, errors.New("it is empty")
	}
	if err := checkPages(f.path); err != nil {
		return c, err
	}
	err = view(f.path, c.load)
	return c, err
}

// setAside keeps a damaged file for whoever wants to know what happened.
func (f *file) setAside() string {
	if err := os.Rename(f.path, f.path+".damaged"); err != nil {
		return f.path
	}
	return f.path + ".damaged"
}

// write brings the file up to c, which differs from what it holds by change.
func (f *file) write(c content, change Records) error {
	err := guarded(func() (err error) {
		if !f.current {
			if err, change = f.rebuild(c), nil; err != nil {
				return err
			}
		}
		if f.db == nil {
			if f.db, err = openForWriting(f.path); err != nil {
				return err
			}
		}
		if change == nil {
			return nil
		}
		return f.db.Update(func(tx *bolt.Tx) error { return c.save(tx, change) })
	})
	if f.current = err == nil; err != nil {
		f.close()
		return fmt.Errorf("%s: %w", filepath.Base(f.path), err)
	}
	return nil
}

func openForWriting(path string) (*bolt.DB, error) {
	return bolt.Open(path, 0o600, &bolt.Options{Timeout: time.Second, MaxSize: maxFileSize})
}

// rebuild writes under another name first: bbolt's creation of a file is not
// safe against a power cut, and it never syncs the directory.
func (f *file) rebuild(c content) error {
	fresh := f.path + ".new"
	_ = os.Remove(fresh)
	defer os.Remove(fresh)
	db, err := openForWriting(fresh)
	if err != nil {
		return err
	}
	if err := errors.Join(db.Update(func(tx *bolt.Tx) error { return c.save(tx, c.records) }), db.Close()); err != nil {
		return err
	}
	if err := os.Rename(fresh, f.path); err != nil {
		return err
	}
	// Root may be running a command on the directory of a service.
	if dir := new(unix.Stat_t); unix.Stat(filepath.Dir(f.path), dir) == nil && os.Geteuid() == 0 {
		_ = os.Lchown(f.path, int(dir.Uid), int(dir.Gid))
	}
	return textfile.SyncDir(filepath.Dir(f.path))
}

func (f *file) close() {
	if db := f.db; db != nil {
		f.db = nil
		_ = guarded(db.Close)
	}
}
