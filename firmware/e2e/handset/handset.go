// Package handset is a scripted MCPTT peer for tests and benchmarks. It writes
// literal text and bytes over real sockets, and shares no code with the firmware,
// so that a mistake cannot be made on both sides.
package handset

import (
	"crypto/md5"
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

// Patience is how long a handset waits for what it expects.
const Patience = 10 * time.Second

// Tags are the MCPTT feature tags.
const Tags = `;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`

// T is the part of testing.TB that a handset needs.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
	Cleanup(f func())
}

// A Handset is for one goroutine. It says 200 to whatever needs no decision.
type Handset struct {
	User, Domain string
	SIP          *net.UDPConn
	Media

	t       T
	node    netip.AddrPort
	inbox   chan *Message
	waiting []*Message
	cseq    atomic.Int32
	status  atomic.Pointer[func(*Message) int]
}

// New opens a handset's sockets on loopback. Nothing is sent yet.
func New(t T, node netip.AddrPort, user, domain string) *Handset {
	return NewAt(t, netip.MustParseAddr("127.0.0.1"), node, user, domain)
}

// NewAt is New for another address of this machine.
func NewAt(t T, ip netip.Addr, node netip.AddrPort, user, domain string) *Handset {
	h := &Handset{User: user, Domain: domain, t: t, node: node, inbox: make(chan *Message, 4096), SIP: listen(t, ip)}
	h.Media = Media{t: t, Audio: listen(t, ip), Floor: listen(t, ip), PayloadType: 96, OctetAligned: true}
	go h.read()
	return h
}

func listen(t T, ip netip.Addr) *net.UDPConn {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: ip.AsSlice()})
	if err != nil {
		t.Fatalf("%v", err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// Addr is a socket's address.
func Addr(conn *net.UDPConn) netip.AddrPort {
	return netip.MustParseAddrPort(conn.LocalAddr().String())
}

func (h *Handset) read() {
	seen := map[string]bool{}
	for buf := make([]byte, 65535); ; {
		n, from, err := h.SIP.ReadFromUDPAddrPort(buf)
		if err != nil {
			return
		}
		m := &Message{Text: string(buf[:n]), from: from}
		switch status := h.status.Load(); {
		case m.Status() != 0 || m.Method() == "ACK":
		case status != nil:
			h.Respond(m, (*status)(m))
		case slices.Contains([]string{"BYE", "CANCEL", "NOTIFY", "INFO", "MESSAGE", "OPTIONS"}, m.Method()):
			h.Respond(m, 200)
		}
		if key := fmt.Sprint(m.transaction(), m.Status()); !seen[key] && len(h.inbox) < cap(h.inbox) {
			seen[key] = true
			h.inbox <- m
		}
	}
}

// Serve has every request answered at once, with the status that f gives.
func (h *Handset) Serve(f func(request *Message) int) { h.status.Store(&f) }

// Reply sends a request, outside any dialog, to whoever sent another.
func (h *Handset) Reply(to *Message, method string, items ...any) {
	_, _ = h.SIP.WriteToUDPAddrPort([]byte(h.Compose(method, "peer", items...).Text), to.from)
}

// ID is the URI of a name in the handset's domain.
func (h *Handset) ID(name string) string {
	if strings.Contains(name, ":") {
		return name
	}
	return "sip:" + name + "@" + h.Domain
}

func (h *Handset) contact() string {
	return fmt.Sprintf("Contact: <sip:%s@%v>%s", h.User, Addr(h.SIP), Tags)
}

// Write sends anything to the node's SIP port.
func (h *Handset) Write(text string) { _, _ = h.SIP.WriteToUDPAddrPort([]byte(text), h.node) }

// Compose writes a request. items are header lines and bodies; a line replaces
// the usual one of its name.
func (h *Handset) Compose(method, to string, items ...any) *Message {
	return compose(method+" "+h.ID(to)+" SIP/2.0", append([]any{
		fmt.Sprintf("Via: SIP/2.0/UDP %v;branch=z9hG4bK%s", Addr(h.SIP), rand.Text()), "Max-Forwards: 70",
		"From: <" + h.ID(h.User) + ">;tag=ours", "To: <" + h.ID(to) + ">", "Call-ID: " + rand.Text(),
		fmt.Sprint("CSeq: ", h.cseq.Add(1), " ", method), h.contact(),
	}, items...)...)
}

// Send composes and sends a request.
func (h *Handset) Send(method, to string, items ...any) *Message {
	m := h.Compose(method, to, items...)
	h.Write(m.Text)
	return m
}

// Ask is Send and then Final.
func (h *Handset) Ask(method, to string, items ...any) *Message {
	h.t.Helper()
	return h.Final(h.Send(method, to, items...))
}

// Within sends a request in the dialog of a response that we got, or of a
// request that we answered.
func (h *Handset) Within(dialog *Message, method string, items ...any) *Message {
	ours, theirs := dialog.Header("From"), dialog.Header("To")
	if dialog.Status() == 0 {
		ours, theirs = theirs+";tag=ours", ours
	}
	m := h.Compose(method, dialog.Contact(), append([]any{"From: " + ours, "To: " + theirs, "Call-ID: " + dialog.Header("Call-ID")}, items...)...)
	_, _ = h.SIP.WriteToUDPAddrPort([]byte(m.Text), dialog.from)
	return m
}

// Respond answers a request.
func (h *Handset) Respond(request *Message, status int, items ...any) {
	lines := []any{h.contact()}
	for _, name := range []string{"Via", "From", "To", "Call-ID", "CSeq"} {
		line := name + ": " + request.Header(name)
		if name == "To" && !strings.Contains(line, "tag=") {
			line += ";tag=ours"
		}
		lines = append(lines, line)
	}
	_, _ = h.SIP.WriteToUDPAddrPort([]byte(compose(fmt.Sprint("SIP/2.0 ", status, " Scripted"), append(lines, items...)...).Text), request.from)
}

func (h *Handset) take(within time.Duration, wanted func(*Message) bool) *Message {
	for deadline := time.After(within); ; {
		if at := slices.IndexFunc(h.waiting, wanted); at >= 0 {
			m := h.waiting[at]
			h.waiting = slices.Delete(h.waiting, at, at+1)
			return m
		}
		select {
		case m := <-h.inbox:
			h.waiting = append(h.waiting, m)
		case <-deadline:
			return nil
		}
	}
}

// Pending reports that a request goes without a final response for a while.
func (h *Handset) Pending(request *Message, d time.Duration) bool {
	m := h.take(d, answers(request))
	if m != nil {
		h.waiting = append(h.waiting, m)
	}
	return m == nil
}

// Provisional waits for a response with a status below 200.
func (h *Handset) Provisional(request *Message, status int) *Message {
	h.t.Helper()
	m := h.take(Patience, func(m *Message) bool { return m.Status() == status && m.transaction() == request.transaction() })
	if m == nil {
		h.t.Fatalf("%s got no %d to\n%s", h.User, status, request)
	}
	return m
}

func answers(request *Message) func(*Message) bool {
	return func(m *Message) bool { return m.Status() >= 200 && m.transaction() == request.transaction() }
}

// Final waits for a request's final response, and acknowledges that of an INVITE.
// items go with the ACK of a 2xx.
func (h *Handset) Final(request *Message, items ...any) *Message {
	h.t.Helper()
	m := h.take(Patience, answers(request))
	if m == nil {
		h.t.Fatalf("%s got no answer to\n%s", h.User, request)
		return nil
	}
	ack := "CSeq: " + strings.Replace(m.Header("CSeq"), "INVITE", "ACK", 1)
	switch {
	case m.Method() != "INVITE":
	case m.Status() < 300:
		h.Within(m, "ACK", append(items, ack)...)
		h.Learn(m)
	default:
		h.Send("ACK", request.Find(`^\S+ (\S+)`), ack, "Via: "+m.Header("Via"), "To: "+m.Header("To"), "Call-ID: "+m.Header("Call-ID"))
	}
	return m
}

// Poll returns the next request of a method if it comes within d, else nil.
func (h *Handset) Poll(method string, d time.Duration) *Message {
	return h.take(d, func(m *Message) bool { return m.Status() == 0 && m.Method() == method })
}

// Expect waits for the next request of a method.
func (h *Handset) Expect(method string) *Message {
	h.t.Helper()
	m := h.Poll(method, Patience)
	if m == nil {
		h.t.Fatalf("%s got no %s", h.User, method)
	}
	return m
}

// Register logs on with digest (RFC 2617), and returns the last response.
func (h *Handset) Register(secret string, items ...any) *Message {
	h.t.Helper()
	uri := "sip:" + h.Domain
	items = append([]any{"To: <" + h.ID(h.User) + ">", "Expires: 600"}, items...)
	challenge := h.Ask("REGISTER", uri, items...)
	if challenge.Status() != 401 {
		return challenge
	}
	return h.Ask("REGISTER", uri, append(items, "Authorization: "+h.Credentials(challenge.Header("WWW-Authenticate"), secret, "REGISTER", uri))...)
}

// Credentials answers a digest challenge.
func (h *Handset) Credentials(challenge, secret, method, uri string) string {
	hash := func(parts ...string) string { return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":")))) }
	c := &Message{Text: challenge}
	realm, nonce, own := c.Find(`realm="([^"]*)"`), c.Find(`nonce="([^"]*)"`), rand.Text()
	return fmt.Sprintf(`Digest username="%s", realm="%s", nonce="%s", uri="%s", qop=auth, nc=00000001, cnonce="%s", response="%s"`,
		h.User, realm, nonce, uri, own, hash(hash(h.User, realm, secret), nonce, "00000001", own, "auth", hash(method, uri)))
}

// Affiliate publishes the groups that the handset wants, and no others.
func (h *Handset) Affiliate(groups ...string) *Message {
	h.t.Helper()
	var wanted strings.Builder
	for _, g := range groups {
		fmt.Fprintf(&wanted, `<p:affiliation group="%s"/>`, h.ID(g))
	}
	return h.Ask("PUBLISH", "mcptt", "Event: presence", "Expires: 4294967295", Info(URI("mcptt-request-uri", h.ID(h.User))),
		Body{"application/pidf+xml", `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:p="urn:3gpp:ns:mcpttPresInfo:1.0" entity="` +
			h.ID(h.User) + `"><tuple id="urn:uuid:` + h.User + `"><status>` + wanted.String() + `</status></tuple><p:p-id>1</p:p-id></presence>`})
}

// Invite sends an INVITE with both Accept-Contact fields.
func (h *Handset) Invite(to string, items ...any) *Message {
	mcptt, icsi, _ := strings.Cut(Tags[1:], ";")
	return h.Send("INVITE", to, append([]any{
		"Accept-Contact: *;" + mcptt + ";require;explicit", "Accept-Contact: *;" + icsi + ";require;explicit",
		"P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt",
	}, items...)...)
}

// Call invites a group. options are those of a=fmtp:MCPTT.
func (h *Handset) Call(sessionType, group, options string, items ...any) *Message {
	info := Info("<session-type>" + sessionType + "</session-type>" + URI("mcptt-request-uri", h.ID(group)))
	return h.Invite("mcptt", append([]any{h.SDP(options), info}, items...)...)
}

// Publish publishes the answer mode, without which no private call is put through.
func (h *Handset) Publish(answerMode string, items ...any) *Message {
	h.t.Helper()
	return h.Ask("PUBLISH", "mcptt", append(items, "Event: poc-settings", Body{"application/poc-settings+xml", `<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings">` +
		`<entity id="urn:uuid:` + h.User + `"><am-settings><answer-mode>` + answerMode + `</answer-mode></am-settings></entity></poc-settings>`})...)
}

// Answer waits for an INVITE and accepts it.
func (h *Handset) Answer() *Message {
	h.t.Helper()
	invite := h.Expect("INVITE")
	h.Accept(invite)
	return invite
}

// Accept accepts an INVITE, and waits for the ACK.
func (h *Handset) Accept(invite *Message) {
	h.t.Helper()
	h.Learn(invite)
	h.Respond(invite, 200, h.SDP("mc_queueing"))
	h.Expect("ACK")
}

// Leave sends BYE.
func (h *Handset) Leave(dialog *Message) *Message {
	h.t.Helper()
	return h.Final(h.Within(dialog, "BYE"))
}
