package e2e

import (
	"fmt"
	"net"
	"net/url"
	"strings"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/e2e/rig"
	"keyup/media/transcode"
)

func (s site) page(user string) *rig.Page {
	s.t.Helper()
	p := s.visitor(user).OpenPage()
	p.Send(`{"type":"select","group":"fire"}`)
	p.Shows(`"selected":"fire"`)
	onBoard(s.t, s.visitor("chief"), `{"id":"`+user+`"}`)
	return p
}

func TestPagesAndAPanelHearEachOtherFromTheFirstWordToTheLast(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	medic, engine, ladder, speech := n.page("medic"), n.page("engine"), n.station("ladder", "fire"), words(time.Second)
	stop := ladder.Board.Record(time.Now())
	medic.Send(`{"type":"press","press":1}`)
	medic.Say(speech) // without waiting for the call
	engine.Shows(`{"id":"fire","talker":{"id":"medic"}}`)
	medic.Send(`{"type":"release"}`)
	medic.Shows(`"key":{"press":1,"floor":"idle"}`)
	time.Sleep(moment)
	alike(t, "the panel", speech, stop())
	alike(t, "the other page", speech, engine.Heard())
	if medic.Packets() > 0 {
		t.Error("the talker heard itself")
	}

	engine.Send(`{"type":"mute","group":"fire","muted":true}`)
	before := engine.Packets()
	turn := heardWhole(t, speech, ladder)
	eventually(t, "the page has every frame", func() bool { return medic.Packets() >= turn.Frames })
	if alike(t, "the page", speech, medic.Heard()); engine.Packets() != before {
		t.Error("a muted group was heard")
	}
}

func TestAPageQueuesAndIsPreEmptedLikeAnyOther(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	medic, ladder, chief := n.page("medic"), n.station("ladder", "fire"), n.station("chief", "fire")
	ladder.Board.Hold(board.PTT, true)
	lamp(t, ladder, board.TransmitLamp, true)
	medic.Send(`{"type":"press","press":1}`)
	medic.Shows(`"key":{"press":1,"floor":"queued","place":1}`)
	medic.Send(`{"type":"hold"}`)
	ladder.Board.Hold(board.PTT, false)
	medic.Shows(`"floor":"granted"`)
	medic.Send(`{"type":"hold"}`)
	chief.Board.Hold(board.PTT, true)
	medic.Shows(`"floor":"refused","why":"someone with a higher priority`)
	lamp(t, chief, board.TransmitLamp, true)
}

func TestAPageThatFallsSilentOrDropsLosesTheFloor(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	ladder := n.station("ladder", "fire")
	for name, fail := range map[string]func(*rig.Page){"silent": func(*rig.Page) {}, "frozen": (*rig.Page).Freeze, "dropped": (*rig.Page).Drop} {
		t.Log(name)
		p := n.page("medic")
		p.Send(`{"type":"press","press":1}`)
		lamp(t, ladder, board.ReceiveLamp, true)
		fail(p)
		if lamp(t, ladder, board.ReceiveLamp, false); name == "silent" {
			p.Shows("the link to the node was lost")
		}
	}
}

func TestAPagesEmergencyStandsWhenThePageHasGone(t *testing.T) {
	t.Parallel()
	n := start(t, crew(), withPanel)
	vehicle, chief, medic, engine := n.ownStation(), n.visitor("chief"), n.visitor("medic").OpenSocket(), n.page("engine")
	medic.Send(`{"type":"select","group":"fire"}`)
	medic.Send(`{"type":"position","latitude":45,"longitude":-90}`)
	medic.Send(`{"type":"emergency"}`) // before it has logged on, and with no sound
	lamp(t, vehicle, board.AlarmLamp, true)
	medic.Shows(`"position":{"latitude":45`)
	medic.Drop()
	engine.Shows(`"own":false`)
	engine.Send(`{"type":"cancel"}`)
	chief.Gets(204, "POST "+alarmOf(t, chief, "emergency", "medic")+"/acknowledge", "")

	medic = n.page("medic")
	medic.Shows(`"acknowledged_by":{"id":"chief"},"own":true`)
	medic.Send(`{"type":"cancel"}`)
	medic.Shows(`"alarms":[]`)
	lamp(t, vehicle, board.AlarmLamp, false)
}

func TestAPageIsToldWhatIsWrongWithIt(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	medic := n.visitor("medic")
	p := medic.OpenSocket()
	p.Send(`{"type":"from a later page"}`)
	p.Send(`{"type":"select","group":"nothing"}`)
	p.Send(`{"type":"press","press":7}`)
	p.Shows(`"key":{"press":7,"floor":"refused","why":"there is no sound link to the node"}`)
	for message, status := range map[string]int{"{": 1007, `"` + strings.Repeat("a", 32<<10) + `"`: 1009} {
		bad := n.visitor("engine").OpenSocket()
		if bad.Send(message); int(bad.Closed().Code) != status {
			t.Errorf("%.10s closed the socket with %v", message, bad.Closed())
		}
	}
	for range 3 {
		medic.OpenSocket().Shows(`"online":true`)
	}
	if how := medic.OpenSocket().Closed(); how.Code != 4002 || !strings.Contains(how.Reason, "close one") {
		t.Errorf("a fifth page was closed with %v", how)
	}
}

// The stalled console's board is large and keeps changing, so that its socket is soon full.
func TestAStalledPageAndAStalledConsoleCostNobodyAFrame(t *testing.T) {
	planText := crew("record: true")
	for i := range 190 {
		planText = strings.Replace(planText, "groups:\n", fmt.Sprintf("groups:\n  - {id: g%d, name: %s, members: [visitor]}\n", i, strings.Repeat("<", 100)), 1)
	}
	n := start(t, planText)
	chief := n.visitor("chief")
	stalled := must(net.DialTCP("tcp", nil, net.TCPAddrFromAddrPort(n.http)))
	defer stalled.Close()
	_ = stalled.SetReadBuffer(1)
	fmt.Fprintf(stalled, "GET /api/events HTTP/1.1\r\nHost: keyup\r\nCookie: %v\r\n\r\n", chief.Client.Jar.Cookies(&url.URL{Scheme: "http", Host: n.http.String()})[0])
	n.page("chief").Freeze()
	medic, engine, ladder, frames := n.page("medic"), n.station("engine", "fire"), n.station("ladder", "fire"), 0
	for range 50 {
		n.visitor("visitor") // an entry in the log, and so a new board
		time.Sleep(100 * time.Millisecond)
	}
	for range 3 {
		frames += heardWhole(t, words(time.Second), engine, ladder).Frames + transcode.Hush
	}
	eventually(t, "the live page has every frame", func() bool { return medic.Packets() >= frames }) // a stall of the host adds some
	medic.Send(`{"type":"emergency"}`)
	alarmOf(t, chief, "emergency", "medic")
}
