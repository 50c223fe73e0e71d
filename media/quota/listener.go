package quota

import (
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"keyup/media/udp"
)

// A Listener closes at once the connections of a host that has too many, or opens them too fast.
// Those from its own address count only towards the total.
type Listener struct {
	*net.TCPListener
	perHost, total int
	opening        Senders
	refused        atomic.Uint64

	mu   sync.Mutex
	open map[netip.Addr]int
	all  int
}

// Listen opens a TCP port.
func Listen(addr netip.AddrPort, perHost, total int) (*Listener, error) {
	inner, err := net.ListenTCP(udp.Network("tcp", addr.Addr()), net.TCPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	return &Listener{TCPListener: inner, perHost: perHost, total: total, opening: Senders{Host: Rate{50, 500}}, open: map[netip.Addr]int{}}, nil
}

// Refused counts the connections that were closed.
func (l *Listener) Refused() uint64 { return l.refused.Load() }

// Accept implements net.Listener.
func (l *Listener) Accept() (net.Conn, error) {
	for {
		conn, err := l.AcceptTCP()
		if err != nil {
			return nil, err
		}
		from := udp.AddrPort(conn.RemoteAddr())
		own := from.Addr() == udp.AddrPort(conn.LocalAddr()).Addr()
		if (own || l.opening.Allow(from, 1)) && l.admit(from.Addr(), own) {
			return counted{conn, sync.OnceFunc(func() { l.release(from.Addr()) })}, nil
		}
		l.refused.Add(1)
		_ = conn.SetLinger(0) // which leaves the kernel nothing to keep
		_ = conn.Close()
	}
}

func (l *Listener) admit(host netip.Addr, own bool) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.all >= l.total || !own && l.open[host] >= l.perHost {
		return false
	}
	l.all++
	l.open[host]++
	return true
}

func (l *Listener) release(host netip.Addr) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.all--
	if l.open[host]--; l.open[host] == 0 {
		delete(l.open, host)
	}
}

type counted struct {
	*net.TCPConn
	release func()
}

func (c counted) Close() error {
	c.release()
	return c.TCPConn.Close()
}
