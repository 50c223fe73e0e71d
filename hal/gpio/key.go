package gpio

import (
	"context"
	"time"
)

const (
	// Debounce is how long a contact must stay open to count as released.
	Debounce = 20 * time.Millisecond
	// rereadTime bounds what an edge that the kernel lost can cost.
	rereadTime = 50 * time.Millisecond
)

// A KeyState is what a key is doing.
type KeyState string

// The states of a key.
const (
	Up    KeyState = "up"
	Down  KeyState = "down"
	Stuck KeyState = "stuck" // closed since the start, so nobody has pressed it
)

// A Key is a contact on an input.
type Key struct {
	Input
	ActiveLow bool
}

// Watch reports the key's state and then each change, until ctx ends or the line
// fails. A press counts from its first edge, so debouncing adds nothing to the
// access time. Decisions go by the level, never by counting edges.
func (k Key) Watch(ctx context.Context, report func(KeyState)) error {
	time.Sleep(Debounce) // for the bias to take hold
	var state KeyState
	for quiet := true; ctx.Err() == nil; {
		high, err := k.Read()
		if err != nil {
			return err
		}
		closed, was := high != k.ActiveLow, state
		switch {
		case closed && was == "":
			state = Stuck
		case closed && was == Up:
			state = Down
		case !closed && quiet:
			state = Up
		}
		if state != was {
			report(state)
		}
		if !closed && state != Up {
			quiet = !k.Wait(Debounce)
		} else {
			quiet = false
			k.Wait(rereadTime)
		}
	}
	return nil
}

// A Lamp is a load on an output.
type Lamp struct {
	Output
	ActiveLow bool
}

// Light switches the lamp.
func (l Lamp) Light(on bool) error { return l.Write(on != l.ActiveLow) }
