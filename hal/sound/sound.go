// Package sound is the microphone and the speaker: an interface, ALSA, a
// simulation, and WAV files. All sound here is mono, in 16 bits.
package sound

import "time"

// Lead is how much sound a speaker still holds when it asks for more. It is the
// speaker's share of the delay, and the time that its feeder may be late.
const Lead = 20 * time.Millisecond

// A Card can be opened again after a failure, such as being unplugged.
type Card interface {
	Microphone() (Stream, error)
	Speaker() (Stream, error)
}

// A Stream is one direction of a card, for the goroutine that has opened it.
type Stream interface {
	// Rate is in hertz, and a multiple of 50.
	Rate() int
	// Transfer fills samples from a microphone, and returns once the last has been
	// heard. Or it queues them for a speaker, and returns once only Lead is left.
	Transfer(samples []int16) error
	Close()
}

// A Clip is a piece of sound.
type Clip struct {
	Rate    int
	Samples []int16
}

// Duration is how long the clip plays.
func (c Clip) Duration() time.Duration { return duration(int64(len(c.Samples)), c.Rate) }

func duration(samples int64, rate int) time.Duration {
	return time.Duration(float64(samples) / float64(rate) * float64(time.Second))
}

func samplesIn(d time.Duration, rate int) int64 { return int64(d.Seconds()*float64(rate) + 0.5) }
