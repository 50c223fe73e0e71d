package e2e

import (
	"strings"
	"testing"

	"keyup/firmware/e2e/handset"
	"keyup/media/sample"
)

const twoGroups = `
domain: test.example
users:
  - {id: chief, secret: secret, role: commander, priority: 90}
  - {id: engine, secret: secret}
  - {id: ladder, secret: secret}
  - {id: medic, secret: secret}
  - {id: nurse, secret: secret}
groups:
  - {id: fire, members: [engine, ladder]}
  - {id: aid, members: [medic, nurse]}
  - {id: staging, type: chat, members: [nurse]}
  - {id: spare, preconfigured: true, members: [chief], talk-limit: 7s}
`

func TestAPatchOnOneNodeIsOneCall(t *testing.T) {
	t.Parallel()
	n := start(t, twoGroups)
	chief, engine, ladder, medic := n.visitor("chief"), n.logOn("engine"), n.logOn("ladder"), n.logOn("medic")
	id := patch(chief, "fire", "aid")
	onBoard(t, chief, `"patch":"`+id+`"`, `"groups":[{"id":"fire"},{"id":"aid"}],"apart":[]`)

	invite := engine.Call("prearranged", "fire", implicit)
	ladder.Answer()
	invitation := holds(t, medic.Answer(), handset.URI("mcptt-calling-group-id", n.id(id)), handset.URI("associated-group-id", n.id("aid")), `"148 `, ";isfocus")
	expect(t, engine.Final(invite), "200 148")
	if granted := engine.Signalled(handset.Granted); !strings.HasSuffix(granted, temporaryBit) {
		t.Errorf("the grant has the fields %x", granted)
	}
	toldOf(medic, engine)
	carries(engine, 1, ladder, medic)
	medic.Signal(handset.Request, "")
	medic.Signalled(handset.QueueInfo)
	engine.Signal(handset.Release, "")
	medic.Signalled(handset.Granted)
	toldOf(engine, medic)
	carries(medic, 2, engine, ladder)
	releases(medic, engine)

	chief.Gets(204, "DELETE /api/patches/"+id, "")
	medic.Expect("BYE") // who is alone now
	takesTurn(ladder, 3, engine)
	silent(t, medic)
	n.calls(1)
	sample.Validate(t, "load-mcpttinfo.xsd", []byte(invitation.XML("mcpttinfo")))
}

func TestATemporaryGroupIsCalledByItsOwnIdentity(t *testing.T) {
	t.Parallel()
	n := start(t, twoGroups)
	id := patch(n.visitor("chief"), "fire", "aid")
	engine, medic := n.logOn("engine"), n.logOn("medic")
	refused(t, n.logOn("chief"), "prearranged", id, "403 116")
	invite := engine.Invite("mcptt", engine.SDP(implicit), about(engine, id, "<session-type>prearranged</session-type><associated-group-id>"+n.id("fire")+"</associated-group-id>"))
	medic.Answer()
	ok := expect(t, engine.Final(invite), "200 148")
	engine.Signalled(handset.Granted)
	carries(engine, 1, medic)
	engine.Leave(ok)
	medic.Expect("BYE")
	n.calls(0)
}

// A pair is a call on one node's "fire".
type pair struct {
	engine, ladder *handset.Handset
	dialog         *handset.Message // engine's
}

func (s site) pair() pair {
	p := pair{engine: s.logOn("engine"), ladder: s.logOn("ladder")}
	p.dialog = call(s.t, p.engine, p.ladder)
	return p
}

func TestLiveCallsAreMergedWithTheirTalkerAndSplitAgain(t *testing.T) {
	t.Parallel()
	v := newConvoy(t, sharesAll, vehicle("a"), vehicle("b"), vehicle("c"))
	a, b, c := v.a.pair(), v.b.pair(), v.c.pair()
	releases(a.engine, a.ladder)
	releases(c.engine, c.ladder)
	chief := v.a.visitor("chief")
	id := patch(chief, "fire", v.b.id("fire"), v.c.id("fire"))

	toldOf(a.ladder, b.engine) // who has never stopped
	toldOf(c.ladder, b.engine)
	carries(b.engine, 1, a.engine, a.ladder, b.ladder, c.engine, c.ladder)
	c.ladder.Signal(handset.Request, "")
	c.ladder.Signalled(handset.QueueInfo)
	c.ladder.Speak(2)
	b.engine.Signal(handset.Release, "")
	c.ladder.Signalled(handset.Granted)
	toldOf(b.ladder, c.ladder)
	carries(c.ladder, 3, a.engine, a.ladder, b.engine, b.ladder, c.engine)
	onBoard(t, chief, `"talkers":[{"id":"sip:ladder@c.example"`)

	a.ladder.Signal(handset.Request, "")
	a.ladder.Signalled(handset.QueueInfo)
	v.b.visitor("chief").Gets(204, "DELETE /api/patches/"+v.a.id(id), "") // b leaves
	b.engine.Signalled(handset.Idle)
	takesTurn(b.engine, 4, b.ladder)
	carries(c.ladder, 5, a.engine, a.ladder, c.engine)

	chief.Gets(204, "DELETE /api/patches/"+id, "")
	a.ladder.Signalled(handset.Granted) // from its own queue
	carries(a.ladder, 6, a.engine)
	carries(c.ladder, 7, c.engine)
	silent(t, a.engine)
	for _, n := range v.nodes {
		onBoard(t, n.visitor("chief"), `"patches":[]`)
		n.calls(1)
	}
}

func TestOfTwoTalkersAtAMergeOneIsLeft(t *testing.T) {
	t.Parallel()
	v := twoVehicles(t)
	a, b := v.a.pair(), v.b.pair()
	patch(v.a.visitor("chief"), "fire", v.b.id("fire"))
	winner, loser := a, b
	eventually(t, "one is revoked", func() bool {
		winner, loser = loser, winner
		got := handset.Receive(loser.engine.Floor, moment/10)
		return got != nil && got[0]&15 == handset.Revoke
	})
	toldOf(loser.ladder, winner.engine)
	loser.engine.Speak(1)
	carries(winner.engine, 2, winner.ladder, loser.ladder, loser.engine)
}

func TestACallOnEitherSideReachesBothAndEndsForBoth(t *testing.T) {
	t.Parallel()
	v := newConvoy(t, sharesAll, vehicle("a", "hang-time: 1s"), vehicle("b"))
	patch(v.a.visitor("chief"), "fire", v.b.id("fire"))
	near, far := v.a.logOn("engine"), v.b.logOn("ladder")
	for i, turn := range [][2]*handset.Handset{{near, far}, {far, near}} {
		caller, member := turn[0], turn[1]
		invite := caller.Call("prearranged", "fire", implicit)
		member.Answer()
		expect(t, caller.Final(invite), "200 148")
		caller.Signalled(handset.Granted)
		toldOf(member, caller)
		carries(caller, byte(i), member)
		releases(caller, member)
		caller.Expect("BYE")
		member.Expect("BYE")
		v.a.calls(0)
		v.b.calls(0)
	}
}

func TestAChatIsPatchedAndInvitesNobody(t *testing.T) {
	t.Parallel()
	v := twoVehicles(t)
	patch(v.a.visitor("chief"), "fire", v.b.id("staging"))
	engine, ladder, idle := v.a.logOn("engine"), v.b.logOn("ladder"), v.b.logOn("medic")
	invite := ladder.Call("chat", "staging", "mc_queueing")
	engine.Answer()
	expect(t, ladder.Final(invite), "200 148")
	takesTurn(engine, 1, ladder)
	takesTurn(ladder, 2, engine)
	getsNo(t, idle, "INVITE")
}

func TestAPatchedCallWaitsForTheOtherGroupsRequiredMember(t *testing.T) {
	t.Parallel()
	v := newConvoy(t, sharesAll, vehicle("a"), vehicle("b", "required: [chief]", "required-timeout: 4s"))
	patch(v.a.visitor("chief"), "fire", v.b.id("fire"))
	engine, ladder, chief := v.a.logOn("engine"), v.a.logOn("ladder"), v.b.logOn("chief")
	invite := engine.Call("prearranged", "fire", implicit)
	ladder.Answer()
	invitation := chief.Expect("INVITE")
	if !engine.Pending(invite, 7*moment) { // longer than it waits for a group that says nothing
		t.Fatal("the call has gone ahead")
	}
	chief.Accept(invitation)
	expect(t, engine.Final(invite), "200 148")
	engine.Signalled(handset.Granted)
	carries(engine, 1, ladder, chief)
}

func TestAnEmergencyCrossesAPatchAndTakesItsFloor(t *testing.T) {
	t.Parallel()
	v := newConvoy(t, sharesAll, vehicle("a"), vehicle("b"), vehicle("c"))
	chief := v.a.visitor("chief")
	id := patch(chief, "fire", v.b.id("fire"), v.c.id("fire"))
	talker, victim, listener := v.a.logOn("chief"), v.b.logOn("ladder"), v.c.logOn("medic")
	invite := talker.Call("prearranged", "fire", implicit)
	invitation := victim.Answer()
	listener.Answer()
	talker.Final(invite)
	talker.Signalled(handset.Granted)

	expect(t, upgrade(victim, invitation, emergencyOn+alertOn, urgent), "200 148")
	talker.Signalled(handset.Revoke)
	victim.Signalled(handset.Granted)
	for _, h := range []*handset.Handset{talker, listener} {
		holds(t, h.Answer(), emergencyOn, handset.URI("mcptt-calling-user-id", v.b.id("ladder")), urgent)
		holds(t, message(h, alertOn), v.b.id("ladder"))
		has(t, toldOf(h, victim), temporaryEmergencyBits)
	}
	carries(victim, 1, talker, listener)
	has(t, chief.Gets(409, "DELETE /api/patches/"+id, "").Body, "an emergency stands")

	third := v.c.visitor("chief")
	third.Gets(204, "POST "+alarmOf(t, third, "emergency", v.b.id("ladder"))+"/cancel", "")
	for _, n := range v.nodes {
		n.calms()
	}
	holds(t, victim.Answer(), emergencyOff)
}

func TestEachSideGoesOnAloneAndNoEmergencyIsLost(t *testing.T) {
	t.Parallel()
	v := twoVehicles(t)
	chiefA, chiefB := v.a.visitor("chief"), v.b.visitor("chief")
	a, b := v.a.pair(), v.b.pair()
	releases(a.engine, a.ladder)
	patch(chiefA, "fire", v.b.id("fire"))
	toldOf(a.ladder, b.engine)
	alert := func(h *handset.Handset, params string) {
		expect(t, h.Ask("MESSAGE", "mcptt", about(h, "fire", params)), "200")
	}
	alert(a.engine, alertOn)
	alert(a.ladder, alertOn)
	both := []string{alarmOf(t, chiefB, "alert", v.a.id("engine")), alarmOf(t, chiefB, "alert", v.a.id("ladder"))}

	v.connect(false)
	onBoard(t, chiefA, `"apart":["b.example"]`, "group fire is cut off from b.example")
	onBoard(t, chiefB, `"apart":["a.example"]`, "group fire is cut off from a.example", `"user":{"id":"sip:ladder@a.example"`)
	carries(b.engine, 1, b.ladder)
	takesTurn(a.ladder, 2, a.engine)
	alert(a.engine, alertOff)                       // where it was raised, so it is over
	chiefB.Gets(204, "POST "+both[1]+"/cancel", "") // where it was only heard of, so it is not
	alert(b.ladder, alertOn)

	v.connect(true)
	alarmOf(t, chiefA, "alert", v.b.id("ladder"))
	alarmOf(t, chiefB, "alert", v.a.id("ladder"))
	eventually(t, "the cancellation crosses", func() bool { return !strings.Contains(onBoard(t, chiefB), `"user":{"id":"sip:engine@a.example"`) })
	holds(t, message(a.engine, v.b.id("ladder")), alertOn)
	toldOf(a.ladder, b.engine)
	carries(b.engine, 3, a.engine, a.ladder, b.ladder)
	onBoard(t, chiefA, `"apart":[]`, `"faults":[]`)
}

func TestAPatchThatIsDissolvedWithoutALinkEndsWhenItReturns(t *testing.T) {
	t.Parallel()
	for _, byHost := range []bool{true, false} {
		v := twoVehicles(t)
		one, other := v.a.visitor("chief"), v.b.visitor("chief")
		id := v.a.id(patch(one, "fire", v.b.id("fire")))
		if v.connect(false); !byHost {
			one, other = other, one
		}
		one.Gets(204, "DELETE /api/patches/"+id, "")
		onBoard(t, other, `"apart":["`)
		v.connect(true)
		onBoard(t, other, `"patches":[]`)
	}
}

func TestEachRefusalOfAPatch(t *testing.T) {
	t.Parallel()
	v := newConvoy(t, "groups: [fire]", vehicle("a"), vehicle("b"))
	chief := v.a.visitor("chief")
	refuses := func(groups, why string) {
		t.Helper()
		has(t, chief.Gets(422, "POST /api/patches", `{"groups":`+groups+`}`).Body, why)
		onBoard(t, v.b.visitor("chief"), `"patches":[]`)
	}
	refuses(`["fire","fire"]`, "two groups")
	refuses(`["fire","water"]`, "does not exist")
	refuses(`["fire","sip:fire@c.example"]`, "does not exist")
	refuses(`["staging","sip:fire@b.example"]`, "b.example may not use staging")
	refuses(`["fire","sip:staging@b.example"]`, "180 ")
	id := patch(chief, "fire", "staging")
	refuses(`["fire","sip:fire@b.example"]`, "148 ")
	chief.Gets(204, "DELETE /api/patches/"+id, "")
	chief.Gets(422, "DELETE /api/patches/"+id, "")
	v.connect(false)
	refuses(`["fire","sip:fire@b.example"]`, "there is no link (b.example)")
}

func TestAPatchOutlastsAKillAndEndsWithItsPolicy(t *testing.T) {
	t.Parallel()
	a, b := start(t, vehicle("a")), runPlan(t, vehicle("b")+"peers:")
	b.domain = "b.example"
	a.replan(vehicle("a") + "peers:" + b.asPeer(b.sip, sharesAll))
	b.visitor("chief").Gets(200, "PUT /api/peers/a.example", `{"key":"`+a.Health().Key+`","groups":["fire"]}`)
	a.linksAre(true)
	patch(a.visitor("chief"), "fire", b.id("fire"))
	b.Kill()
	a.linksAre(false)
	b = b.restart()
	b.domain = "b.example"
	a.linksAre(true)
	engine, ladder := a.logOn("engine"), b.logOn("ladder")
	invite := engine.Call("prearranged", "fire", implicit)
	ladder.Answer()
	engine.Final(invite)
	engine.Signalled(handset.Granted)
	carries(engine, 1, ladder)

	b.visitor("chief").Gets(200, "PUT /api/peers/a.example", `{"key":"`+a.Health().Key+`"}`)
	ladder.Expect("BYE")
	onBoard(t, a.visitor("chief"), `"patches":[]`)
}
