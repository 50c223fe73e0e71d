package relay

import (
	"iter"
	"time"

	"keyup/media/amrwb"
)

// A Tap is given a copy of one talk burst, after its listeners have been served.
// Its reader comes when it can: the packet path neither waits for it nor wakes it.
type Tap struct{ ring ring[Tapped] }

// Tapped is one frame as it came.
type Tapped struct {
	At              time.Time
	SSRC, Timestamp uint32
	Frame           amrwb.Frame
}

// Tap sets the tap of what is published from now on. It may be nil.
func (s *Stream) Tap(t *Tap) { s.tap = t }

func (t *Tap) put(p *amrwb.Packet) {
	if p.UnmarshalFrames() != nil {
		return
	}
	now := time.Now()
	for i := range p.Frames {
		if slot := t.ring.vacant(); slot != nil {
			*slot = Tapped{now, p.RTP.SSRC, p.RTP.Timestamp + uint32(i*amrwb.FrameSamples), p.Frames[i]}
			t.ring.fill()
		}
	}
}

// Drain yields what has come since the last time. It is for one goroutine.
func (t *Tap) Drain() iter.Seq[Tapped] {
	return func(yield func(Tapped) bool) {
		for slot := t.ring.oldest(); slot != nil; slot = t.ring.oldest() {
			tapped := *slot
			if t.ring.free(); !yield(tapped) {
				return
			}
		}
	}
}
