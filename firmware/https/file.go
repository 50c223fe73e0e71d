package https

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"syscall"

	"keyup/storage/textfile"
)

// maxStored has room for the line ends that an installed file may have lacked.
const maxStored = 2 * MaxFileSize

// ErrNotSaved marks a change that was sound, but that the disk did not take.
var ErrNotSaved = errors.New("the disk cannot be written")

// A file holds a private key, so one that we could not use is kept, not overwritten.
type file struct {
	path       string
	unusable   bool
	unreadable bool // the disk is the cause, so the content may be sound
}

// read returns nil and no error if there is no file.
func read[T any](f *file, parse func([]byte) (*T, error)) (value *T, err error) {
	text, err := textfile.Read(f.path, maxStored)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) {
		err = nil
	} else if err == nil {
		if value, err = parse(text); err != nil {
			err = fmt.Errorf("%s is damaged: %w", f.path, err)
		}
	}
	f.unusable, f.unreadable = err != nil, errors.As(err, new(syscall.Errno))
	return value, err
}

func (f *file) write(text []byte, log *slog.Logger) error {
	dir := filepath.Dir(f.path)
	err := f.setAside(log)
	if _, missing := os.Stat(dir); err == nil && missing != nil {
		if err = os.MkdirAll(dir, 0o700); err == nil {
			err = textfile.SyncDir(filepath.Dir(dir))
		}
	}
	if err != nil {
		return notSaved(err)
	}
	if err = textfile.Replace(f.path, text, 0o600); err != nil {
		// If only the last sync failed, the next start reads the new file.
		if now, _ := textfile.Read(f.path, maxStored); !bytes.Equal(now, text) {
			return notSaved(err)
		}
		log.Warn("a change may not outlast a power cut", "file", f.path, "cause", err)
	}
	return nil
}

func (f *file) remove(log *slog.Logger) error {
	if err := f.setAside(log); err != nil {
		return notSaved(err)
	}
	if err := os.Remove(f.path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return notSaved(err)
	}
	if err := textfile.SyncDir(filepath.Dir(f.path)); err != nil {
		log.Warn("a change may not outlast a power cut", "file", f.path, "cause", err)
	}
	return nil
}

// setAside numbers the files that it keeps, because there is no date to go by.
func (f *file) setAside(log *slog.Logger) error {
	for n := 1; f.unusable; n++ {
		aside := fmt.Sprintf("%s.damaged-%d", f.path, n)
		if _, err := os.Lstat(aside); err == nil {
			continue
		}
		if err := os.Rename(f.path, aside); err == nil {
			log.Error("a file that cannot be used is set aside", "file", f.path, "kept-as", aside)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		f.unusable, f.unreadable = false, false
	}
	return nil
}

func notSaved(cause error) error { return fmt.Errorf("%w: %w", ErrNotSaved, cause) }
