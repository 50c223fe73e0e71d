package e2e

import (
	"net/url"
	"strings"
	"testing"

	"keyup/firmware/e2e/handset"
)

// A session is pre-established, and scripted.
type session struct {
	*handset.Handset
	ok *handset.Message
}

func (s site) session(name string) session {
	s.t.Helper()
	h := s.reachable(name, "automatic")
	ok := expect(s.t, h.Final(h.Invite("mcptt", h.SDP("mc_queueing"))), "200", "norefersub", "udp MCPTT")
	h.Ask("OPTIONS", "mcptt") // which follows the ACK
	return session{h, ok}
}

// refer gives no Content-Type for the entry's body, as the standard asks for none.
func (s session) refer(target string, body handset.Body, items ...any) *handset.Message {
	mcptt, icsi, _ := strings.Cut(handset.Tags[1:], ";")
	escape := func(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") }
	entry := s.ID(target) + "?Accept-Contact=" + escape("*;"+mcptt+";require;explicit") + "&Accept-Contact=" + escape("*;"+icsi+";require;explicit") + "&body=" + escape(body.Text)
	return s.Send("REFER", s.ok.Contact(), append(items, "Refer-To: <cid:a@b>", "Content-ID: <a@b>", "Refer-Sub: false", "Require: tdialog",
		"Target-Dialog: "+s.ok.Header("Call-ID"), handset.List(entry))...)
}

func ofType(sessionType string) handset.Body {
	return handset.Info("<session-type>" + sessionType + "</session-type>")
}

func TestCallsComeAndGoOnPreEstablishedSessions(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder, medic := n.session("engine"), n.session("ladder"), n.logOn("medic")
	expect(t, engine.Final(engine.refer("fire", ofType("chat"))), "404 117")
	expect(t, engine.Final(engine.refer("water", ofType("chat"))), "404 113")

	refer := engine.refer("fire", ofType("prearranged"))
	connect := ladder.Controlled(handset.Connect, 0)
	identity := "sip:" + medic.Answer().Find(`Contact: <sip:([^@]*)@`) + "@test.example"
	if want := "\x01\x31\x03" + identity + "\x00\x03\x15sip:fire@test.example\x00\x00\x02\x01\x02\x05\x17sip:engine@test.example\x00\x00\x00"; connect != want {
		t.Fatalf("Connect has the fields\n%q, want\n%q", connect, want)
	}
	expect(t, engine.Final(refer), "200", "Refer-Sub: false")
	engine.Controlled(handset.Connect, 0)
	engine.Signalled(handset.Idle)
	engine.Signal(handset.Request, "")
	engine.Signalled(handset.Granted)
	engine.Speak(1)
	ladder.Hears(1)
	medic.Hears(1)
	expect(t, ladder.Final(ladder.refer("staging", ofType("chat"))), "486")

	expect(t, ladder.Ask("REFER", identity, "Refer-To: <"+identity+";method=BYE>"), "200")
	expect(t, ladder.Final(ladder.refer("staging", ofType("chat"))), "200")
	if connect := ladder.Controlled(handset.Connect, 0); connect[2] != 4 {
		t.Fatalf("the chat's Connect is %q", connect)
	}
	engine.Signal(handset.Request, "") // which the call takes after the leaving
	engine.Signalled(handset.Granted)
	engine.Speak(2)
	medic.Hears(2)
	silent(t, ladder.Handset)

	medic.Affiliate()
	if fields := engine.Controlled(handset.Disconnect, 0); !strings.Contains(fields, identity) {
		t.Fatalf("Disconnect has the fields %q", fields)
	}
	getsNo(t, engine.Handset, "BYE")
	ladder.Leave(ladder.ok)
	eventually(t, "the chat ends with its one session", func() bool { return n.Health().Calls == 0 })
	expect(t, ladder.Final(ladder.refer("staging", ofType("chat"))), "481")
}

func TestAConnectIsRepeatedAndMayBeRefused(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder := n.logOn("engine"), n.session("ladder")
	invite := callUser(engine, engine.SDP(""), "ladder")
	if first, second := handset.Receive(ladder.Floor, handset.Patience), handset.Receive(ladder.Floor, handset.Patience); first[0] != 0x90 || string(first) != string(second) {
		t.Fatalf("got %x and then %x", first, second)
	}
	ladder.Controlled(handset.Connect, 2)
	expect(t, engine.Final(invite), "480 110")
	ladder.Controlled(handset.Disconnect, 0)

	// A call that must ring comes on demand.
	callUser(engine, engine.SDP(""), "ladder", "Answer-Mode: Manual")
	holds(t, ladder.Expect("INVITE"), "Answer-Mode: Manual")
}

func TestAPrivateCallAndItsEmergencyByREFER(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder := n.session("engine"), n.session("ladder")
	info := handset.Info("<session-type>private</session-type>" + emergencyOn)
	both := "--b\r\nContent-Type: application/sdp\r\n\r\n" + engine.SDP(implicit).Text + "\r\n--b\r\nContent-Type: " + info.Type + "\r\n\r\n" + info.Text + "\r\n--b--\r\n"
	refer := engine.refer("ladder", handset.Body{Text: both}, urgent)
	if connect := ladder.Controlled(handset.Connect, 0); connect[2] != 1 {
		t.Fatalf("Connect is %q", connect)
	}
	expect(t, engine.Final(refer), "200", emergencyOn)
	engine.Controlled(handset.Connect, 0)
	engine.Signalled(handset.Granted)
	for _, s := range []session{engine, ladder} {
		if told := holds(t, s.Answer(), emergencyOn, urgent); told.Header("Call-ID") != s.ok.Header("Call-ID") {
			t.Fatalf("it came outside the session:\n%s", told)
		}
	}
	engine.Speak(1)
	ladder.Hears(1)
}

func TestNobodyCanTakeAnothersSessionAddress(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, visitor := n.session("engine"), n.logOn("visitor")
	expect(t, visitor.Final(visitor.Invite("mcptt", engine.SDP(""))), "488", "another user")
	expect(t, visitor.Final(session{visitor, engine.ok}.refer("staging", ofType("chat"))), "481")
}
