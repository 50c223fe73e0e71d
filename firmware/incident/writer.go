package incident

import (
	"errors"
	"fmt"
	"syscall"
	"time"
)

// syncTime is how long a routine entry waits for company, and a retry for its turn.
const syncTime = time.Second

// A writer is the goroutine that changes the disk, and what it alone knows.
type writer struct {
	*Log
	loaded, measured bool
	named            bool // the newest segment's name is synced
	reserved         uint64
	recordingFault   error
}

func (w *writer) locked(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
}

func (w *writer) run(numbered chan<- struct{}) {
	defer close(w.done)
	w.progress()
	w.report(w.reserve())
	close(numbered)
	tick := time.NewTicker(syncTime)
	defer tick.Stop()
	for {
		select {
		case <-w.wake:
			w.report(w.flush())
		case <-tick.C:
			w.locked(func() { w.readClock() })
			w.report(w.flush())
		case <-w.stop:
			w.report(w.finish())
			return
		}
	}
}

// progress starts anew the time after which the disk counts as stuck.
func (w *writer) progress() { w.locked(func() { w.busySince = time.Now() }) }

func (w *writer) report(err error) {
	var before error
	w.locked(func() { before, w.fault, w.busySince = w.fault, err, time.Time{} })
	if err != nil && before == nil {
		w.log.Error("the incident log cannot store everything", "error", err)
	} else if err == nil && before != nil {
		w.log.Info("the incident log is stored again")
	}
}

// flush writes entries first, so that no recording is stored without its entry.
func (w *writer) flush() error {
	if err := w.flushEntries(); err != nil {
		return err
	}
	err := w.flushRecordings()
	w.locked(func() {
		// While recording is stopped, each burst would bring an entry of its own.
		if w.untold.entries > 0 || err == nil {
			w.tellLosses()
		}
	})
	return err
}

func (w *writer) flushEntries() error {
	w.progress()
	if !w.loaded {
		if err := w.load(); err != nil {
			return err
		}
	}
	w.locked(func() { w.writing, w.pending = w.pending, nil })
	var err error
	for err == nil && len(w.writing) > 0 {
		var n int
		if err = w.reserve(); err == nil {
			n, err = w.store(w.writing)
		}
		if errors.Is(err, syscall.ENOSPC) && len(w.recordings.list) > 0 {
			err = w.removeOldest(&w.recordings, recordingFile)
		}
		w.locked(func() { w.writing = w.writing[n:] })
		w.progress()
	}
	w.locked(func() {
		if len(w.writing) > 0 {
			w.pending = append(w.writing, w.pending...)
			w.shed()
		}
		w.writing = nil
	})
	return err
}

// tellLosses waits for room, so as not to cause another. It needs the lock.
func (w *writer) tellLosses() {
	if lost := w.untold; lost.entries+lost.recordings > 0 && len(w.pending) < pendingEntries {
		w.untold.entries, w.untold.recordings = 0, 0
		w.add(Entry{Kind: Lost, Text: fmt.Sprintf("the disk did not take %s and %s",
			count(lost.entries, "entry", "entries"), count(lost.recordings, "recording", "recordings"))})
	}
}

func count(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}

// finish gives back the numbers that were not used, so only a power cut leaves a gap.
func (w *writer) finish() error {
	fault := w.flush()
	w.locked(func() {
		w.untold.recordings += len(w.unsaved.list)
		w.tellLosses()
	})
	if err := w.flushEntries(); err != nil {
		return err
	}
	return errors.Join(fault, w.mark(w.Last()))
}
