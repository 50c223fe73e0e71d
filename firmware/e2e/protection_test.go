package e2e

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/radiocheck"
	"keyup/hal/sound"
)

const allProtected = "protected: true\n"

func TestAMaydayOnAProtectedNode(t *testing.T) {
	t.Parallel()
	n := start(t, crew()+allProtected)
	expect(t, n.handset("engine").Register(secret), "494", "Security-Server: tls")
	f := newFireground(n.site)
	raise(f.vehicle, board.EmergencyKey)
	f.mayday()
}

func TestPanelsFollowTheSwitchWhileTheyRun(t *testing.T) {
	t.Parallel()
	n := start(t, crew(), withPanel)
	vehicle, engine, console := n.ownStation(), n.station("engine", "fire"), n.visitor("chief")
	for _, planText := range []string{crew("protected: true"), crew() + allProtected, crew()} {
		heardWhole(t, words(moment), vehicle, engine)
		n.replan(planText)
		eventually(t, "the board says so", func() bool { return strings.Contains(onBoard(t, console), `"protected":true`) == (planText != crew()) })
		eventually(t, "the panels are back", func() bool {
			turn, err := engine.Talk(t.Context(), words(moment), vehicle)
			return err == nil && turn.Heard[0].Frames == turn.Frames
		})
	}
}

func TestPrivateAndAdHocCallsOnAProtectedNode(t *testing.T) {
	t.Parallel()
	n, speech := start(t, withSpare(crew())+allProtected+"adhoc: {enabled: true, hang-time: 300ms}"), words(time.Second/2)
	said := writeFile(t, "said.wav", string(speech.WAV()))
	for _, how := range [][]string{{"--call", "medic"}, {"--adhoc", "medic"}} {
		tape := writeFile(t, "heard.wav", "")
		medic := n.talk("medic", "fire", "--record", tape)
		medic.Says("fire: ready")
		n.talk("engine", "", append(how, "--play", said)...).Exits(0)
		n.calls(0)
		time.Sleep(moment)
		medic.Interrupt()
		taped(t, fmt.Sprint("after ", how, ", the medic"), speech, readWAV(tape))
	}
	n.talk("chief", "fire").Says("fire: ready")
	has(t, n.talk("engine", "", "--adhoc", "chief", "--play", said).Exits(1), "no protected, preconfigured group has all")
}

func TestOnlyThePlansGatewaysAndRecorderHoldTheKey(t *testing.T) {
	t.Parallel()
	n := start(t, deskPlan("protected: true"))
	ladder, console, speech := n.station("ladder", "fire"), n.visitor("chief"), words(time.Second)
	page, phone := n.visitor("medic").OpenPage(), n.desk()
	page.Send(`{"type":"select","group":"fire"}`)
	expect(t, phone.Final(phone.invite("100", phone.sdp(deskPCMU.media))), "403 100", "desk phones are none of its gateways")
	heardWhole(t, speech, n.station("chief", "fire"), ladder)
	if board := onBoard(t, console, `"protected":true`); page.Packets() > 0 || strings.Contains(board, "open_to") {
		t.Fatalf("a page got %d packets, and the board is %s", page.Packets(), board)
	}

	n.replan(deskPlan("protected: true", "gateways: [browser, phone]", "record: true"))
	onBoard(t, console, `"open_to":["browser","phone","recorder"]`)
	page = n.page("engine")
	phone.dial("100", deskPCMU)
	phone.hears(ladder)
	page.Heard()
	turn := heardWhole(t, speech, ladder)
	time.Sleep(moment)
	alike(t, "the page", speech, page.Heard())
	var log struct{ Entries []struct{ Number int } }
	_ = json.Unmarshal([]byte(shows(t, console, "/api/log?kind=burst&limit=1", `"from":{"id":"ladder"}`, `"sound":true`)), &log)
	taped(t, fmt.Sprint("the recorder, of ", turn.Frames, " frames,"), speech, must(sound.ParseWAV([]byte(console.Gets(200, fmt.Sprintf("GET /api/log/%d/sound", log.Entries[0].Number), "").Body))))
	phone.talks(ladder, "*")
}

func TestAProtectedPatchAcrossNodesHasOneKey(t *testing.T) {
	t.Parallel()
	v := newConvoy(t, sharesAll, vehicle("a", "protected: true"), vehicle("b")+allProtected)
	near, far, chief := v.a.station("engine", "fire"), v.b.station("ladder", "fire"), v.a.visitor("chief")
	has(t, chief.Ask("POST /api/patches", `{"groups":["fire","staging"]}`).Body, "protected")
	id := patch(chief, "fire", v.b.id("fire"))
	hears := func(talker, listener *radiocheck.Station) {
		t.Helper()
		eventually(t, listener.Name+" hears "+talker.Name, func() bool {
			turn, err := talker.Talk(t.Context(), words(moment), listener)
			return err == nil && turn.Heard[0].Frames == turn.Frames && turn.Heard[0].Likeness > radiocheck.Alike
		})
	}
	hears(near, far)
	hears(far, near)
	v.connect(false)
	v.connect(true)
	hears(far, near)
	chief.Gets(204, "DELETE /api/patches/"+id, "")
	hears(v.b.station("medic", "fire"), far)
}
