package e2e

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/document"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/panel"
	"keyup/firmware/radiocheck"
	"keyup/hal/gpio"
	"keyup/hal/sound"
	"keyup/media/amrwb"
	"keyup/media/sample"
	"keyup/media/tone"
)

func (s site) login(user string) client.Login {
	return client.Login{Node: s.sip, User: user, Hash: func(name, domain string) string { return document.HashSecret(name, domain, secret) }}
}

func (s site) newStation(user string, groups ...string) *radiocheck.Station {
	station := must(radiocheck.NewStation(user, s.login(user), groups, s.panel, testLog(s.t)))
	s.t.Cleanup(station.Panel.Close)
	return station
}

func (s site) station(user string, groups ...string) *radiocheck.Station {
	s.t.Helper()
	return ready(s.t, s.newStation(user, groups...))
}

func (n *testNode) ownStation() *radiocheck.Station {
	n.t.Helper()
	return ready(n.t, &radiocheck.Station{Name: "vehicle", Panel: n.Panel, Board: n.Sim})
}

func lamp(t *testing.T, s *radiocheck.Station, role board.Role, want bool) {
	t.Helper()
	eventually(t, fmt.Sprintf("%s's %s lamp is lit: %v", s.Name, role, want), func() bool {
		on, _ := s.Board.Lit(role)
		return on == want
	})
}

func TestABouncingKeyAndARealRecordingReachThreeMembersWhole(t *testing.T) {
	t.Parallel()
	frames := must(amrwb.ReadFile(sample.Read(t, "audio/exoplayer-sample-wb.amr")))
	speech := radiocheck.Speech(sound.Clip{Rate: amrwb.SampleRate, Samples: amrwb.DecodeAll(frames)})
	n, tape := start(t, crew(), withPanel), filepath.Join(t.TempDir(), "medic.wav")
	medic := n.talk("medic", "fire", "--record", tape)
	medic.Says("fire: ready")

	turn := heardWhole(t, speech, n.ownStation(), n.station("chief", "fire"), n.station("engine", "fire"))

	medic.Says("floor idle")
	time.Sleep(moment)
	said := medic.Interrupt()
	if strings.Count(said, "vehicle is talking") != 1 || !strings.Contains(said, fmt.Sprintf("heard %d frames; 0 more", turn.Frames)) {
		t.Fatalf("want one burst of %d frames", turn.Frames)
	}
	taped(t, "the recording", speech, readWAV(tape))
}

func TestTheFirstWordSurvivesASlowSetUp(t *testing.T) {
	t.Parallel()
	n := start(t, crew("required: [chief]", "required-timeout: 400ms"), withPanel)
	n.logOn("chief") // and never answers
	if turn := heardWhole(t, words(time.Second), n.ownStation(), n.station("engine", "fire")); turn.Grant < 400*time.Millisecond {
		t.Fatalf("the grant came after %v, so nothing had to be kept", turn.Grant)
	}
}

func TestNothingOfOnePressIsPlayedAtTheNext(t *testing.T) {
	t.Parallel()
	n := start(t, crew(), withPanel)
	vehicle, engine := n.ownStation(), n.station("engine", "fire")
	heardWhole(t, words(time.Second), vehicle, engine)
	vehicle.Board.Say(radiocheck.Phrase().Samples) // with the key up
	time.Sleep(moment)
	vehicle.Board.Say(nil)
	time.Sleep(moment)
	turn := must(vehicle.Talk(t.Context(), sound.Clip{Rate: sound.SimRate, Samples: make([]int16, sound.SimRate/2)}, engine))
	if loudest := slices.Max(turn.Heard[0].Sound.Samples); loudest > 100 || turn.Heard[0].Frames < 25 {
		t.Fatalf("a silent press played %d frames, as loud as %d", turn.Heard[0].Frames, loudest)
	}
}

func TestLampsAndTonesFollowTheFloor(t *testing.T) {
	t.Parallel()
	n := start(t, crew(), withPanel)
	vehicle := n.ownStation()
	lamp(t, vehicle, board.FaultLamp, false)
	sounds(t, vehicle, func() { vehicle.Board.Tap(board.PTT) }, tone.RefusalPitch) // nobody is there to hear it

	engine, chief := n.station("engine", "fire"), n.station("chief", "fire")
	press := func(s *radiocheck.Station, down bool) func() { return func() { s.Board.Hold(board.PTT, down) } }
	sounds(t, vehicle, press(vehicle, true), tone.PermitPitch)
	lamp(t, vehicle, board.TransmitLamp, true)
	lamp(t, engine, board.ReceiveLamp, true)

	sounds(t, engine, press(engine, true), tone.QueuedPitch)
	sounds(t, engine, press(vehicle, false), tone.PermitPitch)
	lamp(t, vehicle, board.TransmitLamp, false)
	lamp(t, engine, board.ReceiveLamp, false)

	sounds(t, engine, press(chief, true), tone.RefusalPitch) // pre-empted
	lamp(t, engine, board.TransmitLamp, false)
	lamp(t, chief, board.TransmitLamp, true)
}

func TestTheGroupKeyMovesSpeechToTheNextGroup(t *testing.T) {
	t.Parallel()
	n := start(t, crew(), withPanel)
	vehicle, onFire, onStaging := n.ownStation(), n.station("engine", "fire"), n.station("medic", "staging")
	sounds(t, vehicle, func() { vehicle.Board.Tap(board.GroupKey) }, tone.GroupPitch)
	heardWhole(t, words(time.Second), ready(t, vehicle), onStaging)
	heardWhole(t, words(time.Second), onStaging, vehicle)
	if got := onFire.Panel.Status().Reception.Played; got != 0 {
		t.Fatalf("the other group heard %d frames", got)
	}
}

func TestAfterTheTalkLimitAJammedKeyIsReportedAndAFreshPressWorks(t *testing.T) {
	t.Parallel()
	n := start(t, crew("talk-limit: 1s"), withPanel)
	vehicle, engine := n.ownStation(), n.station("engine", "fire")
	sounds(t, vehicle, func() {
		vehicle.Board.Hold(board.PTT, true)
		lamp(t, vehicle, board.FaultLamp, true)
	}, tone.PermitPitch, tone.RefusalPitch) // and no second grant in all that time
	if s := n.Health().Panel; s.Keys[board.PTT] != gpio.Down || !strings.Contains(s.Faults[0], "ptt key is jammed") {
		t.Fatalf("health says %+v", s)
	}
	vehicle.Board.Hold(board.PTT, false)
	lamp(t, vehicle, board.FaultLamp, false)
	heardWhole(t, words(600*time.Millisecond), vehicle, engine)
}

func TestAKeyHeldAtTheStartMustBeReleasedFirst(t *testing.T) {
	n := start(t, crew())
	engine := n.station("engine", "fire")
	hardware := must(must(board.Load("sim")).Open())
	hardware.Sim.Hold(board.PTT, true)
	vehicle := &radiocheck.Station{Name: "vehicle", Panel: panel.Start(hardware, testLog(t)), Board: hardware.Sim}
	defer vehicle.Panel.Close()
	if err := vehicle.Panel.Assign(n.login("vehicle"), []string{"fire"}, n.panel); err != nil {
		t.Fatal(err)
	}
	sounds(t, vehicle, func() { ready(t, vehicle) })
	if lamp(t, vehicle, board.FaultLamp, true); n.Health().Calls != 0 {
		t.Fatal("the held key started a call")
	}
	vehicle.Board.Hold(board.PTT, false)
	lamp(t, vehicle, board.FaultLamp, false)
	heardWhole(t, words(time.Second), vehicle, engine)
}

func TestOutputsGoIdleWhenTheNodeStopsMidSpeech(t *testing.T) {
	n := start(t, crew(), withPanel)
	vehicle, engine := n.ownStation(), n.station("engine", "fire")
	vehicle.Board.Hold(board.PTT, true)
	lamp(t, vehicle, board.TransmitLamp, true)
	n.Close()
	for _, role := range []board.Role{board.TransmitLamp, board.ReceiveLamp, board.FaultLamp} {
		if on, _ := vehicle.Board.Lit(role); on {
			t.Errorf("the %s lamp stayed on", role)
		}
	}
	lamp(t, engine, board.ReceiveLamp, false)
}

func TestWithoutItsSoundCardThePanelShowsAFaultAndRecovers(t *testing.T) {
	t.Parallel()
	n := start(t, crew(), withPanel)
	vehicle, engine := n.ownStation(), n.station("engine", "fire")
	vehicle.Board.Plug(false)
	eventually(t, "both directions fail", func() bool { return len(vehicle.Panel.Status().Faults) == 2 })
	lamp(t, vehicle, board.FaultLamp, true)
	if vehicle.Board.Tap(board.PTT); vehicle.Panel.Status().Sent != 0 || n.Health().Calls > 1 { // its chat
		t.Fatal("a panel without a microphone took the floor")
	}
	vehicle.Board.Plug(true)
	lamp(t, vehicle, board.FaultLamp, false)
	heardWhole(t, words(time.Second), vehicle, engine)
}

func TestPanelsComeBackByThemselvesAfterTheNodeIsKilled(t *testing.T) {
	t.Parallel()
	n := runPlan(t, crew())
	stations := []*radiocheck.Station{n.station("engine", "fire"), n.station("ladder", "fire"), n.station("chief", "staging"), n.station("medic", "staging")}
	n.Kill()
	for _, s := range stations {
		lamp(t, s, board.FaultLamp, true)
	}
	time.Sleep(time.Second) // for attempts to fail
	n.restart()
	for _, s := range stations {
		lamp(t, ready(t, s), board.FaultLamp, false)
	}
	heardWhole(t, words(time.Second), stations[0], stations[1])
	heardWhole(t, words(time.Second), stations[2], stations[3])
}

func TestANodeThatFallsSilentIsNoticedAndAPressIsRefused(t *testing.T) {
	t.Parallel()
	n := runPlan(t, crew())
	engine := n.station("engine", "staging")
	n.Signal(syscall.SIGSTOP) // its connections stay open
	lamp(t, engine, board.FaultLamp, true)
	sounds(t, engine, func() { engine.Board.Tap(board.PTT) }, tone.RefusalPitch)
	n.Signal(syscall.SIGCONT)
	lamp(t, ready(t, engine), board.FaultLamp, false)
}

// The server here is a script, so this is the client against literal text.
func TestTheClientAgainstAScriptedServer(t *testing.T) {
	t.Parallel()
	server := site{t: t}.handset("mcptt")
	s := site{t: t, sip: handset.Addr(server.SIP), panel: document.PanelSettings{OnDemand: true}}
	engine := s.newStation("engine", "fire")
	server.Respond(server.Expect("REGISTER"), 401, `WWW-Authenticate: Digest realm="test.example", nonce="abc"`)
	// MD5(MD5(engine:test.example:secret):abc:MD5(REGISTER:sip:test.example)), by md5sum.
	server.Respond(holds(t, server.Expect("REGISTER"), `response="e0bf924ffcf4ed4654fe8a2a9aa982d0"`, handset.Tags), 200)
	server.Respond(holds(t, server.Expect("SUBSCRIBE"), "Event: xcap-diff", "org.3gpp.MCPTT-GKTP/global/byGroupID/sip:fire@test.example/"), 489)
	server.Respond(holds(t, server.Expect("PUBLISH"), "Event: poc-settings", "<answer-mode>automatic<"), 200)
	server.Respond(holds(t, server.Expect("SUBSCRIBE"), "Event: presence", "Expires: 4294967295"), 489)
	server.Respond(holds(t, server.Expect("PUBLISH"), `group="sip:fire@test.example"`), 200)
	server.Respond(holds(t, server.Expect("INVITE"), "<session-type>chat<"), 404, `Warning: 399 other "117 in other words"`)
	server.Expect("ACK")

	ready(t, engine).Board.Hold(board.PTT, true)
	invite := holds(t, server.Expect("INVITE"), "INVITE sip:mcptt@test.example ", "<session-type>prearranged<", "mc_implicit_request",
		"Accept-Contact: *;+g.3gpp.mcptt;require;explicit", "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt")
	sample.Validate(t, "load-mcpttinfo.xsd", []byte(invite.XML("mcpttinfo")))
	server.PayloadType = 97
	server.Accept(invite) // without taking up the implicit request
	server.Signalled(handset.Request)
	server.Signal(handset.Granted|16, "0102001e")
	if got := server.Signalled(handset.Ack); got != "\x0a\x02\x00\x00\x0c\x02\x01\x00" {
		t.Fatalf("the acknowledgement has the fields %x", got)
	}
	if got := handset.Receive(server.Audio, handset.Patience); len(got) != 74 || got[1] != 0x80|97 || got[12] != 0xf0 || got[13] != 0x44 {
		t.Fatalf("the first packet is %x", got)
	}
	engine.Board.Hold(board.PTT, false)
	server.Signalled(handset.Release)
	server.Signal(handset.Idle, "08020001")

	for range 5 { // speech that overtakes its Floor Taken
		server.Speak(0x55)
	}
	eventually(t, "all five frames are played", func() bool { return engine.Panel.Status().Reception.Played == 5 })
}
