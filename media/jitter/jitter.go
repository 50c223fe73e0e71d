// Package jitter turns speech frames that arrive unevenly into one frame for
// each tick of the speaker's clock. It does no I/O: the time is passed in.
package jitter

import (
	"slices"
	"time"

	"keyup/media/amrwb"
)

const (
	firstDelay = 40 * time.Millisecond // until the network has shown what it needs
	minDelay   = 20 * time.Millisecond
	maxDelay   = 200 * time.Millisecond
	decay      = 10 * time.Millisecond // for each burst with no late frame

	// MaxFrames bounds what is held, and so the delay: half a second.
	MaxFrames = 25
	// patience is how many turns find nothing before a burst counts as over.
	patience = 10
	// echoTime is how long the stragglers of a finished burst are recognised.
	echoTime = time.Second
)

// Stats counts frames.
type Stats struct {
	Played    int // arrived and were played
	Lost      int // were missing at their turn, between two that arrived
	Discarded int // came twice, after their turn, or into a full buffer
}

// A Buffer plays talk bursts one after another, each with a fresh delay.
// The zero Buffer is ready for use.
type Buffer struct {
	Stats Stats
	// Patient is for a recording, which has no clock to keep. It waits for a late frame
	// without making one up, which would also put the decoder out of step.
	Patient bool

	delay    time.Duration
	bursts   []*burst // the first is playing
	finished *burst
}

type burst struct {
	ssrc     uint32
	next     uint32    // the timestamp whose turn it is
	frames   []entry   // by timestamp
	playAt   time.Time // of the first frame
	lastSeen time.Time
	started  bool
	ended    bool // the floor has moved on: an empty buffer is the end, not a loss
	waited   int  // turns that have passed while the buffer was empty
	late     int  // how many of those turned out to be delay, not loss
}

type entry struct {
	timestamp uint32
	frame     amrwb.Frame
}

// distance is how many frames timestamp lies after the burst's turn.
func (t *burst) distance(timestamp uint32) int {
	return int(int32(timestamp-t.next)) / amrwb.FrameSamples
}

func (t *burst) owns(ssrc, timestamp uint32) bool {
	d := t.distance(timestamp)
	return ssrc == t.ssrc && d > -2*MaxFrames && d < 2*MaxFrames
}

// Push takes one frame from the network.
func (b *Buffer) Push(now time.Time, ssrc, timestamp uint32, frame *amrwb.Frame) {
	t := b.burstFor(now, ssrc, timestamp)
	if t == nil || t.started && t.distance(timestamp) < 0 {
		b.Stats.Discarded++
		return
	}
	if t.distance(timestamp) < 0 {
		t.next = timestamp // the first frames swapped places
	}
	at, twice := slices.BinarySearchFunc(t.frames, timestamp, func(e entry, timestamp uint32) int {
		return int(int32(e.timestamp - timestamp))
	})
	if twice {
		b.Stats.Discarded++
		return
	}
	t.frames, t.lastSeen = slices.Insert(t.frames, at, entry{timestamp, *frame}), now
	b.trim()
}

func (b *Buffer) burstFor(now time.Time, ssrc, timestamp uint32) *burst {
	for _, t := range slices.Backward(b.bursts) {
		if t.owns(ssrc, timestamp) && (!t.ended || t.continuedBy(timestamp)) {
			return t
		}
	}
	if t := b.finished; t != nil && now.Sub(t.lastSeen) < echoTime && t.owns(ssrc, timestamp) && t.distance(timestamp) < 0 {
		return nil
	}
	b.End()
	t := &burst{ssrc: ssrc, next: timestamp, playAt: now.Add(b.Delay())}
	b.bursts = append(b.bursts, t)
	return t
}

// continuedBy tells the tail of an ended burst from the same talker's next one.
func (t *burst) continuedBy(timestamp uint32) bool {
	last := -1
	if n := len(t.frames); n > 0 {
		last = t.distance(t.frames[n-1].timestamp)
	}
	return t.distance(timestamp) <= last+2
}

// trim drops the oldest speech when there is too much.
func (b *Buffer) trim() {
	held := 0
	for _, t := range b.bursts {
		held += len(t.frames)
	}
	for ; held > MaxFrames; held-- {
		for len(b.bursts[0].frames) == 0 {
			b.finish()
		}
		t := b.bursts[0]
		t.next, t.frames = t.frames[0].timestamp+amrwb.FrameSamples, t.frames[1:]
		b.Stats.Discarded++
	}
}

// End says that the talker has finished. What is held is still played.
func (b *Buffer) End() {
	for _, t := range b.bursts {
		t.ended = true
	}
}

// Flush drops all that is held, for a talker who must be heard at once.
func (b *Buffer) Flush() {
	for _, t := range b.bursts {
		b.Stats.Discarded += len(t.frames)
	}
	b.bursts = nil
}

// Empty reports that nothing is left to play.
func (b *Buffer) Empty() bool {
	return !slices.ContainsFunc(b.bursts, func(t *burst) bool { return !t.over() })
}

// Delay is how long the first frame of the next burst will be held.
func (b *Buffer) Delay() time.Duration {
	if b.delay == 0 {
		return firstDelay
	}
	return b.delay
}

// Pull returns the frame to play now, of type SpeechLost if it must be
// concealed, or nil for silence. first marks the start of a burst.
func (b *Buffer) Pull(now time.Time) (frame *amrwb.Frame, first bool) {
	for len(b.bursts) > 0 && b.bursts[0].over() {
		b.finish()
	}
	if len(b.bursts) == 0 || now.Before(b.bursts[0].playAt) {
		return nil, false
	}
	t := b.bursts[0]
	first, t.started = !t.started, true
	if len(t.frames) == 0 {
		// Late or lost? Keep the turn open: a late frame is then still heard.
		if t.waited++; b.Patient {
			return nil, false
		}
		return &amrwb.Frame{Type: amrwb.SpeechLost}, first
	}
	gap := t.distance(t.frames[0].timestamp)
	covered := min(gap, t.waited)
	t.late, t.waited = t.late+t.waited-covered, 0
	if b.Patient {
		covered = 0 // nothing has stood in for them yet
	}
	b.Stats.Lost += covered
	t.next += uint32(covered * amrwb.FrameSamples)
	if gap > covered {
		b.Stats.Lost++
		t.next += amrwb.FrameSamples
		return &amrwb.Frame{Type: amrwb.SpeechLost}, first
	}
	b.Stats.Played++
	frame = &t.frames[0].frame
	t.next, t.frames = t.frames[0].timestamp+amrwb.FrameSamples, t.frames[1:]
	return frame, first
}

func (t *burst) over() bool {
	return len(t.frames) == 0 && (t.ended || t.waited >= patience)
}

// finish closes the playing burst and learns from it.
func (b *Buffer) finish() {
	b.finished, b.bursts = b.bursts[0], b.bursts[1:]
	if late := b.finished.late; late > 0 {
		b.delay = min(b.Delay()+time.Duration(late)*amrwb.FrameDuration, maxDelay)
	} else {
		b.delay = max(b.Delay()-decay, minDelay)
	}
}
