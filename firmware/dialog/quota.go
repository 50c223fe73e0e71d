package dialog

import (
	"net/netip"
	"sync/atomic"
	"time"

	"keyup/media/quota"
)

const (
	maxConnections, maxOfHost = 4096, 256
	// A message counts once more for each costSize bytes.
	costSize = 4096
)

// A guardrail holds a server's clients to their quotas, before anything is parsed.
type guardrail struct {
	senders quota.Senders
	core    atomic.Pointer[netip.AddrPort]
	excess  atomic.Uint64
}

// Limit holds each flow to a rate from now on, but for other nodes' and a SIP core's, which
// speak for many. It may be called from any goroutine.
func (e *Endpoint) Limit(core netip.AddrPort) { e.rail.core.Store(&core) }

func newSenders() quota.Senders {
	return quota.Senders{Port: quota.Rate{PerSecond: 200, Burst: 1000}, Host: quota.Rate{PerSecond: 600, Burst: 3000}}
}

// admit drops what is too much over UDP, and makes a connection wait.
func (g *guardrail) admit(f Flow, size int) bool {
	if core := g.core.Load(); core == nil || f == UDP(*core) || f.stream != nil && f.stream.peer {
		return true
	}
	for !g.senders.Allow(f.Remote, 1+size/costSize) {
		if g.excess.Add(1); f.stream == nil {
			return false
		}
		select {
		case <-f.stream.closed:
			return false
		case <-time.After(100 * time.Millisecond):
		}
	}
	return true
}
