package e2e

import (
	"strings"
	"testing"
	"time"

	"keyup/firmware/e2e/handset"
	"keyup/firmware/radiocheck"
	"keyup/media/sample"
)

func TestAPrearrangedCallOnTheWire(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder, visitor := n.logOn("engine"), n.logOn("ladder"), n.logOn("visitor")
	invite := engine.Call("prearranged", "fire", implicit)
	invitation := holds(t, ladder.Answer(),
		handset.Tags+";isfocus", "Accept-Contact: *;+g.3gpp.mcptt;require;explicit", "Answer-Mode: Auto", "Session-Expires: ",
		"P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt", "AMR-WB/16000", "udp MCPTT", "<session-type>prearranged<",
		handset.URI("mcptt-request-uri", "sip:ladder@test.example"), handset.URI("mcptt-calling-user-id", "sip:engine@test.example"),
		handset.URI("mcptt-calling-group-id", "sip:fire@test.example"))
	ok := expect(t, engine.Final(invite), "200", ";isfocus", "mc_queueing;mc_priority=10;mc_granted;mc_implicit_request", "octet-align=1")
	if ok.Contact() != invitation.Contact() {
		t.Errorf("the session is %s for the caller, and %s for the member", ok.Contact(), invitation.Contact())
	}
	if taken := ladder.Signalled(handset.Taken); !strings.HasPrefix(taken, "\x04\x17sip:engine@test.example\x00\x00\x00\x05\x02\x00\x01\x08\x02") {
		t.Errorf("Floor Taken has the fields %q", taken)
	}
	engine.Speak(0xa5)
	ladder.Hears(0xa5)
	engine.Signal(handset.Release|16, "")
	if ack := engine.Signalled(handset.Ack); ack != "\x0a\x02\x00\x02\x0c\x02\x04\x00" {
		t.Errorf("Floor Ack has the fields %x", ack)
	}
	ladder.Signalled(handset.Idle)

	expect(t, ladder.Leave(invitation), "200")
	engine.Expect("BYE") // one participant makes no call
	getsNo(t, visitor, "INVITE")
	sample.Validate(t, "load-mcpttinfo.xsd", []byte(invitation.XML("mcpttinfo")))
}

func TestThePlainFormOfMCPTTInfoStartsACallToo(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	invite := engine.Invite("mcptt", engine.SDP(""),
		handset.Info("<mcptt-request-uri>sip:fire@test.example</mcptt-request-uri><session-type>prearranged</session-type>"))
	ladder.Answer()
	expect(t, engine.Final(invite), "200")
	engine.Signalled(handset.Idle)
}

func TestOnlyTheHoldersSpeechIsForwardedAndEachLegHasItsFormat(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder, medic, stranger := n.logOn("engine"), n.logOn("ladder"), n.logOn("medic"), n.handset("stranger")
	engine.PayloadType, ladder.OctetAligned, medic.PayloadType = 114, false, 97
	stranger.Learn(call(t, engine, ladder, medic))
	stranger.PayloadType = engine.PayloadType
	stranger.Speak(1) // with the holder's SSRC
	medic.Speak(2)
	engine.Speak(3)
	ladder.Hears(3)
	medic.Hears(3)
	silent(t, engine)
	if cause := medic.Signalled(handset.Revoke); cause != "\x02\x02\x00\x03" {
		t.Errorf("speech without the floor was revoked with %x", cause)
	}
	stranger.Signal(handset.Release, "")
	eventually(t, "the stranger is counted", func() bool { d := n.Health().Dropped; return d.SpeechNoFloor == 2 && d.FloorStranger == 1 })
	engine.Speak(4)
	ladder.Hears(4)
}

func TestQueueingAndPreemption(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder, medic, chief := n.logOn("engine"), n.logOn("ladder"), n.logOn("medic"), n.logOn("chief")
	call(t, engine, ladder, medic, chief)
	ladder.Signal(handset.Request, "0002ff00") // more than the plan gives it
	if info := ladder.Signalled(handset.QueueInfo); info != "\x03\x02\x01\x0a" {
		t.Fatalf("ladder's place and priority are %x", info)
	}
	medic.Signal(handset.Request, "")
	if info := medic.Signalled(handset.QueueInfo); info[2] != 2 {
		t.Fatalf("medic's place and priority are %x", info)
	}
	chief.Signal(handset.Request, "00025a00")
	if cause := engine.Signalled(handset.Revoke); cause != "\x02\x02\x00\x04" {
		t.Fatalf("the revoke has the fields %x", cause)
	}
	engine.Signal(handset.Release, "")
	for i, next := range []*handset.Handset{chief, ladder, medic} {
		next.Signalled(handset.Granted)
		next.Speak(byte(i))
		engine.Hears(byte(i))
		next.Signal(handset.Release, "")
	}
	engine.Signalled(handset.Idle)
}

func TestLateEntryAndRejoin(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	call(t, engine, ladder)

	medic := n.logOn("medic")
	invitation := medic.Answer()
	if taken := medic.Signalled(handset.Taken); !strings.Contains(taken, "sip:engine@") {
		t.Fatalf("the latecomer is told %q", taken)
	}
	engine.Speak(1)
	medic.Hears(1)

	medic.Leave(invitation)
	rejoined := expect(t, medic.Final(medic.Invite(invitation.Contact(), medic.SDP(""))), "200")
	engine.Speak(2)
	medic.Hears(2)

	medic.Leave(rejoined)
	expect(t, medic.Final(medic.Call("prearranged", "fire", "")), "200 123")
	engine.Speak(3)
	medic.Hears(3)
}

func TestTheHangTimerReleasesAnIdleCall(t *testing.T) {
	t.Parallel()
	n := start(t, crew("hang-time: 200ms"))
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	ok := call(t, engine, ladder)
	getsNo(t, ladder, "BYE") // it does not run while the floor is held
	engine.Signal(handset.Release, "")
	engine.Expect("BYE")
	ladder.Expect("BYE")
	expect(t, engine.Final(engine.Invite(ok.Contact(), engine.SDP(""))), "404 137")
	call(t, ladder, engine)
}

func TestAChatInvitesNobodyAndOutlastsItsFirstMember(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder, medic := n.logOn("engine"), n.logOn("ladder"), n.logOn("medic")
	expect(t, ladder.Affiliate(), "200")
	first := expect(t, engine.Final(engine.Call("chat", "staging", "")), "200")
	engine.Signal(handset.Request, "")
	if cause := engine.Signalled(handset.Deny); cause != "\x02\x02\x00\x03" {
		t.Fatalf("a lone member is denied with %x", cause)
	}
	getsNo(t, medic, "INVITE")
	expect(t, medic.Final(medic.Call("chat", "staging", "")), "200")
	engine.Leave(first)

	expect(t, ladder.Final(ladder.Call("chat", "staging", "")), "200") // which affiliates it
	ladder.Ask("SUBSCRIBE", "mcptt", "Event: presence")
	holds(t, ladder.Expect("NOTIFY"), `group="sip:staging@test.example" status="affiliated"`)
	ladder.Signal(handset.Request, "")
	ladder.Signalled(handset.Granted)
	ladder.Speak(1)
	medic.Hears(1)
}

func TestAReINVITEMovesTheSpeech(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder, elsewhere := n.logOn("engine"), n.logOn("ladder"), n.handset("ladder")
	invite := engine.Call("prearranged", "fire", implicit)
	invitation := ladder.Answer()
	engine.Final(invite)
	elsewhere.OctetAligned = false
	expect(t, ladder.Final(ladder.Within(invitation, "INVITE", elsewhere.SDP(""))), "200")
	eventually(t, "speech goes to the new port", func() bool {
		engine.Speak(1)
		return handset.Receive(elsewhere.Audio, moment) != nil
	})
	engine.Speak(2)
	elsewhere.Hears(2)
}

func TestACancelledCallStopsRinging(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	invite := engine.Call("prearranged", "fire", implicit)
	ladder.Respond(ladder.Expect("INVITE"), 180)
	engine.Send("CANCEL", "mcptt", "Via: "+invite.Header("Via"), "Call-ID: "+invite.Header("Call-ID"),
		"CSeq: "+strings.Replace(invite.Header("CSeq"), "INVITE", "CANCEL", 1))
	expect(t, engine.Final(invite), "487")
	ladder.Expect("CANCEL")
	eventually(t, "the call is gone", func() bool { return n.Health().Calls == 0 })
}

func TestALargeINVITEStartsACallOverUDP(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	invite := engine.Call("prearranged", "fire", implicit, handset.Body{Type: "text/plain", Text: strings.Repeat("x", 40_000)})
	ladder.Answer()
	expect(t, engine.Final(invite), "200")
}

func TestTheFloorIsTakenBackFromADeadTalker(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	call(t, engine, ladder)
	engine.Speak(1) // and then nothing more
	ladder.Signalled(handset.Idle)

	killed := n.talk("medic", "fire", "--play", writeFile(t, "speech.wav", string(radiocheck.Phrase().WAV())))
	killed.Says("floor granted")
	ladder.Signalled(handset.Taken)
	killed.Kill()
	ladder.Signalled(handset.Idle)
	ladder.Signal(handset.Request, "")
	ladder.Signalled(handset.Granted)
}

func TestTwoPressesAtOnceMakeOneCall(t *testing.T) {
	t.Parallel()
	n := start(t, crew("hang-time: 100ms"))
	engine, ladder, medic := n.station("engine", "fire"), n.station("ladder", "fire"), n.station("medic", "fire")
	for range 3 {
		before, turns := medic.Panel.Status().Reception.Played, make(chan int)
		for _, s := range []*radiocheck.Station{engine, ladder} {
			go func() {
				turn, _ := s.Talk(t.Context(), words(400*time.Millisecond))
				turns <- turn.Frames
			}()
		}
		sent := <-turns + <-turns
		eventually(t, "the listener hears all that was sent", func() bool { return medic.Panel.Status().Reception.Played-before == sent })
		if sent < 15 {
			t.Fatalf("between them they sent %d frames", sent)
		}
		eventually(t, "the call ends", func() bool { return n.Health().Calls == 0 })
	}
}
