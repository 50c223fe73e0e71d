package e2e

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/radiocheck"
)

func withListener(planText string) string {
	return withUser(planText, "chief", "allow: [request-remote-initiated-ambient-listening]")
}

func listens(h *handset.Handset, user, kind string) *handset.Message {
	return h.Invite("mcptt", h.SDP(""), handset.List(h.ID(user)),
		handset.Info("<session-type>ambient-listening</session-type>"+ext("<ambient-listening-type>"+kind+"</ambient-listening-type>")))
}

func TestNobodyMayListenByDefault(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	chief, engine := n.logOn("chief"), n.reachable("engine", "automatic")
	for _, kind := range []string{"remote-init", "local-init", "other"} {
		expect(t, chief.Final(listens(chief, "engine", kind)), "403 154")
	}
	getsNo(t, engine, "INVITE")
}

func TestAmbientListeningGoesOneWayIsLoggedAndGivesWay(t *testing.T) {
	t.Parallel()
	n := start(t, withListener(crew()))
	chief, engine, medic := n.logOn("chief"), n.reachable("engine", "manual"), n.reachable("medic", "automatic")
	begin := func() {
		t.Helper()
		invite := listens(chief, "engine", "remote-init")
		holds(t, engine.Answer(), "Priv-Answer-Mode: Auto", "<session-type>ambient-listening<", "<ambient-listening-type>remote-init<")
		expect(t, chief.Final(invite), "200")
		engine.Signalled(handset.Granted)
		toldOf(chief, engine)
	}
	ends := func(reason string) {
		t.Helper()
		holds(t, engine.Expect("BYE"), "Content-Length: 0")
		holds(t, chief.Expect("BYE"), "<release-reason>"+reason+"<")
	}
	begin()
	carries(engine, 1, chief)
	chief.Signal(handset.Request, "")
	chief.Signalled(handset.Deny)
	chief.Speak(2)
	silent(t, engine)

	invite := callUser(medic, medic.SDP(""), "engine")
	ends("call-request-for-listened-to-client")
	engine.Respond(engine.Expect("INVITE"), 480)
	medic.Final(invite)

	begin()
	invite = callUser(engine, engine.SDP(""), "medic")
	ends("call-request-initiated-by-listened-to-client")
	medic.Answer()
	engine.Leave(expect(t, engine.Final(invite), "200"))

	begin()
	n.replan(crew())
	ends("administrator-action")
	logged(t, n.visitor("chief"), "chief,engine,Ambient listening: asked for by chief", "the right to it was withdrawn")
}

func TestAPanelIsListenedToOnlyIfItsSettingsAllowIt(t *testing.T) {
	t.Parallel()
	n := start(t, withListener(crew()), withPanel)
	n.ownStation()
	has(t, n.talk("chief", "", "--call", "vehicle", "--ambient", "--for", "5s").Exits(1), "110")

	n = start(t, strings.Replace(withListener(crew()), "panel: {", "panel: {ambient-listening: true, ", 1), withPanel)
	vehicle, path := n.ownStation(), filepath.Join(t.TempDir(), "heard.wav")
	listener := n.talk("chief", "", "--call", "vehicle", "--ambient", "--record", path)
	sounds(t, vehicle, func() {
		listener.Says("vehicle is talking")
		vehicle.Board.Say(radiocheck.Phrase().Samples)
		time.Sleep(radiocheck.Phrase().Duration())
	})
	lamp(t, vehicle, board.TransmitLamp, false)

	engine := n.user("engine", client.Config{Groups: []string{"fire"}})
	vehicle.Board.Hold(board.PTT, true)
	engine.sees("vehicle is talking")
	listener.Says("the call has ended")
	listener.Wait()
	taped(t, "the listener", radiocheck.Phrase(), readWAV(path))
}

func TestAUserHasAnotherListen(t *testing.T) {
	t.Parallel()
	n := start(t, withUser(crew(), "engine", "allow: [request-locally-initiated-ambient-listening]"))
	chief := n.reachable("chief", "manual")
	talker := n.talk("engine", "", "--call", "chief", "--ambient", "--play", writeFile(t, "speech.wav", string(words(time.Second).WAV())))
	holds(t, chief.Answer(), "<ambient-listening-type>local-init<")
	if has(t, chief.Signalled(handset.Taken), "sip:engine@"); handset.Receive(chief.Audio, handset.Patience) == nil {
		t.Error("nothing was heard")
	}
	talker.Exits(0)
	logged(t, n.visitor("chief"), "chief,engine,Ambient listening: asked for by engine")
}
