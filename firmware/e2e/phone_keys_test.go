package e2e

import (
	"slices"
	"strings"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/incident"
	"keyup/firmware/radiocheck"
	"keyup/media/amrwb"
	"keyup/media/tone"
)

func TestADeskPhoneWaitsItsTurnAndYieldsToPriority(t *testing.T) {
	t.Parallel()
	n := start(t, deskPlan())
	engine, chief, d := n.station("engine", "fire"), n.station("chief", "fire"), n.desk().dial("100", deskPCMU)
	engine.Board.Hold(board.PTT, true)
	deskTalker(t, chief, "engine")
	d.press("*")
	d.sounds(tone.QueuedPitch)
	engine.Board.Hold(board.PTT, false)
	d.sounds(tone.PermitPitch)
	deskTalker(t, chief, "medic")

	chief.Board.Hold(board.PTT, true)
	d.sounds(tone.RefusalPitch)
	deskTalker(t, engine, "chief")
	d.press("*") // which asks anew, and does not release
	d.sounds(tone.QueuedPitch)
	d.press("#") // and this gives up the place
	chief.Board.Hold(board.PTT, false)
	deskTalker(t, engine, "")
	if time.Sleep(moment); engine.Panel.Status().Talker != "" {
		t.Fatal("the phone has kept its place in the queue")
	}

	d.takesFloor(engine)
	expect(t, d.Leave(d.ok), "200")
	deskTalker(t, engine, "")
}

func TestADeskPhonesKeysCountOnceAndOnlyFromThePhone(t *testing.T) {
	t.Parallel()
	n := start(t, deskPlan())
	engine, d := n.station("engine", "fire"), n.desk().dial("100", deskPCMU)
	node, _ := d.Peer()
	stays := func(talker string) {
		t.Helper()
		if time.Sleep(moment); engine.Panel.Status().Talker != talker {
			t.Fatalf("%q talks, want %q", engine.Panel.Status().Talker, talker)
		}
	}
	const endOfStar = "\x80\x65\x70\x00\x00\x00\x10\x00\xde\x5c\x00\x01" + "\x0a\x8a\x03\x20"
	must(d.Floor.WriteToUDPAddrPort([]byte(endOfStar), node)) // another port
	for cut := range len(endOfStar) {
		must(d.Audio.WriteToUDPAddrPort([]byte(endOfStar[:cut]), node))
	}
	stays("")
	for range 4 { // with all reports lost but the last, which is repeated
		must(d.Audio.WriteToUDPAddrPort([]byte(endOfStar), node))
		deskTalker(t, engine, "medic")
		stays("medic")
	}
}

func TestTheGroupDoesNotHearTheToneOfADeskPhonesKey(t *testing.T) {
	t.Parallel()
	n := start(t, deskPlan())
	engine, d := n.station("engine", "fire"), n.desk().dial("100", deskPCMU)
	d.takesFloor(engine)
	beep := func(report ...byte) []int {
		return tones(engine, func() {
			d.mu.Lock()
			for i, samples := 0, tone.Beeps(1, tone.GroupPitch, 100); i < 5; i++ {
				var frame amrwb.PCM
				samples, d.timestamp = tone.Mix(&frame, samples), d.timestamp+d.step
				if d.send(d.speech, d.timestamp, d.encoder.Encode(&frame)...); i == 1 && report != nil { // the report lags
					d.send(d.keys, d.timestamp, report...)
				}
			}
			d.mu.Unlock()
			time.Sleep(moment)
		})
	}
	if with, without := beep(5, 0x0a, 0, 160), beep(); len(with) != 0 || !slices.Contains(without, tone.GroupPitch) {
		t.Fatalf("the group heard %v Hz with a key, and %v Hz without", with, without)
	}
}

func TestAReceiveOnlyDeskPhoneIsRefusedTheFloor(t *testing.T) {
	t.Parallel()
	n := start(t, deskPlan("receive-only: [medic]"))
	engine, d := n.station("engine", "fire"), n.desk().dial("100", deskPCMU)
	d.press("*")
	d.sounds(tone.RefusalPitch)
	if d.say(words(moment)); engine.Panel.Status().Reception.Played != 0 {
		t.Fatal("the phone was heard")
	}
}

func TestADeskPhoneRaisesAndCancelsAnEmergency(t *testing.T) {
	t.Parallel()
	n, medic := start(t, deskPlan()), incident.Party{ID: "medic"}
	chief, engine, d := n.station("chief", "fire"), n.station("engine", "fire"), n.desk().dial("100", deskPCMU)
	alarm := func(s *radiocheck.Station) string { return strings.Join(s.Panel.Status().Emergencies, "\n") }
	chief.Board.Hold(board.PTT, true)
	deskTalker(t, engine, "chief")
	d.press("99199")
	if time.Sleep(moment); alarm(engine) != "" {
		t.Fatal(alarm(engine))
	}
	d.press("1999")
	d.sounds(tone.AlarmPitch)
	eventually(t, "the alarm names the phone's user", func() bool { return strings.Contains(alarm(engine), "fire: EMERGENCY of medic; ALERT from medic") })
	d.takesFloor(engine)
	lamp(t, chief, board.TransmitLamp, false)
	n.deskLogged(incident.Emergency, medic, "fire")
	n.deskLogged(incident.Alert, medic, "fire")

	expect(t, d.Leave(d.ok), "200") // which cancels nothing
	n.deskAlone(3)
	d.dial("100", deskPCMU).sounds(tone.AlarmPitch)
	lamp(t, engine, board.AlarmLamp, true)
	d.press("000")
	d.sounds(tone.GroupPitch)
	lamp(t, engine, board.AlarmLamp, false)
	n.deskLogged(incident.Normal, medic, "fire")
	n.deskLogged(incident.AlertCancelled, medic, "fire")
}

func TestADeskPhoneInAGroupTakesAPrivateCall(t *testing.T) {
	t.Parallel()
	n := start(t, deskPlan())
	chief, d := n.logOn("chief"), n.desk().dial("100", deskPCMU)
	invite := callUser(chief, chief.SDP("mc_queueing"), "medic", "Answer-Mode: Manual")
	d.sounds(tone.PrivatePitch)
	if !chief.Pending(invite, moment) {
		t.Fatal("the call did not ring")
	}
	d.press("*")
	expect(t, chief.Final(invite), "200")
	if taken := chief.Signalled(handset.Taken); !strings.Contains(taken, "sip:medic@test.example") {
		t.Fatalf("Floor Taken has %q", taken)
	}
	d.press("#")
	chief.Signalled(handset.Idle)
	getsNo(t, chief, "BYE")
	d.press("#")
	chief.Expect("BYE")
	getsNo(t, d.Handset, "BYE")
}

func TestAMaydayCutsADeskPhoneOffAndIsHeardThere(t *testing.T) {
	t.Parallel()
	n := start(t, strings.Replace(deskPlan(), "medic, secret: secret, priority: 10", "medic, secret: secret, priority: 200", 1))
	n.panel.Hold = hold
	engine, d := n.station("engine", "fire"), n.desk().dial("100", deskPCMU)
	d.takesFloor(engine)
	raise(engine, board.EmergencyKey)
	lamp(t, engine, board.TransmitLamp, true)
	time.Sleep(3 * moment)
	tape, _ := d.take()
	if got := pitchesIn(tape); !slices.Contains(got, tone.AlarmPitch) || !slices.Contains(got, tone.RefusalPitch) {
		t.Fatalf("the phone sounded %v Hz", got)
	}
	d.hearsHolder(engine)

	d.press("*") // a fresh press, which no priority puts before a Mayday
	d.sounds(tone.QueuedPitch)
	d.press("000") // nor is the emergency the phone's to cancel
	d.sounds(tone.RefusalPitch)
	lamp(t, engine, board.TransmitLamp, true)
	lamp(t, engine, board.AlarmLamp, true)
}
