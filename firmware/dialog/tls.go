package dialog

import (
	"bufio"
	"crypto/tls"
	"net"
	"time"
)

// tlsHandshake is the first byte of a ClientHello, and of no SIP message.
const tlsHandshake = 0x16

// OnTLS has each connection that starts a TLS handshake given to secure, on a goroutine
// of its own. secure reports whether it has adopted it. Call OnTLS before Serve.
func (e *Endpoint) OnTLS(secure func(net.Conn) bool) { e.secure = secure }

// AdoptPeer makes a flow of another node's secure connection. attached gets it before any of
// its messages is handled. AdoptPeer blocks, so it must not be called on the loop.
func (e *Endpoint) AdoptPeer(conn net.Conn, attached func(Flow)) error {
	_, err := e.adopt(conn, attached)
	return err
}

// AdoptClient is the same for anybody else.
func (e *Endpoint) AdoptClient(conn *tls.Conn) error {
	_ = conn.SetDeadline(time.Time{})
	_, err := e.adopt(abrupt{conn}, nil)
	return err
}

// An abrupt connection closes with no alert, which could wait seconds for a peer that is gone.
type abrupt struct{ *tls.Conn }

func (a abrupt) Close() error { return a.NetConn().Close() }

// Ping is a keep-alive on a connection (RFC 5626 3.5.1).
func (e *Endpoint) Ping(f Flow) { _ = e.write(f, []byte("\r\n\r\n")) }

// divert reports that there is nothing for the stream's own reader.
func (e *Endpoint) divert(s *stream, reader *bufio.Reader, first []byte) bool {
	if len(first) > 0 && first[0] == tlsHandshake && e.secure != nil && s.transport == "TCP" {
		s.diverted.Store(e.secure(peeked{s.conn, reader}))
		return true
	}
	return len(first) == 0
}

type peeked struct {
	net.Conn
	reader *bufio.Reader
}

func (p peeked) Read(b []byte) (int, error) { return p.reader.Read(b) }
