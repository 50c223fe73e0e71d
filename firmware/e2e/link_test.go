package e2e

import (
	"crypto/tls"
	"fmt"
	"strings"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/server/link"
)

// withGuest makes a peer's user a member of "fire".
func withGuest(planText, id string) string {
	return strings.Replace(planText, "{id: fire, members: [", fmt.Sprintf("{id: fire, members: [%q, ", id), 1)
}

// visiting logs a user on, and affiliates to a peer's group alone.
func (s site) visiting(user, group string) *handset.Handset {
	s.t.Helper()
	h := s.logOn(user)
	h.Ask("SUBSCRIBE", "mcptt", "Event: presence")
	expect(s.t, h.Affiliate(group), "200")
	affiliated(h, group, true)
	return h
}

func affiliated(h *handset.Handset, group string, want bool) {
	for is := !want; is != want; {
		is = strings.Contains(h.Expect("NOTIFY").Text, `group="`+group+`"`)
	}
}

func withGuests(t *testing.T, policy string) convoy {
	t.Helper()
	return newConvoy(t, policy, withGuest(vehicle("a"), "sip:medic@b.example"), vehicle("b"))
}

func TestAUserAffiliatesToCallsAndIsCalledByAnotherNodesGroup(t *testing.T) {
	t.Parallel()
	v := withGuests(t, sharesAll)
	engine, medic := v.a.logOn("engine"), v.b.visiting("medic", v.a.id("fire"))
	medic.OctetAligned = false
	onBoard(t, v.a.visitor("chief"), `{"id":"sip:medic@b.example","name":"medic (b.example)"}`)

	invite := engine.Call("prearranged", "fire", implicit)
	invitation := holds(t, medic.Answer(), handset.URI("mcptt-calling-group-id", v.a.id("fire")), handset.URI("mcptt-calling-user-id", v.a.id("engine")))
	engine.Final(invite)
	toldOf(medic, engine)
	carries(engine, 1, medic)
	releases(engine, medic)
	takesTurn(medic, 2, engine)
	medic.Leave(invitation)
	engine.Expect("BYE")
	v.a.calls(0)

	invite = medic.Call("prearranged", v.a.id("fire"), implicit)
	holds(t, engine.Answer(), handset.URI("mcptt-calling-user-id", v.b.id("medic")))
	expect(t, medic.Final(invite), "200", "mc_granted")
	carries(medic, 3, engine)

	v.connect(false)
	medic.Expect("BYE")
	engine.Expect("BYE")
	affiliated(medic, v.a.id("fire"), false)
	refused(t, medic, "prearranged", v.a.id("fire"), "503", "there is no link to a.example")
	v.connect(true)
	affiliated(medic, v.a.id("fire"), true)
}

func TestAUserRaisesAnEmergencyInAnotherNodesGroup(t *testing.T) {
	t.Parallel()
	v := withGuests(t, sharesAll)
	fire, chief := v.a.id("fire"), v.a.visitor("chief")
	engine, medic := v.a.logOn("engine"), v.b.visiting("medic", fire)
	invite := engine.Call("prearranged", "fire", implicit)
	invitation := medic.Answer()
	ok := engine.Final(invite)
	expect(t, upgrade(medic, invitation, emergencyOn+alertOn, urgent), "200", emergencyOn)
	holds(t, engine.Answer(), emergencyOn, alertOn, v.b.id("medic"))
	message(medic, handset.Flag("alert-ind-rcvd", true))
	medic.Signalled(handset.Granted)
	carries(medic, 1, engine)
	alarmOf(t, chief, "emergency", v.b.id("medic"))
	expect(t, upgrade(medic, invitation, emergencyOff+alertOff), "200", emergencyOff)
	holds(t, engine.Answer(), emergencyOff)
	v.a.calms()

	expect(t, upgrade(engine, ok, emergencyOn+alertOn), "200")
	holds(t, medic.Answer(), emergencyOn, v.a.id("engine"))
	holds(t, message(medic, v.a.id("engine")), alertOn)
	v.connect(false)
	chief.Gets(204, "POST "+alarmOf(t, chief, "emergency", "engine")+"/cancel", "")
	getsNo(t, medic, "MESSAGE") // nobody has told its node that it is over
	v.connect(true)
	told := medic.Expect("MESSAGE").Text + medic.Expect("MESSAGE").Text
	has(t, told, alertOff, emergencyOff)
}

func TestAPanelWorksAGroupOfAnotherNode(t *testing.T) {
	t.Parallel()
	v := withGuests(t, sharesAll)
	v.b.panel.Hold = hold
	engine, medic := v.a.station(v.a.id("engine"), "fire"), v.b.station(v.b.id("medic"), v.a.id("fire"))
	heardWhole(t, words(time.Second), medic, engine)
	heardWhole(t, words(time.Second), engine, medic)
	raise(medic, board.EmergencyKey)
	lamp(t, engine, board.AlarmLamp, true)
	cancel(medic)
	v.a.calms()
}

func TestAPrivateCallCrossesALink(t *testing.T) {
	t.Parallel()
	v := twoVehicles(t)
	engine, ladder := v.a.logOn("engine"), v.b.reachable("ladder", "manual")
	invite := callUser(engine, engine.SDP(implicit), v.b.id("ladder"))
	invitation := holds(t, ladder.Expect("INVITE"), "<session-type>private<", handset.URI("mcptt-calling-user-id", v.a.id("engine")), "Answer-Mode: Manual")
	ladder.Respond(invitation, 180)
	engine.Provisional(invite, 180)
	ladder.Accept(invitation)
	expect(t, engine.Final(invite), "200", "mc_granted")
	carries(engine, 1, ladder)
	releases(engine, ladder)
	takesTurn(ladder, 2, engine)
	ladder.Leave(invitation)
	engine.Expect("BYE")

	invite = callUser(engine, withoutFloor(engine.SDP("")), v.b.id("ladder"))
	invitation = ladder.Expect("INVITE")
	ladder.Learn(invitation)
	ladder.Respond(invitation, 200, withoutFloor(ladder.SDP("")))
	ok := expect(t, engine.Final(invite), "200")
	carries(engine, 3, ladder)
	carries(ladder, 4, engine)
	engine.Leave(ok)
	ladder.Expect("BYE")

	expect(t, engine.Final(callUser(engine, engine.SDP(""), v.b.id("medic"))), "404")
	logged(t, v.b.visitor("chief"), `sip:engine@a.example\),ladder,Call started`)
}

func TestPolicySaysWhatAPeerMayUse(t *testing.T) {
	t.Parallel()
	v := withGuests(t, "groups: [staging], private-calls: false")
	medic := v.b.logOn("medic")
	refused(t, medic, "prearranged", v.a.id("fire"), "403 180")
	refused(t, medic, "chat", v.a.id("staging"), "403 116")
	refused(t, medic, "prearranged", v.a.id("water"), "404 113")
	expect(t, medic.Ask("MESSAGE", "mcptt", about(medic, v.a.id("fire"), alertOn)), "403 180")
	expect(t, medic.Final(callUser(medic, medic.SDP(""), v.a.id("engine"))), "403 179")
	medic.Affiliate(v.a.id("fire"))
	refused(t, v.a.logOn("engine"), "prearranged", "fire", "480") // so medic is not affiliated
	shows(t, v.b.visitor("chief"), "/api/links", `"groups":[{"id":"sip:staging@a.example"}]`)

	v.b.replan(vehicle("b") + "peers:" + v.a.asPeer(v.a.sip, sharesAll))
	expect(t, medic.Final(callUser(medic, medic.SDP(""), v.a.id("engine"))), "403 180")
}

func TestAnUnknownPeerIsRefused(t *testing.T) {
	v := twoVehicles(t)
	impostor := start(t, vehicle("b"))
	impostor.replan(vehicle("b") + "peers:" + v.a.asPeer(v.a.sip, sharesAll))
	shows(t, impostor.visitor("chief"), "/api/links", `"up":false,"problem":"it has not accepted this node's key"`)
	if h := v.a.Health(); h.Dropped.UnknownPeer == 0 || !h.Peers[0].Up {
		t.Fatalf("its health is %+v", h)
	}
	refused(t, impostor.logOn("medic"), "prearranged", v.a.id("fire"), "503")

	wary := start(t, vehicle("c"))
	wary.replan(vehicle("c") + "peers:" + v.b.asPeer(impostor.sip, sharesAll))
	shows(t, wary.visitor("chief"), "/api/links", `"up":false,"problem":"its key is not the one in the plan"`)

	for name, certificates := range map[string][]tls.Certificate{"none": nil, "its own": {*must(link.NewKey().Certificate("b.example"))}} {
		conn := must(tls.Dial("tcp", v.a.sip.String(), &tls.Config{InsecureSkipVerify: true, Certificates: certificates, NextProtos: []string{link.Protocol}}))
		_, _ = conn.Write([]byte("\r\n"))
		if _, err := conn.Read(make([]byte, 1)); err == nil || !strings.Contains(err.Error(), "certificate") {
			t.Errorf("with %s for a certificate: %v", name, err)
		}
		_ = conn.Close()
	}

	plain := v.b.handset("mcptt") // which says all the right things, over no link
	plain = handset.New(t, v.a.sip, plain.User, plain.Domain)
	expect(t, plain.Final(plain.Invite(v.a.id("mcptt"), "P-Asserted-Identity: <sip:mcptt@b.example>", plain.SDP(""),
		about(plain, v.a.id("fire"), handset.URI("mcptt-calling-user-id", v.b.id("medic"))))), "404 141")
}
