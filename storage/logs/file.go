package logs

import (
	"errors"
	"io"
	"io/fs"
	"os"
)

// A File is a log on disk that keeps between Limit and twice Limit of its latest
// bytes, in two files. It may block, so it belongs behind a Spool.
type File struct {
	Path  string
	Limit int64
}

// Write opens the file each time, so it goes on once a full disk has room again.
func (f File) Write(line []byte) (int, error) {
	if info, err := os.Stat(f.Path); err == nil && info.Size()+int64(len(line)) > f.Limit {
		if err := os.Rename(f.Path, f.older()); err != nil {
			return 0, err
		}
	}
	file, err := os.OpenFile(f.Path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return 0, err
	}
	n, err := file.Write(line)
	return n, errors.Join(err, file.Close())
}

func (f File) older() string { return f.Path + ".1" }

// WriteTo copies what is kept, oldest first.
func (f File) WriteTo(w io.Writer) (total int64, err error) {
	for _, path := range []string{f.older(), f.Path} {
		text, err := os.ReadFile(path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return total, err
		}
		n, err := w.Write(text)
		if total += int64(n); err != nil {
			return total, err
		}
	}
	return total, nil
}
