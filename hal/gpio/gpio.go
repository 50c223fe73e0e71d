// Package gpio is keys and lamps: an interface, Linux's character device, and a
// simulation. Lines go by name, because their numbers change between kernels.
package gpio

import "time"

// Pull is the bias of an input.
type Pull int

// The biases.
const (
	Floating Pull = iota
	PullUp
	PullDown
)

// A Chip hands out each of its lines once, until that line is closed.
type Chip interface {
	Input(name string, pull Pull) (Input, error)
	Output(name string, high bool) (Output, error)
}

// An Input is for one goroutine.
type Input interface {
	Read() (high bool, err error)
	// Wait reports whether an edge came, since the last Wait or within the time.
	Wait(timeout time.Duration) bool
	Close()
}

// An Output is for one goroutine.
type Output interface {
	Write(high bool) error
	Close()
}
