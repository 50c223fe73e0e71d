package sound

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
)

const (
	// recorderQueue is half a minute of 20 ms frames.
	recorderQueue = 1500
	// maxRecording is what readers that take WAV's sizes as signed can open.
	maxRecording = 1<<31 - 1024
)

// A Recorder writes a WAV file without ever making its caller wait for the disk.
// The file is whole after each write, so a recording survives being killed.
type Recorder struct {
	queue   chan []byte
	done    chan error
	dropped atomic.Bool
}

// NewRecorder creates the file.
func NewRecorder(path string, rate int) (*Recorder, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o644)
	if err != nil {
		return nil, err
	}
	header := wavHeader(rate, 0)
	if _, err := file.Write(header); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	r := &Recorder{queue: make(chan []byte, recorderQueue), done: make(chan error, 1)}
	go func() {
		var size uint32
		var fault error
		for data := range r.queue {
			if fault == nil && size > maxRecording-uint32(len(data)) {
				fault = fmt.Errorf("%s: the recording was cut off at 2 GB", path)
			}
			if fault == nil {
				_, fault = file.Write(data)
				size += uint32(len(data))
				_, _ = file.WriteAt(wavHeader(rate, size), 0) // a pipe has to do without sizes
			}
		}
		r.done <- cmp.Or(fault, file.Close())
	}()
	return r, nil
}

// Write appends samples.
func (r *Recorder) Write(samples []int16) {
	select {
	case r.queue <- wavData(samples):
	default:
		r.dropped.Store(true)
	}
}

// Close finishes the file, and reports any sound that did not reach it.
func (r *Recorder) Close() error {
	close(r.queue)
	if err := <-r.done; err != nil || !r.dropped.Load() {
		return err
	}
	return errors.New("the disk was too slow, so the recording has gaps")
}
