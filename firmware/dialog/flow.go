package dialog

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/emiago/sipgo/sip"

	"keyup/media/udp"
)

const (
	// sendQueue is how many messages may wait for a TCP peer that does not read.
	sendQueue = 256
	// peerQueue is the same for another node, which speaks for all its users at once.
	peerQueue = 8192
	// stallTime is how long a TCP peer may take over one message, or its first.
	stallTime = 32 * time.Second
)

// A Flow is the path to one peer (RFC 5626): a TCP connection, or a remote UDP
// address. Everything for a peer goes over its flow, whatever addresses its
// messages name, so nothing is ever looked up or dialled on a peer's say-so.
// Flows can be compared.
type Flow struct {
	Remote netip.AddrPort
	stream *stream
}

// UDP returns the flow to a UDP address.
func UDP(remote netip.AddrPort) Flow { return Flow{Remote: remote} }

// Transport is "UDP", "TCP" or "TLS".
func (f Flow) Transport() string {
	if f.stream != nil {
		return f.stream.transport
	}
	return "UDP"
}

// Secure reports TLS.
func (f Flow) Secure() bool { return f.Transport() == "TLS" }

// Closed reports a connection that has ended.
func (f Flow) Closed() bool {
	if f.stream == nil {
		return false
	}
	select {
	case <-f.stream.closed:
		return true
	default:
		return false
	}
}

func (f Flow) String() string { return f.Transport() + " " + f.Remote.String() }

// A datagramSocket is a *udp.Socket, or a simulated network in tests of timers.
type datagramSocket interface {
	Addr() netip.AddrPort
	Send(b []byte, to netip.AddrPort)
	Serve(limit int, handle func(b []byte, from netip.AddrPort))
	Close()
}

// A stream is a TCP connection with a writer of its own, so that a peer who has
// stopped reading delays nobody.
type stream struct {
	conn   net.Conn
	queue  chan []byte
	closed chan struct{}

	transport string
	peer      bool        // it is another node's
	diverted  atomic.Bool // the connection has become another flow's
}

// write never blocks, and may be called from any goroutine.
func (e *Endpoint) write(f Flow, b []byte) error {
	if f.stream == nil {
		e.socket.Send(b, f.Remote)
		return nil
	}
	if f.Closed() {
		return net.ErrClosed
	}
	select {
	case f.stream.queue <- b:
		return nil
	default:
		return errors.Join(errors.New("the peer does not read"), f.stream.conn.Close())
	}
}

// connection lets sipgo's transactions write to a flow.
type connection struct {
	endpoint *Endpoint
	flow     Flow
}

func (c connection) WriteMsg(m sip.Message) error {
	return c.endpoint.write(c.flow, []byte(m.String()))
}
func (c connection) LocalAddr() net.Addr  { return net.UDPAddrFromAddrPort(c.endpoint.Addr()) }
func (connection) Ref(int) int            { return 1 }
func (connection) TryClose() (int, error) { return 1, nil }
func (connection) Close() error           { return nil }

// Dialer makes connections from the endpoint's address.
func (e *Endpoint) Dialer() *net.Dialer {
	return &net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(e.Addr().Addr(), 0)), Control: persist}
}

// persist has TCP repeat a lost segment six times before it backs off. Loss on the air is not
// congestion, and a Mayday should not wait for it twice as long each time.
func persist(_, _ string, socket syscall.RawConn) error {
	return socket.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_THIN_LINEAR_TIMEOUTS, 1) })
}

// Dial opens a TCP flow, with TLS unless secure is nil. It blocks, so it must not be called on the loop.
func (e *Endpoint) Dial(ctx context.Context, remote netip.AddrPort, secure *tls.Config) (Flow, error) {
	conn, err := e.Dialer().DialContext(ctx, "tcp", remote.String())
	if err != nil {
		return Flow{}, err
	}
	if secure != nil {
		client := tls.Client(conn, secure)
		if err := client.HandshakeContext(ctx); err != nil {
			return Flow{}, errors.Join(err, conn.Close())
		}
		conn = abrupt{client}
	}
	return e.adopt(conn, nil)
}

func (e *Endpoint) accept() {
	if socket, err := e.listener.SyscallConn(); err == nil {
		_ = persist("", "", socket) // which its connections inherit
	}
	for {
		conn, err := e.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(100 * time.Millisecond) // out of descriptors, for now
		} else {
			_, _ = e.adopt(conn, nil) // which fails only at the close
		}
	}
}

// adopt takes a connection with an attached for another node's.
func (e *Endpoint) adopt(conn net.Conn, attached func(Flow)) (Flow, error) {
	s := &stream{conn: conn, queue: make(chan []byte, sendQueue), closed: make(chan struct{}), transport: "TCP"}
	if _, secure := conn.(abrupt); secure {
		s.transport = "TLS"
	}
	if attached != nil {
		s.queue, s.transport, s.peer = make(chan []byte, peerQueue), "TLS", true
	}
	f, adopted := Flow{udp.AddrPort(conn.RemoteAddr()), s}, false
	e.loop.Do(func() {
		if adopted = !e.closed; !adopted {
			return
		}
		e.streams[s] = struct{}{}
		e.workers.Go(s.drain)
		if e.workers.Go(func() { e.read(f) }); attached != nil {
			attached(f)
		}
	})
	if !adopted {
		return Flow{}, errors.Join(net.ErrClosed, conn.Close())
	}
	return f, nil
}

// drain is the stream's writer. It closes the connection, after its last words.
func (s *stream) drain() {
	defer func() {
		if !s.diverted.Load() {
			_ = s.conn.Close()
		}
	}()
	for {
		select {
		case b := <-s.queue:
			_ = s.conn.SetWriteDeadline(time.Now().Add(stallTime))
			if _, err := s.conn.Write(b); err != nil {
				return
			}
		case <-s.closed:
			_ = s.conn.SetWriteDeadline(time.Now().Add(100 * time.Millisecond))
			for len(s.queue) > 0 {
				_, _ = s.conn.Write(<-s.queue)
			}
			return
		}
	}
}

func (e *Endpoint) read(f Flow) {
	defer e.loop.Post(func() { e.Drop(f) })
	conn, reader := f.stream.conn, bufio.NewReader(f.stream.conn)
	_ = conn.SetReadDeadline(time.Now().Add(stallTime))
	if first, _ := reader.Peek(1); e.divert(f.stream, reader, first) {
		return
	}
	for blank := 0; ; {
		first, err := reader.ReadByte()
		if err != nil {
			return
		}
		if first == '\r' || first == '\n' {
			if blank++; blank%4 == 0 && e.rail.admit(f, 0) { // a keep-alive ping: RFC 5626 3.5.1
				_ = e.write(f, []byte("\r\n"))
			}
			continue
		}
		_ = reader.UnreadByte()
		_ = conn.SetReadDeadline(time.Now().Add(stallTime))
		data, err := ReadFramed(reader)
		if errors.Is(err, errTooLarge) || errors.Is(err, errLength) {
			e.refuse(f, data, err) // and the stream cannot be followed any further
		}
		if err != nil {
			return
		}
		_ = conn.SetReadDeadline(time.Time{})
		blank = 0
		e.receive(f, data)
	}
}

var (
	errTooLarge = errors.New("the message is longer than 65535 bytes")
	errLength   = errors.New("Content-Length is not a number")
)

// ReadFramed reads one message from a stream (RFC 3261 18.3). With an error it
// returns as much of the header as there was.
func ReadFramed(reader *bufio.Reader) ([]byte, error) {
	var data []byte
	for !bytes.HasSuffix(data, []byte("\n\r\n")) && !bytes.HasSuffix(data, []byte("\n\n")) {
		line, err := reader.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return data, err
		}
		if len(data)+len(line) > MaxMessage {
			return data, errTooLarge
		}
		data = append(data, line...)
	}
	var length uint32
	for line := range strings.Lines(string(data)) {
		if name, value, _ := strings.Cut(line, ":"); strings.EqualFold(longName(strings.TrimRight(name, " \t")), "Content-Length") {
			var ok bool
			if length, ok = number(strings.TrimSpace(value)); !ok {
				return data, errLength
			}
		}
	}
	if uint64(len(data))+uint64(length) > MaxMessage {
		return data, errTooLarge
	}
	data = append(data, make([]byte, length)...)
	_, err := io.ReadFull(reader, data[len(data)-int(length):])
	return data, err
}
