package e2e

import (
	"cmp"
	"fmt"
	"strings"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/document"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/mcptt"
)

func callUser(h *handset.Handset, sdp handset.Body, callee string, items ...any) *handset.Message {
	return h.Invite("mcptt", append(items, sdp, handset.Info("<session-type>private</session-type>"), handset.List(h.ID(callee)))...)
}

func withoutFloor(sdp handset.Body) handset.Body {
	sdp.Text, _, _ = strings.Cut(sdp.Text, "m=application")
	return sdp
}

func (s site) reachable(name, answerMode string) *handset.Handset {
	h := s.logOn(name)
	h.Publish(answerMode)
	return h
}

func TestEachRefusalOfAPrivateCall(t *testing.T) {
	t.Parallel()
	for want, c := range map[string]struct{ caller, callee, header, to string }{
		"403 107": {caller: "private-call"},
		"403 125": {caller: "automatic-commencement", header: "Answer-Mode: Auto"},
		"403 126": {caller: "manual-commencement", header: "Answer-Mode: Manual"},
		"403 127": {callee: "private-call-participation"},
		"403 143": {header: "Priv-Answer-Mode: Auto"},
		"403 144": {caller: "private-call-to-any-user"},
		"403 145": {to: "engine"},
		"480 146": {to: "medic"},
		"403 159": {callee: "to-receive-private-call-from-any-user"},
		"404":     {to: "chief"},
	} {
		t.Run(want, func(t *testing.T) {
			n := start(t, withUser(withUser(crew(), "engine", "deny: ["+c.caller+"]"), "ladder", "deny: ["+c.callee+"]"))
			engine := n.logOn("engine")
			n.reachable("ladder", "automatic")
			n.logOn("medic")
			expect(t, engine.Final(callUser(engine, engine.SDP(""), cmp.Or(c.to, "ladder"), cmp.Or(c.header, "Subject: none"))), want)
		})
	}
}

func TestAProfilesListAllowsWhatItsRightsDoNot(t *testing.T) {
	t.Parallel()
	n := start(t, withUser(crew(), "engine", "deny: [private-call-to-any-user]"))
	n.edit(func(set *document.Set) error {
		list := `<PrivateCall><PrivateCallList><PrivateCallURI><uri-entry>sip:ladder@test.example</uri-entry></PrivateCallURI></PrivateCallList></PrivateCall>`
		_, err := set.Put([]byte(strings.Replace(string(set.Profiles["sip:engine@test.example"].Source), "</Common>", list+"</Common>", 1)))
		return err
	})
	engine, ladder := n.logOn("engine"), n.reachable("ladder", "automatic")
	two := engine.Invite("mcptt", engine.SDP(""), handset.Info("<session-type>private</session-type>"), handset.List(engine.ID("ladder"), engine.ID("medic")))
	expect(t, engine.Final(two), "403 145")
	callUser(engine, engine.SDP(""), "ladder")
	ladder.Answer()
}

func TestAPrivateCallRingsOnEachDeviceAndHasAFloor(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, radio, phone, medic := n.logOn("engine"), n.reachable("ladder", "manual"), n.handset("ladder"), n.logOn("medic")
	phone.Register(secret)
	phone.Ask("PUBLISH", "mcptt", "Event: poc-settings", handset.Body{Type: "application/poc-settings+xml", Text: `<poc-settings><entity id="other"/></poc-settings>`})
	invite := callUser(engine, engine.SDP(implicit), "ladder", "Answer-Mode: Auto")
	phone.Respond(holds(t, phone.Expect("INVITE"), "Answer-Mode: Auto"), 180)
	invitation := holds(t, radio.Expect("INVITE"), "Answer-Mode: Manual", "<session-type>private<", handset.URI("mcptt-calling-user-id", engine.ID("engine")))
	if engine.Provisional(invite, 180); !engine.Pending(invite, 2*moment) || strings.Contains(invitation.Text, "resource-lists") {
		t.Fatalf("the call has not waited, or the list was passed on:\n%s", invitation)
	}
	radio.Accept(invitation)
	phone.Expect("CANCEL")
	expect(t, engine.Final(invite), "200", "mc_granted")
	radio.Signalled(handset.Taken)
	engine.Speak(1)
	radio.Hears(1)

	expect(t, medic.Final(callUser(medic, medic.SDP(""), "ladder")), "486 124")
	expect(t, medic.Final(medic.Invite(invitation.Contact(), medic.SDP(""))), "404 137")
	radio.Leave(invitation)
	engine.Expect("BYE")
}

func TestAFullDuplexCallCarriesBothWaysAtOnce(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	chief, ladder := n.logOn("chief"), n.reachable("ladder", "manual")
	ladder.OctetAligned = false
	invite := callUser(chief, withoutFloor(chief.SDP("")), "ladder", "Priv-Answer-Mode: Auto")
	invitation := holds(t, ladder.Expect("INVITE"), "Priv-Answer-Mode: Auto")
	ladder.Learn(invitation)
	ladder.Respond(invitation, 200, withoutFloor(ladder.SDP("")))
	if ok := expect(t, chief.Final(invite), "200"); strings.Contains(ok.Text+invitation.Text, "m=application") {
		t.Fatalf("there is floor control:\n%s\n%s", ok, invitation)
	}
	chief.Speak(1)
	ladder.Speak(2)
	ladder.Hears(1)
	chief.Hears(2)
}

func TestOurClientAsTheCallee(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine := n.logOn("engine")
	manual := n.user("ladder", client.Config{ManualAnswer: true})
	n.user("medic", client.Config{Duplex: true})
	expect(t, engine.Final(callUser(engine, withoutFloor(engine.SDP("")), "ladder")), "488 181")
	expect(t, engine.Final(callUser(engine, engine.SDP(""), "medic")), "488 182")

	invite := callUser(engine, engine.SDP(""), "ladder")
	manual.sees("private call with engine: ringing")
	manual.HangUp()
	expect(t, engine.Final(invite), "480 110")

	manual.forget()
	invite = callUser(engine, engine.SDP(implicit), "ladder")
	manual.sees("ringing")
	manual.Answer()
	ok := expect(t, engine.Final(invite), "200")
	manual.sees("engine is talking")
	engine.Leave(ok)
	manual.sees("the call has ended")

	manual.Call("chief", client.Calling{Mode: mcptt.ManualAnswer})
	manual.sees("the called user is not logged on")
}

func TestTalkMakesPrivateCallsWithAndWithoutAFloor(t *testing.T) {
	t.Parallel()
	n, speech := start(t, crew(), withPanel), writeFile(t, "speech.wav", string(words(time.Second).WAV()))
	vehicle := n.ownStation()
	caller := n.talk("engine", "", "--call", "vehicle", "--play", speech, "--for", "4s")
	sent := caller.Says(`sent (\d+) frames`)[0]
	eventually(t, "the panel has played it all", func() bool { return fmt.Sprint(vehicle.Panel.Status().Reception.Played) == sent })
	turn := must(vehicle.Talk(t.Context(), words(time.Second))) // PTT is for the private call while it lasts
	time.Sleep(moment)
	vehicle.Board.Tap(board.SilenceKey)
	caller.Exits(0)
	caller.Says(fmt.Sprint("heard ", turn.Frames, " frames"))

	callee := n.talk("medic", "fire", "--duplex")
	callee.Says("ready")
	n.talk("engine", "", "--call", "medic", "--duplex", "--play", speech).Exits(0)
	time.Sleep(moment)
	holds(t, &handset.Message{Text: callee.Interrupt()}, "heard "+sent+" frames")
}
