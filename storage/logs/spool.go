// Package logs keeps logging from costing anything that matters: it never makes
// its caller wait, and never fills a disk.
package logs

import (
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"
)

const (
	spoolLines = 4096
	flushTime  = time.Second
)

// A Spool is a writer that never waits. Calls log through one, so a serial
// console or a full pipe costs lines and never speech.
type Spool struct {
	lines   chan []byte
	dropped atomic.Uint32
	done    chan struct{}
}

// NewSpool starts to copy to w.
func NewSpool(w io.Writer) *Spool {
	s := &Spool{lines: make(chan []byte, spoolLines), done: make(chan struct{})}
	go func() {
		defer close(s.done)
		for line := <-s.lines; line != nil; line = <-s.lines {
			_, _ = w.Write(line)
			if n := s.dropped.Load(); n > 0 && len(s.lines) == 0 {
				_, _ = fmt.Fprintf(w, "%d lines were dropped, because the output was too slow\n", s.dropped.Swap(0))
			}
		}
	}()
	return s
}

func (s *Spool) Write(line []byte) (int, error) {
	if len(line) > 0 {
		select {
		case s.lines <- slices.Clone(line):
		default:
			s.dropped.Add(1)
		}
	}
	return len(line), nil
}

// Close gives what is left a moment to be written.
func (s *Spool) Close() {
	deadline := time.After(flushTime)
	select {
	case s.lines <- nil:
	case <-deadline:
		return
	}
	select {
	case <-s.done:
	case <-deadline:
	}
}

// NewHandler writes lines of text. The date may be wrong and may jump, so a
// line is stamped with its number and the seconds since the start instead.
func NewHandler(w io.Writer, level slog.Leveler) slog.Handler {
	start := time.Now()
	var lines atomic.Uint64
	return slog.NewTextHandler(w, &slog.HandlerOptions{Level: level, ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		if a.Key != slog.TimeKey {
			return a
		}
		return slog.Group("", "n", lines.Add(1), "up", fmt.Sprintf("%.3f", time.Since(start).Seconds()))
	}})
}
