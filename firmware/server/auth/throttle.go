package auth

import (
	"maps"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	// After freeGuesses wrong secrets, one is taken each GuessTime.
	freeGuesses = 10
	// GuessTime is how long a guesser must wait.
	GuessTime = 5 * time.Second

	maxGuessers = 4096
)

// A Throttle slows down guesses. It counts each address's at each user, so that
// nobody can lock a firefighter out from elsewhere. The zero Throttle is ready.
type Throttle struct {
	mu       sync.Mutex
	guessers map[guesser]*rate.Limiter
}

type guesser struct {
	addr netip.Addr
	user string
}

// Try returns nil for a right secret, ErrWrong for another, and ErrThrottled for
// either if there have been too many. All unknown users must be given as one.
func (t *Throttle) Try(addr netip.Addr, user string, right bool) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	who := guesser{addr, user}
	switch guesses := t.guessers[who]; {
	case guesses != nil && guesses.Tokens() < 1:
		return ErrThrottled
	case right:
		return nil
	case guesses == nil:
		t.makeRoom()
		t.guessers[who] = rate.NewLimiter(rate.Every(GuessTime), freeGuesses)
	}
	t.guessers[who].Allow()
	return ErrWrong
}

// makeRoom forgets the half that have guessed least, and never the most eager.
func (t *Throttle) makeRoom() {
	if t.guessers == nil {
		t.guessers = map[guesser]*rate.Limiter{}
	}
	if len(t.guessers) < maxGuessers {
		return
	}
	for left := float64(freeGuesses); len(t.guessers) > maxGuessers/2; left-- {
		maps.DeleteFunc(t.guessers, func(_ guesser, guesses *rate.Limiter) bool { return guesses.Tokens() >= left })
	}
}
