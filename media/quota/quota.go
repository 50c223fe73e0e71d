// Package quota keeps one sender from taking what all need. docs/security.md has the rates.
package quota

import (
	"maps"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// maxSenders are remembered. With more, all start afresh.
const maxSenders = 16384

// A Rate is what may be kept up, and what may come at once.
type Rate struct{ PerSecond, Burst int }

// Senders holds each port of a host to one rate, and the whole host to another. The machine's
// own loopback address is not held as a host: it has all the gateways' clients.
// Senders may be used from any goroutine.
type Senders struct {
	Port, Host Rate // zero is no limit

	mu      sync.Mutex
	known   map[netip.AddrPort]*rate.Limiter // a host has port 0
	sweepAt int
}

// Allow takes cost from the sender's quota, if it has that much left.
func (s *Senders) Allow(from netip.AddrPort, cost int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	now, port := time.Now(), s.known[from]
	// A port that is over its quota takes nothing of its neighbours', and a host that is makes no more entries.
	if s.Port != (Rate{}) && port != nil && !port.AllowN(now, cost) {
		return false
	}
	if s.Host != (Rate{}) && !isOwn(from.Addr()) && !s.limiter(now, netip.AddrPortFrom(from.Addr(), 0), s.Host).AllowN(now, cost) {
		return false
	}
	return s.Port == (Rate{}) || port != nil || s.limiter(now, from, s.Port).AllowN(now, cost)
}

func (s *Senders) limiter(now time.Time, key netip.AddrPort, r Rate) *rate.Limiter {
	if l := s.known[key]; l != nil {
		return l
	}
	if len(s.known) >= s.sweepAt {
		maps.DeleteFunc(s.known, func(_ netip.AddrPort, l *rate.Limiter) bool { return l.TokensAt(now) >= float64(l.Burst()) })
		if s.known == nil || len(s.known) >= maxSenders/2 {
			s.known = map[netip.AddrPort]*rate.Limiter{}
		}
		s.sweepAt = max(64, 2*len(s.known))
	}
	s.known[key] = rate.NewLimiter(rate.Limit(r.PerSecond), r.Burst)
	return s.known[key]
}

func isOwn(host netip.Addr) bool {
	return host == netip.AddrFrom4([4]byte{127, 0, 0, 1}) || host == netip.IPv6Loopback()
}

// Floor returns the quota for one socket of floor control. A press takes two messages.
func Floor() *Senders { return &Senders{Port: Rate{100, 500}, Host: Rate{300, 1500}} }
