package incident

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"slices"

	"keyup/storage/textfile"
)

const (
	logLimit    = 16 << 20
	logSegments = 32 // a reader holds one at a time

	// A line is a CRC-32C in hex, a space, and the JSON that it covers. lineStart
	// cannot occur within that, so it finds a line whose neighbour lost its end.
	crcDigits = 8
	lineStart = ` {"number":`
)

func checksum(text []byte) []byte {
	return fmt.Appendf(nil, "%08x", crc32.Checksum(text, crc32.MakeTable(crc32.Castagnoli)))
}

func encode(e Entry) []byte {
	text, _ := json.Marshal(e) // fails only for a time that add has replaced
	return fmt.Appendf(checksum(text), " %s\n", text)
}

func decode(line []byte) (e Entry, ok bool) {
	i := bytes.LastIndex(line, []byte(lineStart))
	if i < crcDigits {
		return e, false
	}
	text := bytes.TrimSuffix(line[i+1:], []byte("\n"))
	return e, bytes.Equal(line[i-crcDigits:i], checksum(text)) && json.Unmarshal(text, &e) == nil
}

// readSegment gives the sound lines in order. A segment that has just made way
// for a newer one has none.
func (l *Log) readSegment(number uint64) ([]Entry, error) {
	f, err := os.Open(l.path(number, segmentFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, logLimit))
	var entries []Entry
	for line := range bytes.Lines(text) {
		if e, ok := decode(line); ok {
			entries = append(entries, e)
		}
	}
	// A write that failed and could not be undone was made again.
	slices.SortFunc(entries, func(a, b Entry) int { return cmp.Compare(a.Number, b.Number) })
	return slices.CompactFunc(entries, func(a, b Entry) bool { return a.Number == b.Number }), err
}

// store syncs as many of the entries as fit one segment, and says how many.
func (w *writer) store(entries []Entry) (int, error) {
	size, text := w.host.logLimit/logSegments, encode(entries[0])
	if tail := w.segments.newest(); len(w.segments.list) == 0 || tail.bytes+int64(len(text)) > size && tail.number < entries[0].Number {
		w.locked(func() { w.segments.add(entries[0].Number, 0) })
		w.named = false
	}
	n := 1
	for ; n < len(entries); n++ {
		line := encode(entries[n])
		if w.segments.newest().bytes+int64(len(text)+len(line)) > size {
			break
		}
		text = append(text, line...)
	}
	for len(w.segments.list) > 1 && w.segments.bytes+int64(len(text)) >= w.host.logLimit {
		if err := w.removeOldest(&w.segments, segmentFile); err != nil {
			return 0, err
		}
	}
	if err := w.extend(text); err != nil {
		return 0, err
	}
	return n, nil
}

// extend opens the newest segment each time, so it goes on once the disk does.
func (w *writer) extend(text []byte) error {
	f, err := os.OpenFile(w.path(w.segments.newest().number, segmentFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer f.Close()
	if !w.named {
		if err := textfile.SyncDir(w.dir); err != nil {
			return err
		}
		w.named = true
	}
	end, err := f.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	if last := []byte{0}; end > 0 {
		if _, err := f.ReadAt(last, end-1); err != nil || last[0] != '\n' {
			text = append([]byte("\n"), text...)
		}
	}
	if _, err = f.Write(text); err == nil {
		err = w.host.sync(f)
	}
	if err != nil {
		_ = f.Truncate(end) // or readers skip what comes twice
		return err
	}
	w.locked(func() { w.segments.resize(len(w.segments.list)-1, end+int64(len(text))) })
	return nil
}
