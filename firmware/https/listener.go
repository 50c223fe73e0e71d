package https

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"time"
)

const (
	firstByteTime = 10 * time.Second
	maxUndecided  = 256
	// handshakeRecord starts every TLS connection, and no HTTP method.
	handshakeRecord = 0x16
)

// Config is for a server with the node's certificates.
func (a *Authority) Config(protocols ...string) *tls.Config {
	return &tls.Config{
		GetCertificate: a.certificate, MinVersion: tls.VersionTLS12, NextProtos: protocols,
		// Tickets age by the node's clock, and would outlive a change of certificate.
		SessionTicketsDisabled: true,
	}
}

// Listener serves HTTP and HTTPS on one port: it returns a *tls.Conn if the client
// starts a handshake. From the first byte on, deadlines are the caller's to set.
// Closing it closes inner, and the connections that Accept has not returned.
func (a *Authority) Listener(inner net.Listener) net.Listener {
	l := &listener{
		Listener: inner,
		config:   a.Config("http/1.1"),
		results:  make(chan accepted),
		held:     make(chan struct{}, 2*maxUndecided),
		closed:   make(chan struct{}),
	}
	l.routines.Go(l.run)
	return l
}

type listener struct {
	net.Listener
	config   *tls.Config
	results  chan accepted
	held     chan struct{} // a token for each connection; if nobody accepts, the rest queue in the kernel
	closed   chan struct{}
	closing  sync.Once
	routines sync.WaitGroup

	mu        sync.Mutex
	undecided []*sniffed // the oldest is first
}

type accepted struct {
	conn net.Conn
	err  error
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case r := <-l.results:
		return r.conn, r.err
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.closing.Do(func() { close(l.closed) })
	err := l.Listener.Close()
	l.routines.Wait()
	return err
}

func (l *listener) run() {
	defer l.keep(0)
	for {
		select {
		case l.held <- struct{}{}:
		case <-l.closed:
			return
		}
		conn, err := l.Listener.Accept()
		if err != nil { // the caller decides whether to try again, and how soon
			<-l.held
			if !l.deliver(accepted{err: err}) {
				return
			}
			continue
		}
		s := &sniffed{Conn: conn}
		l.keep(maxUndecided - 1)
		l.mu.Lock()
		l.undecided = append(l.undecided, s)
		l.mu.Unlock()
		l.routines.Go(func() { l.decide(s) })
	}
}

// keep drops all but the newest n undecided connections.
func (l *listener) keep(n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.undecided) > n {
		_ = l.undecided[0].Close()
		l.undecided = slices.Delete(l.undecided, 0, 1)
	}
}

func (l *listener) decide(s *sniffed) {
	defer func() { <-l.held }()
	err := s.sniff()
	l.mu.Lock()
	i := slices.Index(l.undecided, s)
	if i >= 0 {
		l.undecided = slices.Delete(l.undecided, i, i+1)
	}
	l.mu.Unlock()
	var conn net.Conn = s
	if s.first[0] == handshakeRecord {
		conn = tls.Server(s, l.config)
	}
	if err != nil || i < 0 || !l.deliver(accepted{conn: conn}) {
		_ = s.Close()
	}
}

func (l *listener) deliver(r accepted) bool {
	select {
	case l.results <- r:
		return true
	case <-l.closed:
		return false
	}
}

// sniffed is a connection that gives back the byte that was taken from it.
type sniffed struct {
	net.Conn
	first [1]byte
	given sync.Once
}

func (s *sniffed) sniff() error {
	if err := s.SetReadDeadline(time.Now().Add(firstByteTime)); err != nil {
		return err
	}
	if _, err := io.ReadFull(s.Conn, s.first[:]); err != nil {
		return err
	}
	return s.SetReadDeadline(time.Time{})
}

func (s *sniffed) Read(p []byte) (n int, err error) {
	if len(p) > 0 {
		s.given.Do(func() { n = copy(p, s.first[:]) })
	}
	if n > 0 {
		return n, nil
	}
	return s.Conn.Read(p)
}

// CloseWrite lets net/http get a refusal to a client that is still sending.
func (s *sniffed) CloseWrite() error {
	if half, ok := s.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}
