package relay

import (
	"iter"
	"time"

	"keyup/media/amrwb"
	"keyup/media/protect"
)

// A Tap is given a copy of one talk burst, after its listeners have been served.
// Its reader comes when it can: the packet path neither waits for it nor wakes it.
type Tap struct {
	ring   ring[Tapped]
	sealed packets
}

// tapFrames is five seconds.
const tapFrames = 256

// NewTap returns one for a plain call, or for a protected one.
func NewTap(protected bool) *Tap {
	t := &Tap{}
	if protected {
		t.sealed.slots = make([]slot, tapFrames/2)
	} else {
		t.ring.slots = make([]Tapped, tapFrames)
	}
	return t
}

// Tapped is one frame as it came.
type Tapped struct {
	At              time.Time
	SSRC, Timestamp uint32
	Frame           amrwb.Frame
}

func frameOf(p *amrwb.Packet, i int, at time.Time) Tapped {
	return Tapped{at, p.RTP.SSRC, p.RTP.Timestamp + uint32(i*amrwb.FrameSamples), p.Frames[i]}
}

func (t *Tap) put(p *amrwb.Packet) {
	if p.UnmarshalFrames() != nil {
		return
	}
	now := time.Now()
	for i := range p.Frames {
		if slot := t.ring.vacant(); slot != nil {
			*slot = frameOf(p, i, now)
			t.ring.fill()
		}
	}
}

// Drain yields what has come since the last time. Protected speech stays until there is a key.
// It is for one goroutine.
func (t *Tap) Drain(key *protect.Speech) iter.Seq[Tapped] {
	return func(yield func(Tapped) bool) {
		for s := t.sealed.oldest(); s != nil && key != nil; s = t.sealed.oldest() {
			var p amrwb.Packet
			plain, _ := key.Open(s.packet[:s.size])
			at, whole := s.at, p.UnmarshalHeader(plain, []amrwb.Format{protect.Format()}) && p.UnmarshalFrames() == nil
			t.sealed.free()
			for i := 0; whole && i < len(p.Frames); i++ {
				if !yield(frameOf(&p, i, at)) {
					return
				}
			}
		}
		for slot := t.ring.oldest(); slot != nil; slot = t.ring.oldest() {
			tapped := *slot
			if t.ring.free(); !yield(tapped) {
				return
			}
		}
	}
}
