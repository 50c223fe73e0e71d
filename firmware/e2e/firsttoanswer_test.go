package e2e

import (
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/e2e/rig"
	"keyup/media/tone"
)

func ext(elements string) string { return "<anyExt>" + elements + "</anyExt>" }

func callFirst(h *handset.Handset, params string, users ...string) *handset.Message {
	for i, user := range users {
		users[i] = h.ID(user)
	}
	return h.Invite("mcptt", h.SDP(implicit), handset.Info("<session-type>first-to-answer</session-type>"+params), handset.List(users...))
}

func TestTheFirstToAnswerHasTheCall(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder, medic, vehicle := n.logOn("engine"), n.reachable("ladder", "automatic"), n.reachable("medic", "automatic"), n.reachable("vehicle", "manual")
	invite := callFirst(engine, "", "ladder", "medic", "vehicle", "chief") // who is not logged on
	rung := func(h *handset.Handset) *handset.Message {
		m := holds(t, h.Expect("INVITE"), "<session-type>first-to-answer<", "Priv-Answer-Mode: Manual", from(engine.ID("engine")))
		h.Respond(m, 180)
		return m
	}
	first, late := rung(ladder), rung(medic)
	vehicle.Respond(rung(vehicle), 480)
	engine.Provisional(invite, 183)
	ladder.Accept(first)
	expect(t, engine.Final(invite), "200", "mc_granted", handset.URI("mcptt-called-party-id", engine.ID("ladder")))

	medic.Expect("CANCEL")
	medic.Accept(late) // the two have crossed
	holds(t, medic.Expect("BYE"), "<release-reason>not selected for call<")
	toldOf(ladder, engine)
	carries(engine, 1, ladder)
	silent(t, medic)
	logged(t, n.visitor("chief"), "to the first to answer of ladder, medic, vehicle")
}

func TestEachRefusalOfAFirstToAnswerCall(t *testing.T) {
	t.Parallel()
	for want, denied := range map[string]string{"403 156": "request-first-to-answer-call", "403 153": "private-call-to-any-user", "404": ""} {
		t.Run(want, func(t *testing.T) {
			engine := start(t, withUser(crew(), "engine", "deny: ["+denied+"]")).logOn("engine")
			expect(t, engine.Final(callFirst(engine, "", "ladder", "medic")), want)
		})
	}
}

func TestOurClientsInAFirstToAnswerCall(t *testing.T) {
	t.Parallel()
	for name, more := range map[string]string{"plain": "", "protected": allProtected} {
		t.Run(name, func(t *testing.T) {
			n := start(t, crew()+more, withPanel)
			vehicle, medic, chief := n.ownStation(), n.station("medic", "fire"), n.visitor("chief")
			var caller *rig.Process
			sounds(t, medic, func() {
				caller = n.talk("engine", "", "--call", "medic,vehicle", "--play", writeFile(t, "speech.wav", string(words(time.Second).WAV())))
				logged(t, chief, "to the first to answer")
			}, tone.PrivatePitch)
			vehicle.Board.HoldFor(board.PTT, 100*time.Millisecond) // which answers
			caller.Says(`sent \d+ frames`)
			caller.Exits(0)
			eventually(t, "the panel has played speech", func() bool { return vehicle.Panel.Status().Reception.Played > 40 })
		})
	}
}
