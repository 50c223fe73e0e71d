// Package dialog is SIP for the rest of the firmware: requests, INVITE sessions
// and subscriptions, in wire order, over UDP, TCP and TLS.
//
// sipgo parses and writes the messages and runs the transactions' timers. The
// sockets are ours, because sipgo's transports reorder messages, block on a slow
// peer and take their size limits from process-wide variables.
//
// All state belongs to the endpoint's loop. Callbacks run on it, never from
// within the call that set them up, and methods must be called on it unless they
// say otherwise.
package dialog

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"keyup/firmware/loop"
	"keyup/media/quota"
	"keyup/media/udp"
)

// The timers of RFC 3261 17.
const (
	t1      = 500 * time.Millisecond
	t2      = 4 * time.Second
	timeout = 64 * t1
)

// Allow lists the methods that an endpoint knows.
const Allow = "INVITE, ACK, CANCEL, BYE, OPTIONS, UPDATE, PRACK, INFO, REGISTER, PUBLISH, SUBSCRIBE, NOTIFY, MESSAGE, REFER"

// A Handler is the application.
type Handler interface {
	// Request takes a request that is outside any dialog, and must see to it that
	// it is answered.
	Request(r *Request)
	// FlowClosed follows the end of all that was going on over the flow.
	FlowClosed(f Flow)
}

// A Guard protects bodies. peer is the other side's URI, as From or To has it.
type Guard interface {
	Seal(f Flow, peer string, c Content) Content
	// OpenRequest may change the content. It reports false once it has answered by itself.
	OpenRequest(r *Request) bool
	// OpenResponse returns what can be believed of it.
	OpenResponse(f Flow, peer string, c Content) Content
}

type unguarded struct{}

func (unguarded) Seal(_ Flow, _ string, c Content) Content         { return c }
func (unguarded) OpenRequest(*Request) bool                        { return true }
func (unguarded) OpenResponse(_ Flow, _ string, c Content) Content { return c }

// Guard has all messages pass g. Call it before Serve.
func (e *Endpoint) Guard(g Guard) { e.guard = g }

// Stats counts what was dropped or refused unread.
type Stats struct {
	Malformed  uint64
	Overloaded uint64
	Excess     uint64 // messages and connections beyond a sender's quota
}

// An Endpoint is a SIP user agent on one port.
type Endpoint struct {
	loop     *loop.Loop
	log      *slog.Logger
	quiet    *slog.Logger // for sipgo
	handler  Handler
	guard    Guard
	socket   datagramSocket
	listener *quota.Listener // nil for a client
	secure   func(net.Conn) bool
	rail     guardrail
	workers  sync.WaitGroup

	malformed, overloaded atomic.Uint64

	closed   bool
	streams  map[*stream]struct{}
	servers  map[string]*Request
	clients  map[string]*clientTransaction
	dialogs  map[dialogID]*dialog
	settling chan struct{} // closed when no request of ours is open any more
}

// Listen opens an endpoint that serves UDP and TCP on one port. Port 0 takes any
// that is free for both. It stays deaf until Serve.
func Listen(addr netip.AddrPort, log *slog.Logger) (*Endpoint, error) {
	for try := 0; ; try++ {
		e, err := Open(addr, log)
		if err != nil {
			return nil, err
		}
		if e.listener, err = quota.Listen(e.Addr(), maxOfHost, maxConnections); err == nil {
			return e, nil
		}
		if e.Close(); addr.Port() != 0 || try == 16 {
			return nil, err
		}
	}
}

// Open opens an endpoint that accepts no TCP connections, as a client needs it.
func Open(addr netip.AddrPort, log *slog.Logger) (*Endpoint, error) {
	socket, err := udp.Listen(addr)
	if err != nil {
		return nil, err
	}
	return newEndpoint(socket, log), nil
}

func newEndpoint(socket datagramSocket, log *slog.Logger) *Endpoint {
	return &Endpoint{
		loop: loop.Start(func(err error) { log.Error("a SIP event failed", "error", err) }),
		log:  log, quiet: slog.New(slog.DiscardHandler), socket: socket, guard: unguarded{}, rail: guardrail{senders: newSenders()},
		streams: map[*stream]struct{}{}, servers: map[string]*Request{},
		clients: map[string]*clientTransaction{}, dialogs: map[dialogID]*dialog{},
	}
}

// Serve starts to hand requests to h. Call it once, before any other use.
func (e *Endpoint) Serve(h Handler) {
	e.handler = h
	e.workers.Go(func() {
		e.socket.Serve(MaxMessage, func(b []byte, from netip.AddrPort) { e.receive(UDP(from), b) })
	})
	if e.listener != nil {
		e.workers.Go(e.accept)
	}
}

// Loop owns the endpoint, and is there to own the application's state too.
func (e *Endpoint) Loop() *loop.Loop { return e.loop }

// Addr is the address listened on. It may be called from any goroutine.
func (e *Endpoint) Addr() netip.AddrPort { return e.socket.Addr() }

// Stats may be called from any goroutine.
func (e *Endpoint) Stats() Stats {
	s := Stats{e.malformed.Load(), e.overloaded.Load(), e.rail.excess.Load()}
	if e.listener != nil {
		s.Excess += e.listener.Refused()
	}
	return s
}

// Local is our address as the flow's peer sees it.
func (e *Endpoint) Local(f Flow) netip.AddrPort {
	port := e.Addr().Port()
	if f.stream != nil {
		port = udp.AddrPort(f.stream.conn.LocalAddr()).Port()
	}
	return netip.AddrPortFrom(udp.Source(e.Addr().Addr(), f.Remote.Addr()).WithZone(""), port)
}

// Drop gives up on a flow: its transactions and dialogs end at once, unsaid.
func (e *Endpoint) Drop(f Flow) {
	if f.stream != nil {
		if _, open := e.streams[f.stream]; !open {
			return
		}
		delete(e.streams, f.stream)
		close(f.stream.closed)
	}
	e.abandon(func(over Flow) bool { return over == f })
	e.handler.FlowClosed(f)
}

func (e *Endpoint) abandon(affected func(Flow) bool) {
	for _, d := range e.dialogs {
		if affected(d.flow) {
			d.usage.lost()
		}
	}
	for _, t := range e.clients {
		if affected(t.flow) {
			t.fail(503)
		}
	}
}

// Close waits briefly for the answers to open requests, such as a last BYE, and
// then ends everything. It must not be called on the loop.
func (e *Endpoint) Close() {
	settled := make(chan struct{})
	if !e.loop.Post(func() { e.settling = settled; e.checkSettled() }) {
		return
	}
	select {
	case <-settled:
	case <-time.After(2 * t1):
	}
	e.loop.Do(func() {
		e.closed = true
		e.abandon(func(Flow) bool { return true })
		for _, r := range e.servers {
			r.tx.Terminate()
		}
		for s := range e.streams {
			close(s.closed)
			_ = s.conn.SetWriteDeadline(time.Now().Add(100 * time.Millisecond))
		}
		clear(e.streams)
	})
	e.socket.Close()
	if e.listener != nil {
		_ = e.listener.Close()
	}
	e.workers.Wait()
	e.loop.Stop()
	<-e.loop.Done()
}

func (e *Endpoint) checkSettled() {
	if e.settling == nil {
		return
	}
	for _, t := range e.clients {
		if !t.answered {
			return
		}
	}
	close(e.settling)
	e.settling = nil
}

// receive runs on a socket's reader. It waits for the loop, so that each connection
// gets its turn.
func (e *Endpoint) receive(f Flow, data []byte) {
	if data = bytes.TrimLeft(data, "\r\n\x00"); len(data) == 0 || !e.rail.admit(f, len(data)) {
		return // a keep-alive, or too much
	}
	m, err := Parse(data)
	if err != nil {
		e.refuse(f, data, err)
		return
	}
	m.raw.SetTransport(f.Transport())
	m.raw.SetSource(f.Remote.String())
	e.loop.Do(func() {
		switch {
		case e.closed:
		case m.Status == 0:
			e.request(f, m)
		default:
			m.Content = e.guard.OpenResponse(f, m.To.Text, m.Content)
			e.response(f, m)
		}
	})
}

// refuse counts a message that cannot be read, and answers it if it looks enough
// like a request for its sender to match the answer.
func (e *Endpoint) refuse(f Flow, data []byte, cause error) {
	e.malformed.Add(1)
	e.log.Debug("malformed SIP message", "from", f, "error", cause)
	status := 400
	if errors.Is(cause, errTooLarge) {
		status = 513
	}
	head, _, _ := strings.Cut(string(data), "\r\n\r\n")
	start, head, _ := strings.Cut(head, "\n")
	if !strings.HasSuffix(strings.TrimSpace(start), "SIP/2.0") || strings.HasPrefix(start, "ACK ") {
		return
	}
	answer, hasVia := fmt.Appendf(nil, "SIP/2.0 %d %s\r\n", status, reasonPhrase(status)), false
	for line := range strings.Lines(head) {
		name, value, _ := strings.Cut(line, ":")
		name, value = longName(strings.TrimSpace(name)), strings.TrimSpace(oneLine(value))
		switch strings.ToLower(name) {
		case "via":
			hasVia = true
		case "to":
			if !ParseValue(value).Has("tag") {
				value += ";tag=" + token()
			}
		case "from", "call-id", "cseq":
		default:
			continue
		}
		answer = fmt.Appendf(answer, "%s: %s\r\n", name, value)
	}
	if hasVia {
		_ = e.write(f, fmt.Appendf(answer, "Warning: %s\r\nContent-Length: 0\r\n\r\n", Warning(cause.Error())))
	}
}

// Warning is the value of a Warning field that gives the reason for a response.
func Warning(text string) string { return "399 keyup " + quoteBriefly(text) }

// Reason is the value of a Reason header field (RFC 3326).
func Reason(status int, text string) string {
	return fmt.Sprintf("SIP;cause=%d;text=%s", status, quoteBriefly(text))
}

// quoteBriefly keeps a text that repeats a peer's from making a message too large to send.
func quoteBriefly(text string) string {
	const limit = 200
	return Quote(strings.ToValidUTF8(text[:min(len(text), limit)], "?"))
}
