package e2e

import (
	"testing"

	"keyup/firmware/client"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/mcptt"
)

func callsOn(h *handset.Handset, callee, indication string) *handset.Message {
	return h.Invite("mcptt", h.SDP(""), handset.Info("<session-type>private</session-type>"+ext("<"+indication+">true</"+indication+">")), handset.List(h.ID(callee)))
}

func TestATransferLetsAUserCallWhomItElseMayNot(t *testing.T) {
	t.Parallel()
	n := start(t, withUser(crew(), "engine", "deny: [private-call-to-any-user]"))
	chief, engine, medic := n.logOn("chief"), n.reachable("engine", "automatic"), n.reachable("medic", "automatic")
	transfer := func(target string) *handset.Message {
		return asks(chief, "engine", handset.URI("mcptt-called-party-id", chief.ID(target)), requestType("transfer-private-call"))
	}
	expect(t, transfer("medic"), "403 100") // there is no call
	expect(t, engine.Final(callsOn(engine, "medic", "call-transfer-ind")), "403 144")

	invite := callUser(chief, chief.SDP(""), "engine")
	first := engine.Answer()
	expect(t, chief.Final(invite), "200")
	expect(t, transfer("ladder"), "404") // and the call stands
	expect(t, transfer("medic"), "200")
	holds(t, engine.Expect("MESSAGE"), requestType("transfer-private-call"), handset.URI("mcptt-called-party-id", chief.ID("medic")))
	invite = callsOn(engine, "medic", "call-transfer-ind")
	holds(t, medic.Answer(), "<call-transfer-ind>true<", from(chief.ID("engine")))
	second := expect(t, engine.Final(invite), "200")
	engine.Leave(first)
	chief.Expect("BYE")
	takesTurn(engine, 1, medic)

	engine.Leave(second)
	expect(t, engine.Final(callsOn(engine, "medic", "call-transfer-ind")), "403 144")
}

func TestForwardingOnTheWireEndsAtItsLimit(t *testing.T) {
	t.Parallel()
	n := start(t, withUser(withUser(crew(), "ladder", "forward: {to: medic}"), "medic", "forward: {to: ladder}"))
	engine, ladder := n.logOn("engine"), n.reachable("ladder", "automatic")
	expect(t, engine.Final(callUser(engine, engine.SDP(""), "ladder")), "480 175")
	holds(t, engine.Expect("MESSAGE"), requestType("forward-private-call"), "<forwarding-reason>immediate<", "<forwarding-target-id>sip:medic@test.example<")
	expect(t, engine.Final(callsOn(engine, "medic", "call-forwarding-ind")), "480 175")
	expect(t, engine.Final(callsOn(engine, "ladder", "call-forwarding-ind")), "480 175")
	expect(t, engine.Final(callsOn(engine, "medic", "call-forwarding-ind")), "403 174")

	engine.Invite("mcptt", engine.SDP(""), "Resource-Priority: mcpttp.15", handset.Info("<session-type>private</session-type>"+handset.Flag("emergency-ind", true)), handset.List(engine.ID("ladder")))
	holds(t, ladder.Expect("INVITE"), handset.Flag("emergency-ind", true)) // which is never forwarded
}

func TestOurClientFollowsEachKindOfForwardingAndATransfer(t *testing.T) {
	t.Parallel()
	n := start(t, withUser(withUser(crew(), "ladder", "forward: {to: medic, after: 300ms}"), "visitor", "forward: {to: medic}"))
	engine, medic := n.user("engine", client.Config{}), n.reachable("medic", "automatic")
	chief := n.user("chief", client.Config{ManualAnswer: true})
	arrives := func(by string, texts ...string) {
		t.Helper()
		invite := holds(t, medic.Answer(), append(texts, from(medic.ID("engine")))...)
		engine.sees("private call with medic: sent on by " + by)
		engine.sees("private call with medic: in the call")
		medic.Leave(invite)
		engine.sees("private call with medic: the call has ended")
		engine.forget()
	}
	engine.Call("visitor", client.Calling{})
	arrives("visitor", "<call-forwarding-ind>true<", "<forwarded-by-mcptt-id>sip:visitor@test.example<")
	engine.Call("ladder", client.Calling{}) // who is away
	arrives("ladder")

	ladder := n.user("ladder", client.Config{ManualAnswer: true})
	engine.Call("ladder", client.Calling{})
	ladder.sees("ringing")
	arrives("ladder")
	ladder.sees("the call has ended")

	engine.Call("chief", client.Calling{})
	chief.sees("ringing")
	chief.Ask(client.Errand{Service: mcptt.Forward, User: "engine", Target: "medic"})
	arrives("chief", "<call-forwarding-ind>true<")
	chief.sees("done for engine")

	chief.forget()
	engine.Call("chief", client.Calling{})
	chief.sees("ringing")
	chief.Answer()
	engine.sees("private call with chief: in the call")
	chief.Ask(client.Errand{Service: mcptt.Transfer, User: "engine", Target: "medic"})
	arrives("chief", "<call-transfer-ind>true<")
	chief.sees("done for engine")
	chief.sees("the call has ended")
}
