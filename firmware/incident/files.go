package incident

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Each file is named by a number and one of these.
const (
	segmentFile   = ".log"      // entries from that number on
	recordingFile = ".awb"      // the speech of that entry
	markFile      = ".reserved" // empty: no higher number has been used
)

func (l *Log) path(number uint64, suffix string) string {
	return filepath.Join(l.dir, fmt.Sprintf("%012d%s", number, suffix))
}

// parseName gives no suffix for a name that is not ours.
func parseName(name string) (number uint64, suffix string) {
	digits, rest, _ := strings.Cut(name, ".")
	number, err := strconv.ParseUint(digits, 10, 53) // as JavaScript can count
	if err != nil || digits != fmt.Sprintf("%012d", number) {
		return 0, ""
	}
	return number, "." + rest
}

type file struct {
	number uint64
	bytes  int64
}

// files are in the order of their numbers.
type files struct {
	list  []file
	bytes int64
}

func (f *files) has(number uint64) bool {
	_, ok := slices.BinarySearchFunc(f.list, number, func(f file, n uint64) int { return cmp.Compare(f.number, n) })
	return ok
}

func (f *files) newest() file {
	if len(f.list) == 0 {
		return file{}
	}
	return f.list[len(f.list)-1]
}

func (f *files) add(number uint64, bytes int64) {
	f.list, f.bytes = append(f.list, file{number, bytes}), f.bytes+bytes
}

func (f *files) resize(i int, bytes int64) {
	f.bytes += bytes - f.list[i].bytes
	f.list[i].bytes = bytes
}

func (w *writer) removeOldest(f *files, suffix string) error {
	if err := os.Remove(w.path(f.list[0].number, suffix)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	w.locked(func() { f.list, f.bytes = f.list[1:], f.bytes-f.list[0].bytes })
	return nil
}

func (l *Log) sizeOf(number uint64, suffix string) int64 {
	info, err := os.Stat(l.path(number, suffix))
	if err != nil {
		return 0
	}
	return info.Size()
}

func roundUp(bytes, block int64) int64 { return (bytes + block - 1) / block * block }

// space is what a file system has left.
type space struct {
	bytes, block int64
	inodes       uint64
}

const usualBlock = 4096

func freeSpace(dir string) (space, error) {
	var s unix.Statfs_t
	if err := unix.Statfs(dir, &s); err != nil {
		return space{}, &fs.PathError{Op: "statfs", Path: dir, Err: err}
	}
	if s.Files == 0 { // it makes them as needed
		s.Ffree = 1 << 32
	}
	block := int64(s.Bsize) //nolint:unconvert // 32 bits on armhf
	return space{int64(s.Bavail) * block, max(block, usualBlock), s.Ffree}, nil
}
