package dialog

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"keyup/media/sample"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type handler struct {
	request func(*Request)
	closed  func(Flow)
}

func (h handler) Request(r *Request) { h.request(r) }
func (h handler) FlowClosed(f Flow) {
	if h.closed != nil {
		h.closed(f)
	}
}

func listen(t *testing.T, h handler) *Endpoint {
	t.Helper()
	e, err := Listen(netip.MustParseAddrPort("127.0.0.1:0"), slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	e.Serve(h)
	t.Cleanup(e.Close)
	return e
}

func dial(t *testing.T, network string, e *Endpoint) net.Conn {
	t.Helper()
	conn, err := net.Dial(network, e.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	_ = conn.SetDeadline(time.Now().Add(20 * time.Second))
	t.Cleanup(func() { conn.Close() })
	return conn
}

func exchange(t *testing.T, conn net.Conn, request string) string {
	t.Helper()
	buf := make([]byte, MaxMessage)
	_, _ = conn.Write([]byte(request))
	n, err := conn.Read(buf)
	if err != nil {
		t.Fatalf("no answer to %.80q: %v", request, err)
	}
	return string(buf[:n])
}

func options(n int, more string) string {
	return fmt.Sprintf("OPTIONS sip:x@h SIP/2.0\r\nVia: SIP/2.0/UDP h;branch=z9hG4bK%d\r\nFrom: <sip:a@h>;tag=1\r\n"+
		"To: <sip:x@h>\r\nCall-ID: c\r\nCSeq: %[1]d OPTIONS\r\n%s\r\n", n, more)
}

func within[T any](t *testing.T, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(20 * time.Second):
		t.Fatal("nothing happened")
		panic("unreachable")
	}
}

func TestRequestsKeepWireOrder(t *testing.T) {
	for _, network := range []string{"tcp", "udp"} {
		order := make(chan uint32, 200)
		conn := dial(t, network, listen(t, handler{request: func(r *Request) { order <- r.CSeq }}))
		for n := range cap(order) {
			_, _ = conn.Write([]byte(options(n, "Content-Length: 0\r\n")))
		}
		for n := range uint32(cap(order)) {
			if got := within(t, order); got != n {
				t.Fatalf("%s: request %d came in place %d", network, got, n)
			}
		}
	}
}

// Field failure 17: a 4 KB INVITE fails over UDP.
func TestLargeMessagesPassBothWaysOnBothTransports(t *testing.T) {
	server := listen(t, handler{request: func(r *Request) {
		r.Session(Contact{}, SessionEvents{}).Accept(Content{Parts: r.Parts})
	}})
	client := listen(t, handler{})
	tcp, err := client.Dial(context.Background(), server.Addr(), nil)
	if err != nil {
		t.Fatal(err)
	}
	for _, flow := range []Flow{UDP(server.Addr()), tcp} {
		for _, size := range []int{4 << 10, 60 << 10} {
			body, answer := strings.Repeat("x", size), make(chan *Message, 2)
			report := func(m *Message) { answer <- m }
			client.Loop().Do(func() {
				content := Content{}.WithPart(SDP, []byte("v=0\r\n")).WithPart("text/plain", []byte(body))
				client.Invite(Outgoing{Flow: flow, URI: "sip:x@h", From: "sip:a@h", To: "sip:x@h", Content: content},
					SessionEvents{Answered: report, Ended: report})
			})
			if m := within(t, answer); string(m.Part("text/plain")) != body {
				t.Errorf("%v, %d bytes: status %d with %d bytes", flow, size, m.Status, len(m.Part("text/plain")))
			}
		}
	}
}

func TestStreamsMaySplitAnywhere(t *testing.T) {
	subjects := make(chan string, 1)
	conn := dial(t, "tcp", listen(t, handler{request: func(r *Request) { subjects <- r.Header("Subject") + string(r.Part("text/plain")) }}))
	if pong := exchange(t, conn, "\r\n\r\n"); pong != "\r\n" {
		t.Errorf("the keep-alive got %q", pong)
	}
	for _, c := range []byte(options(1, "Subject: folded\r\n  line\r\nc: text/plain\r\nl: 4\r\n") + "\r\nab") {
		_, _ = conn.Write([]byte{c})
	}
	if got := within(t, subjects); got != "folded line\r\nab" {
		t.Errorf("got %q", got)
	}
}

func TestMalformedRequestsAreRefusedAndCounted(t *testing.T) {
	e := listen(t, handler{request: func(r *Request) {
		if r.Header("Subject") == "panic" {
			panic("a fault of ours")
		}
		r.Respond(200, Content{})
	}})
	conn, good := dial(t, "udp", e), options(1, "")
	for request, want := range map[string]string{
		strings.Replace(good, "Call-ID: c\r\n", "", 1):                                 "400",
		strings.Replace(good, "1 OPTIONS", "one OPTIONS", 1):                           "400",
		strings.Replace(good, "1 OPTIONS", "1 INVITE", 1):                              "400",
		strings.Replace(good, "<sip:a@h>", "<sip:a@h", 1):                              "400",
		strings.ReplaceAll(good, "\r\n", "\n"):                                         "400",
		options(1, "Content-Length: 99\r\n"):                                           "400",
		options(1, "Content-Type: multipart/mixed;boundary=b\r\n") + "--b\r\n\r\nopen": "400",
		options(1, "Content-Type: multipart/mixed;boundary=b\r\n") + "no boundary":     "400",
		options(2, "Require: timer, magic\r\n"):                                        "420",
		strings.ReplaceAll(good, "OPTIONS", "DANCE"):                                   "405",
		strings.ReplaceAll(good, "OPTIONS", "BYE"):                                     "481",
		strings.ReplaceAll(good, "OPTIONS", "CANCEL"):                                  "481",
		options(3, "Subject: panic\r\n"):                                               "500",
	} {
		if got := exchange(t, conn, request); !strings.HasPrefix(got, "SIP/2.0 "+want) {
			t.Errorf("%q\ngot %q, want %s", request, got, want)
		}
	}
	_, _ = conn.Write([]byte("\x16\x03\x01 not SIP at all"))
	if got := exchange(t, conn, good); !strings.HasPrefix(got, "SIP/2.0 200") || e.Stats().Malformed != 9 {
		t.Errorf("afterwards: %q, %+v", got, e.Stats())
	}
	if got := exchange(t, dial(t, "tcp", e), options(1, "Content-Length: 70000\r\n")); !strings.HasPrefix(got, "SIP/2.0 513") {
		t.Errorf("too long: %q", got)
	}
}

// Field failure 18: a transaction waits 32 s on a dead connection.
func TestAClosedConnectionEndsItsWorkAtOnce(t *testing.T) {
	events := make(chan string, 3)
	var e *Endpoint
	e = listen(t, handler{
		request: func(r *Request) {
			o := Outgoing{Flow: r.Flow, URI: "sip:a@h", From: "sip:x@h", To: "sip:a@h"}
			e.Invite(o, SessionEvents{Ended: func(m *Message) { events <- fmt.Sprint("session ", m.Status) }})
			e.Send("OPTIONS", o, func(m *Message) { events <- fmt.Sprint("request ", m.Status) })
		},
		closed: func(Flow) { events <- "closed" },
	})
	conn := dial(t, "tcp", e)
	exchange(t, conn, options(1, ""))
	conn.Close()
	for _, want := range []string{"session 503", "request 503", "closed"} {
		if got := within(t, events); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAPeerThatDoesNotReadIsCutOffAndDelaysNobody(t *testing.T) {
	closed := make(chan Flow, 2)
	e := listen(t, handler{
		request: func(r *Request) { r.Respond(200, Content{}.WithPart("text/plain", make([]byte, 60000))) },
		closed:  func(f Flow) { closed <- f },
	})
	deaf := dial(t, "tcp", e)
	for n := range 2000 {
		_, _ = deaf.Write([]byte(options(n, "")))
	}
	within(t, closed)
	if got := exchange(t, dial(t, "udp", e), options(1, "")); !strings.HasPrefix(got, "SIP/2.0 200") {
		t.Errorf("another peer got %.40q", got)
	}
}

func TestValues(t *testing.T) {
	for text, want := range map[string]string{
		`"A <b>; c" <sip:a@h;lr>;Tag=1`:           "{sip:a@h;lr map[tag:1]}",
		`sip:a@h:5071;+g.3gpp.mcptt;x="a;b=c, d"`: "{sip:a@h:5071 map[+g.3gpp.mcptt: x:a;b=c, d]}",
		`1800 ; refresher = uac`:                  "{1800 map[refresher:uac]}",
		`"unclosed \`:                             `{"unclosed \ map[]}`,
	} {
		if got := fmt.Sprint(ParseValue(text)); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
	if got := Warning("a \"b\"\r\nVia: x"); got != `399 keyup "a \"b\"  Via: x"` {
		t.Errorf("text did not stay text: %s", got)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(options(1, "Content-Type: multipart/mixed;boundary=b\r\n") + "--b\r\nContent-Type: a/b\r\n\r\nx\r\n--b--"))
	sample.Seed(f, "sip/*.sip")
	f.Fuzz(func(t *testing.T, data []byte) {
		if framed, err := ReadFramed(bufio.NewReader(bytes.NewReader(data))); err == nil && !bytes.HasPrefix(data, framed) {
			t.Fatalf("framed %q", framed)
		}
		if m, err := Parse(data); err == nil && (m.CallID == "" || len(m.Parts) > maxParts) {
			t.Fatalf("accepted %+v", m)
		}
	})
}
