package dialog

import (
	"bufio"
	"net"
)

// tlsHandshake is the first byte of a ClientHello, and of no SIP message.
const tlsHandshake = 0x16

// OnTLS has each connection that starts a TLS handshake given to secure, on a goroutine
// of its own. secure reports whether it has adopted it. Call OnTLS before Serve.
func (e *Endpoint) OnTLS(secure func(net.Conn) bool) { e.secure = secure }

// Adopt makes a flow of a secure connection. attached gets it before any of its messages
// is handled. Adopt blocks, so it must not be called on the loop.
func (e *Endpoint) Adopt(conn net.Conn, attached func(Flow)) error {
	_, err := e.adopt(conn, attached)
	return err
}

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
