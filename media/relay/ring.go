package relay

import (
	"sync/atomic"
	"time"
)

// A ring passes values from one goroutine to another with no lock. When it is
// full, the newest is lost.
type ring[T any] struct {
	slots       []T // a power of two
	filled, out atomic.Uint32
}

func (r *ring[T]) size() uint32 { return uint32(len(r.slots)) }

// vacant returns the slot to write before fill, or nil.
func (r *ring[T]) vacant() *T {
	if filled := r.filled.Load(); filled-r.out.Load() < r.size() {
		return &r.slots[filled%r.size()]
	}
	return nil
}

func (r *ring[T]) fill() { r.filled.Add(1) }

// oldest returns the slot to read before free, or nil.
func (r *ring[T]) oldest() *T {
	if out := r.out.Load(); out != r.filled.Load() {
		return &r.slots[out%r.size()]
	}
	return nil
}

func (r *ring[T]) free() { r.out.Add(1) }

// packets is a ring of them as they came.
type packets struct{ ring[slot] }

type slot struct {
	at     time.Time
	size   int
	packet [maxPacket]byte
}

func (p *packets) put(packet []byte) bool {
	s := p.vacant()
	if s == nil {
		return false
	}
	s.at, s.size = time.Now(), copy(s.packet[:], packet)
	p.fill()
	return true
}
