package e2e

import (
	"strings"
	"testing"

	"keyup/firmware/e2e/handset"
	"keyup/media/sample"
)

// ringing is a call to a required chief and to ladder, with both
// invitations unanswered.
type ringing struct {
	engine, chief, ladder     *handset.Handset
	invite, toChief, toLadder *handset.Message
}

func ring(t *testing.T, keys ...string) ringing {
	t.Helper()
	n := start(t, crew(append(keys, "required: [chief]")...))
	r := ringing{engine: n.logOn("engine"), chief: n.logOn("chief"), ladder: n.logOn("ladder")}
	r.invite = r.engine.Call("prearranged", "fire", implicit)
	r.toChief, r.toLadder = r.chief.Expect("INVITE"), r.ladder.Expect("INVITE")
	r.chief.Respond(r.toChief, 180)
	r.ladder.Respond(r.toLadder, 180)
	return r
}

func (r ringing) waits(t *testing.T) {
	t.Helper()
	if !r.engine.Pending(r.invite, 2*moment) {
		t.Fatalf("the caller was answered:\n%s", r.engine.Final(r.invite))
	}
}

func TestACallWaitsForItsRequiredMembersAndNoOthers(t *testing.T) {
	t.Parallel()
	r := ring(t, "required-timeout: 1m")
	r.ladder.Respond(r.toLadder, 183, "P-Answer-State: Unconfirmed") // which does not count while TNG1 runs
	r.waits(t)
	r.chief.Accept(r.toChief)
	expect(t, r.engine.Final(r.invite), "200")
	r.ladder.Accept(r.toLadder)
	r.ladder.Signalled(handset.Taken)
}

func TestOnTNG1ACallProceedsAndTheCallerLearnsWhoIsMissing(t *testing.T) {
	t.Parallel()
	r := ring(t, "required-timeout: 200ms")
	r.waits(t) // past TNG1, for the one answer that any call needs
	r.ladder.Accept(r.toLadder)
	expect(t, r.engine.Final(r.invite), "200 111", `"111 group call proceeded without all required group members"`)
	info := holds(t, r.engine.Expect("INFO"), "Info-Package: g.3gpp.mcptt-info", handset.URI("non-acknowledged-user", "sip:chief@test.example"))
	if strings.Contains(info.XML("mcpttinfo"), "ladder") {
		t.Errorf("a member who answered is listed:\n%s", info)
	}
	r.chief.Accept(r.toChief)
	r.chief.Signalled(handset.Taken)
	sample.Validate(t, "load-mcpttinfo.xsd", []byte(info.XML("mcpttinfo")))
}

func TestOnTNG1ACallIsAbandoned(t *testing.T) {
	t.Parallel()
	r := ring(t, "required-timeout: 500ms", "required-action: abandon")
	r.ladder.Accept(r.toLadder)
	expect(t, r.engine.Final(r.invite), "480 112")
	r.ladder.Expect("BYE")
	r.chief.Expect("CANCEL")
}

func TestARequiredMembersRefusal(t *testing.T) {
	t.Parallel()
	r := ring(t, "required-timeout: 1m", "required-action: abandon")
	r.chief.Respond(r.toChief, 603)
	expect(t, r.engine.Final(r.invite), "603 112")
	r.ladder.Expect("CANCEL")

	r = ring(t, "required-timeout: 1m")
	r.chief.Respond(r.toChief, 486)
	r.waits(t)
	r.ladder.Accept(r.toLadder)
	expect(t, r.engine.Final(r.invite), "200 111")
}

func TestTheMinimumNumberToStart(t *testing.T) {
	t.Parallel()
	r := ring(t, "min-to-start: 2")
	r.chief.Accept(r.toChief)
	r.waits(t)
	r.ladder.Accept(r.toLadder)
	expect(t, r.engine.Final(r.invite), "200")

	r = ring(t, "min-to-start: 2")
	r.chief.Accept(r.toChief)
	r.ladder.Respond(r.toLadder, 486)
	expect(t, r.engine.Final(r.invite), "480", "fewer members answered")
	r.chief.Expect("BYE")
}

func TestARequiredMemberWhoIsNotAffiliatedIsNotWaitedFor(t *testing.T) {
	t.Parallel()
	n := start(t, crew("required: [chief]", "required-action: abandon"))
	call(t, n.logOn("engine"), n.logOn("ladder"))
}

func TestTNG3EndsACallEvenMidSpeech(t *testing.T) {
	t.Parallel()
	n := start(t, crew("max-duration: 700ms"))
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	call(t, engine, ladder)
	engine.Speak(1)
	ladder.Hears(1)
	engine.Expect("BYE")
	ladder.Expect("BYE")
}

func TestAnUnconfirmedCallKeepsTheSpeechForWhoAnswers(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	invite := engine.Call("prearranged", "fire", implicit)
	invitation := ladder.Expect("INVITE")
	ladder.Respond(invitation, 183, "P-Answer-State: Unconfirmed")
	expect(t, engine.Final(invite), "200", "P-Answer-State: Unconfirmed", "mc_granted")
	for i := range byte(20) {
		engine.Speak(i)
	}
	silent(t, ladder)
	engine.Signal(handset.Release, "")
	silent(t, ladder)
	ladder.Accept(invitation)
	ladder.Signalled(handset.Taken)
	for i := range byte(20) {
		ladder.Hears(i)
	}
	ladder.Signalled(handset.Idle)
	ladder.Signal(handset.Request, "")
	ladder.Signalled(handset.Granted)
	ladder.Speak(99)
	engine.Hears(99)
}

func TestABroadcastHasOneTalkerAndEndsWithTheBurst(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, chief := n.logOn("engine"), n.logOn("chief")
	invite := engine.Invite("mcptt", engine.SDP(implicit), handset.Info(handset.URI("mcptt-request-uri", engine.ID("fire"))+"<broadcast-ind>true</broadcast-ind>"))
	invitation := holds(t, chief.Answer(), "<broadcast-ind>true<")
	expect(t, engine.Final(invite), "200")
	if taken := chief.Signalled(handset.Taken); !strings.Contains(taken, "\x05\x02\x00\x00") || !strings.Contains(taken, "\x0d\x02\x40\x00") {
		t.Errorf("Floor Taken does not say broadcast, with no requests: %x", taken)
	}
	chief.Signal(handset.Request, "00025a00")
	if cause := chief.Signalled(handset.Deny); cause != "\x02\x02\x00\x05" {
		t.Errorf("the Deny has the fields %x", cause)
	}
	expect(t, chief.Ask("SUBSCRIBE", invitation.Contact(), "Event: conference"), "480 105")
	engine.Speak(1)
	chief.Hears(1)
	engine.Signal(handset.Release, "")
	chief.Expect("BYE")
}

func TestAReceiveOnlyMemberHearsAndIsDenied(t *testing.T) {
	t.Parallel()
	n := start(t, crew("receive-only: [ladder]"))
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	call(t, engine, ladder)
	engine.Speak(1)
	ladder.Hears(1)
	engine.Signal(handset.Release, "")
	ladder.Signalled(handset.Idle)
	ladder.Signal(handset.Request, "")
	if cause := ladder.Signalled(handset.Deny); cause != "\x02\x02\x00\x05" {
		t.Errorf("the Deny has the fields %x", cause)
	}
}

func TestTheConferenceEventPackage(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder, visitor := n.logOn("engine"), n.logOn("ladder"), n.logOn("visitor")
	expect(t, engine.Ask("SUBSCRIBE", "mcptt", "Event: conference", handset.Info(handset.URI("mcptt-request-uri", engine.ID("fire")))), "404 137")
	ok := call(t, engine, ladder)
	expect(t, visitor.Ask("SUBSCRIBE", ok.Contact(), "Event: conference"), "403 138")
	expect(t, ladder.Ask("SUBSCRIBE", ok.Contact(), "Event: conference"), "200")
	users := func(want int) *handset.Message {
		t.Helper()
		notify := holds(t, ladder.Expect("NOTIFY"), `entity="sip:fire@test.example"`, `<user entity="sip:engine@test.example">`)
		if got := strings.Count(notify.Text, "<user "); got != want {
			t.Fatalf("%d users, want %d:\n%s", got, want, notify)
		}
		return notify
	}
	first, medic := users(2), n.logOn("medic")
	invitation := medic.Answer()
	users(3)
	medic.Leave(invitation)
	users(2)
	engine.Leave(ok)
	holds(t, ladder.Expect("NOTIFY"), "Subscription-State: terminated")
	sample.Validate(t, "conference.xsd", []byte(first.XML("conference-info")))
}
