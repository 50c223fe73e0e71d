package dialog

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// A peer is the far side of an endpoint, on a simulated network and clock. It
// speaks literal SIP, and keeps a record of what the application was told.
type peer struct {
	t        *testing.T
	endpoint *Endpoint
	flow     Flow
	in, out  chan []byte
	handle   func(*Request)
	events   []string
	start    time.Time

	callID, theirs string // the endpoint's tag
	cseq           int
}

func (p *peer) Addr() netip.AddrPort            { return netip.MustParseAddrPort("127.0.0.1:5060") }
func (p *peer) Send(b []byte, _ netip.AddrPort) { p.in <- b }
func (p *peer) Close()                          { close(p.out) }
func (p *peer) Request(r *Request)              { p.handle(r) }
func (p *peer) FlowClosed(Flow)                 {}
func (p *peer) Serve(_ int, handle func([]byte, netip.AddrPort)) {
	for b := range p.out {
		handle(b, p.flow.Remote)
	}
}

func withPeer(t *testing.T, test func(p *peer)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		p := &peer{
			t: t, flow: UDP(netip.MustParseAddrPort("127.0.0.2:5060")), callID: "call", start: time.Now(),
			in: make(chan []byte, 1000), out: make(chan []byte),
		}
		p.endpoint = newEndpoint(p, slog.New(slog.NewTextHandler(failWriter{t}, nil)))
		p.endpoint.Serve(p)
		defer p.endpoint.Close()
		test(p)
		time.Sleep(70 * time.Second) // past all of a transaction's timers
		p.do(func() {
			for _, r := range p.endpoint.servers {
				if r.Answered() {
					t.Errorf("a %s with its %d is remembered for ever", r.Method, r.status)
				}
			}
		})
	})
}

type failWriter struct{ t *testing.T }

func (w failWriter) Write(b []byte) (int, error) { w.t.Errorf("%s", b); return len(b), nil }

func (p *peer) do(f func()) { p.endpoint.Loop().Do(f) }

func (p *peer) note(format string, args ...any) {
	p.events = append(p.events, fmt.Sprintf(format, args...))
}

func (p *peer) sessionEvents() SessionEvents {
	return SessionEvents{
		Progress:  func(m *Message) { p.note("progress %d", m.Status) },
		Answered:  func(*Message) { p.note("answered") },
		Confirmed: func() { p.note("confirmed") },
		Request:   func(r *Request) { p.note("request %s", r.Method); r.Respond(200, offer("changed")) },
		Ended:     func(m *Message) { p.note("ended %d", m.Status) },
	}
}

func (p *peer) told(want ...string) {
	p.t.Helper()
	synctest.Wait()
	if !slices.Equal(p.events, want) {
		p.t.Fatalf("the application was told %q, want %q", p.events, want)
	}
	p.events = nil
}

func offer(text string) Content { return Content{}.WithPart(SDP, []byte(text)) }

func (p *peer) write(start string, lines []string) {
	body := ""
	if at := slices.Index(lines, "sdp"); at >= 0 {
		lines[at], body = "Content-Type: application/sdp", "v=0"
	}
	p.out <- []byte(start + "\r\n" + strings.Join(lines, "\r\n") + "\r\n\r\n" + body)
	synctest.Wait()
}

// request sends the dialog's next request. ACK and CANCEL refer to the last.
func (p *peer) request(method string, lines ...string) {
	branch := method
	if method == "CANCEL" {
		branch = "INVITE"
	} else if method != "ACK" {
		p.cseq++
	}
	to := "To: <sip:us@h>"
	if p.theirs != "" && method != "CANCEL" {
		to += ";tag=" + p.theirs
	}
	p.write(method+" sip:us@h SIP/2.0", append(lines,
		fmt.Sprintf("Via: SIP/2.0/UDP 127.0.0.2;branch=z9hG4bK%s%d", branch, p.cseq), "From: <sip:peer@h>;tag=peer", to,
		"Call-ID: "+p.callID, fmt.Sprintf("CSeq: %d %s", p.cseq, method), "Contact: <sip:peer@127.0.0.2>"))
}

func (p *peer) respond(to *Message, status int, lines ...string) {
	p.callID, p.theirs = to.CallID, to.From.tag()
	if !slices.ContainsFunc(lines, func(l string) bool { return strings.HasPrefix(l, "To:") }) {
		lines = append(lines, "To: <sip:peer@h>;tag=peer")
	}
	for _, name := range []string{"Via", "From", "Call-ID", "CSeq"} {
		lines = append(lines, name+": "+to.Header(name))
	}
	p.write(fmt.Sprintf("SIP/2.0 %d X", status), append(lines, "Contact: <sip:peer@127.0.0.2>"))
}

// gets waits for the next message, which must be a request such as "BYE" or a
// response such as "200 BYE", with the header lines given.
func (p *peer) gets(want string, lines ...string) *Message {
	p.t.Helper()
	var data []byte
	select {
	case data = <-p.in:
	case <-time.After(time.Hour):
		p.t.Fatalf("no %s came", want)
	}
	m, err := Parse(data)
	if err != nil || strings.TrimPrefix(fmt.Sprint(m.Status, " ", m.Method), "0 ") != want {
		p.t.Fatalf("got (%v)\n%s\nwant %s", err, data, want)
	}
	for _, line := range lines {
		if !strings.Contains(string(data), line+"\r\n") {
			p.t.Fatalf("no line %q in\n%s", line, data)
		}
	}
	if m.Status > 100 && m.Status < 300 {
		p.theirs = m.To.tag()
	}
	synctest.Wait()
	return m
}

func (p *peer) quiet(d time.Duration) {
	p.t.Helper()
	select {
	case data := <-p.in:
		p.t.Fatalf("unexpected:\n%s", data)
	case <-time.After(d):
	}
}

func (p *peer) at(want time.Duration) {
	p.t.Helper()
	if got := time.Since(p.start); got != want {
		p.t.Fatalf("that came after %v, want %v", got, want)
	}
}

func (p *peer) outgoing() Outgoing {
	return Outgoing{Flow: p.flow, URI: "sip:peer@h", From: "sip:us@h", To: "sip:peer@h", Content: offer("ours")}
}

// called has the endpoint call the peer.
func (p *peer) called() (s *Session, invite *Message) {
	p.t.Helper()
	p.do(func() { s = p.endpoint.Invite(p.outgoing(), p.sessionEvents()) })
	return s, p.gets("INVITE")
}

// call has the peer call the endpoint.
func (p *peer) call(lines ...string) (s *Session) {
	p.t.Helper()
	p.handle = func(r *Request) { s = r.Session(Contact{User: "us"}, p.sessionEvents()) }
	p.request("INVITE", append(lines, "sdp")...)
	p.gets("100 INVITE")
	return s
}

// connect is call, accepted and acknowledged.
func (p *peer) connect(lines ...string) (*Session, *Message) {
	p.t.Helper()
	s := p.call(lines...)
	p.do(func() { s.Accept(offer("ours")) })
	ok := p.gets("200 INVITE")
	p.request("ACK")
	p.told("answered", "confirmed")
	return s, ok
}
