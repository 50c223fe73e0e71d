package relay

import "sync/atomic"

// ringSize is ten seconds of packets with one frame each.
const ringSize = 512

// A ring passes values from one goroutine to another with no lock. When it is
// full, the newest is lost.
type ring[T any] struct {
	slots       [ringSize]T
	filled, out atomic.Uint32
}

// vacant returns the slot to write before fill, or nil.
func (r *ring[T]) vacant() *T {
	if filled := r.filled.Load(); filled-r.out.Load() < ringSize {
		return &r.slots[filled%ringSize]
	}
	return nil
}

func (r *ring[T]) fill() { r.filled.Add(1) }

// oldest returns the slot to read before free, or nil.
func (r *ring[T]) oldest() *T {
	if out := r.out.Load(); out != r.filled.Load() {
		return &r.slots[out%ringSize]
	}
	return nil
}

func (r *ring[T]) free() { r.out.Add(1) }
