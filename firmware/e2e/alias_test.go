package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"keyup/firmware/client"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/node"
)

const roles = `
aliases:
  - {id: safety, name: Safety Officer, users: [engine, ladder, medic]}
  - {id: command, users: [chief, engine], take-over: false, called-by: [safety]}
  - {id: pumps, users: [engine, ladder, medic], max-holders: 2, may-call: [safety]}
`

// activates publishes the aliases that a handset wants, and no others.
func activates(h *handset.Handset, takeOver bool, aliases ...string) *handset.Message {
	var status strings.Builder
	for _, a := range aliases {
		fmt.Fprintf(&status, `<fa:functionalAlias functionalAliasID="%s"/>`, h.ID(a))
	}
	if takeOver {
		status.WriteString("<fa:take-over>true</fa:take-over>")
	}
	return h.Ask("PUBLISH", "mcptt", "Event: presence", "Expires: 4294967295", handset.Info(to(h.ID(h.User))), handset.Body{
		Type: "application/pidf+xml",
		Text: `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:fa="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="` + h.ID(h.User) + `"><tuple id="a"><status>` +
			status.String() + `</status></tuple><fa:p-id-fa>1</fa:p-id-fa></presence>`,
	})
}

func watchesAliases(h *handset.Handset, user string) *handset.Message {
	return h.Ask("SUBSCRIBE", "mcptt", "Event: presence", "Expires: 4294967295", handset.Info(to(h.ID(user))+ext("<request-type>functional-alias-status-determination</request-type>")))
}

// aliasesAre skips to the NOTIFY with just these, as name=status.
func aliasesAre(h *handset.Handset, want string) {
	for {
		var got []string
		for _, rest := range strings.Split(h.Expect("NOTIFY").Text, `functionalAliasID="sip:`)[1:] {
			m := &handset.Message{Text: rest}
			got = append(got, m.Find(`^(\w+)`)+"="+m.Find(`status="([^"]*)"`))
		}
		if strings.Join(got, " ") == want {
			return
		}
	}
}

func binds(h *handset.Handset, alias string, bound bool, groups ...string) *handset.Message {
	for i, g := range groups {
		groups[i] = h.ID(g)
	}
	element := map[bool]string{true: "binding-fa-uri", false: "unbinding-fa-uri"}[bound]
	return h.Ask("MESSAGE", "mcptt", handset.List(groups...), handset.Info(to(h.ID(h.User))+ext(fmt.Sprintf(
		"<request-type>fa-group-binding-req</request-type><binding-ind>%v</binding-ind><%s>%s</%[2]s>", bound, element, h.ID(alias)))))
}

func TestAnAliasIsActivatedTakenOverAndGivenUp(t *testing.T) {
	t.Parallel()
	n := start(t, withUser(crew(), "medic", "deny: [takeover-functional-alias-other-user]")+roles)
	chief, engine, ladder, medic := n.logOn("chief"), n.logOn("engine"), n.logOn("ladder"), n.logOn("medic")
	expect(t, watchesAliases(engine, "ladder"), "403 100")
	expect(t, watchesAliases(chief, "engine"), "200")
	expect(t, watchesAliases(ladder, "ladder"), "200")
	expect(t, activates(chief, false, "safety"), "403", "may not activate")
	expect(t, activates(engine, false, "safety", "command"), "200")
	aliasesAre(chief, "safety=activated command=activated")

	expect(t, activates(chief, true, "command"), "403", "all the holders")
	expect(t, activates(medic, true, "safety"), "403", "all the holders")
	expect(t, activates(ladder, false, "safety"), "200")
	aliasesAre(ladder, "safety=take-over-possible")
	expect(t, activates(ladder, true, "safety"), "200")
	aliasesAre(ladder, "safety=activated")
	aliasesAre(chief, "command=activated")

	expect(t, activates(ladder, false), "200")
	aliasesAre(ladder, "")
	expect(t, engine.Register(secret, "Expires: 0"), "200")
	aliasesAre(chief, "")
	logged(t, n.visitor("chief"), "engine,Safety Officer .safety.,Role: taken up", "given up, by the act of ladder")
}

func TestTheTalkersAliasIsShownAsHeldAndBound(t *testing.T) {
	t.Parallel()
	n := start(t, withUser(withUser(crew(), "medic", "deny: [functional-alias-binding-with-group]"), "ladder", "deny: [extended-floor-fields]")+roles)
	engine, ladder, medic := n.logOn("engine"), n.logOn("ladder"), n.logOn("medic")
	expect(t, activates(engine, false, "pumps", "safety"), "200")
	expect(t, binds(medic, "safety", true, "fire"), "403 176")
	expect(t, binds(engine, "nothing", true, "fire"), "403 177")
	expect(t, binds(engine, "safety", true), "403 177")
	expect(t, binds(engine, "safety", true, "fire"), "200")
	expect(t, binds(engine, "pumps", true, "staging", "fire"), "403 178")

	invite := engine.Call("prearranged", "fire", implicit)
	holds(t, medic.Answer(), handset.URI("functional-alias-URI", engine.ID("safety")))
	ladder.Answer()
	expect(t, engine.Final(invite), "200")
	if fields := toldOf(medic, engine); !strings.Contains(fields, "\x11\x17sip:safety@test.example") {
		t.Errorf("the Floor Taken is %q", fields)
	}
	if fields := toldOf(ladder, engine); strings.Contains(fields, "safety") {
		t.Errorf("an early client was sent %q", fields)
	}
	chief := n.visitor("chief")
	onBoard(t, chief, `"talkers":[{"id":"engine","alias":{"id":"safety","name":"Safety Officer"}}]`)
	releases(engine, medic)
	logged(t, chief, "as Safety Officer")

	expect(t, binds(engine, "safety", false, "fire"), "200")
	engine.Signal(handset.Request, "")
	has(t, toldOf(medic, engine), "sip:pumps@")
	releases(engine, medic)

	expect(t, medic.Final(medic.Invite("mcptt", medic.SDP(implicit), handset.Info("<session-type>chat</session-type>"+to(medic.ID("staging"))+
		ext(handset.URI("functional-alias-URI", medic.ID("safety")))))), "200") // which is not the medic's
	expect(t, ladder.Final(ladder.Call("chat", "staging", "")), "200")
	medic.Signal(handset.Request, "")
	onBoard(t, chief, `"talkers":[{"id":"medic"}]`)
}

func TestACallToAnAliasFindsItsHoldersWithinItsLimits(t *testing.T) {
	t.Parallel()
	n := start(t, crew()+roles)
	chief, engine, ladder, medic := n.reachable("chief", "automatic"), n.reachable("engine", "automatic"), n.reachable("ladder", "automatic"), n.reachable("medic", "automatic")
	const toAlias = "<call-to-functional-alias-ind>true</call-to-functional-alias-ind>"
	calls := func(h *handset.Handset, callee, extensions string) *handset.Message {
		return h.Invite("mcptt", h.SDP(""), handset.Info("<session-type>private</session-type>"+ext(extensions)), handset.List(h.ID(callee)))
	}
	expect(t, engine.Final(calls(engine, "command", toAlias)), "403 145")
	activates(chief, false, "command")
	activates(ladder, false, "pumps")
	activates(medic, false, "pumps")
	expect(t, engine.Final(calls(engine, "command", toAlias)), "403 172")
	expect(t, ladder.Final(calls(ladder, "command", toAlias)), "403 171")

	activates(engine, false, "safety")
	expect(t, engine.Final(calls(engine, "command", toAlias)), "300", to(engine.ID("chief")))
	called := handset.URI("called-functional-alias-URI", engine.ID("command"))
	invite := calls(engine, "chief", called)
	holds(t, chief.Answer(), called, handset.URI("functional-alias-URI", engine.ID("safety")))
	engine.Leave(expect(t, engine.Final(invite), "200"))

	invite = callFirst(engine, ext(toAlias), "pumps")
	ladder.Respond(ladder.Expect("INVITE"), 180)
	medic.Answer()
	expect(t, engine.Final(invite), "200")
	ladder.Expect("CANCEL")
}

func TestOurClientCallsAsAndToAnAlias(t *testing.T) {
	t.Parallel()
	n := start(t, crew()+roles)
	chief := n.user("chief", client.Config{Groups: []string{"fire"}, Aliases: []string{"command"}})
	chief.sees("aliases: command")
	speech := writeFile(t, "speech.wav", string(words(300*time.Millisecond).WAV()))
	n.talk("engine", "", "--call", "command", "--alias", "safety", "--play", speech).Exits(0)
	chief.sees("private call with engine: engine is talking as safety")
	has(t, n.talk("visitor", "", "--call", "command", "--alias", "safety", "--play", speech).Exits(1), "may not activate")

	engine, ladder := n.user("engine", client.Config{Groups: []string{"fire"}, Aliases: []string{"pumps", "safety"}}), n.user("ladder", client.Config{})
	engine.sees("aliases: pumps, safety")
	engine.Bind("safety", []string{"fire"}, true)
	engine.sees("done")
	engine.Press()
	chief.sees("fire: engine is talking as safety")
	ladder.Activate([]string{"safety"}, false)
	ladder.sees("somebody else is safety")
	engine.forget()
	ladder.Activate([]string{"safety"}, true)
	ladder.sees("aliases: safety")
	engine.sees("aliases: pumps")
}

func TestAShiftChangeIsOneActionAndOutlastsARestart(t *testing.T) {
	n := start(t, crew()+roles)
	chief := n.visitor("chief")
	const handOver = "PUT /api/aliases/safety/holders"
	n.visitor("engine").Gets(403, handOver, `{"users":["engine"]}`)
	chief.Gets(404, "PUT /api/aliases/nothing/holders", `{"users":[]}`)
	chief.Gets(400, handOver, `{}`)
	chief.Gets(409, handOver, `{"users":["visitor"]}`)
	chief.Gets(409, handOver, `{"users":["engine","ladder"]}`)
	chief.Gets(204, handOver, `{"users":["engine"],"groups":["fire"]}`)
	chief.Gets(204, handOver, `{"users":["ladder"]}`)
	logged(t, chief, "engine,.*given up, by the act of chief", "ladder,.*taken up, by the act of chief")

	n.Close()
	n = start(t, "", func(s *node.Settings) { s.Data = n.data })
	shows(t, n.visitor("chief"), "/api/crew", `"holders":[{"id":"ladder"}],"groups":[{"id":"fire"}]`)
	ladder, medic := n.logOn("ladder"), n.logOn("medic")
	ladder.Call("prearranged", "fire", implicit)
	medic.Answer()
	has(t, toldOf(medic, ladder), "sip:safety@")

	n.replan(crew() + strings.Replace(roles, "[engine, ladder, medic]", "[engine]", 1))
	shows(t, n.visitor("chief"), "/api/crew", `"users":[{"id":"engine"}],"holders":[],"groups":[]`)
}
