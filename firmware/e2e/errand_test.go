package e2e

import (
	"cmp"
	"strings"
	"testing"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/mcptt"
	"keyup/media/sample"
	"keyup/media/tone"
)

func requestType(service string) string {
	return "<request-type>" + service + "-request</request-type>"
}

// asks sends a MESSAGE for another user's client.
func asks(h *handset.Handset, user, params, extensions string) *handset.Message {
	return h.Ask("MESSAGE", "mcptt", handset.Info(params+ext(extensions)), handset.List(h.ID(user)))
}

func TestEachErrandAndItsResponseOnTheWire(t *testing.T) {
	t.Parallel()
	const fire, medic = "sip:fire@test.example", "sip:medic@test.example"
	for service, c := range map[string]struct {
		params, extensions, outcome string
		passed                      []string
	}{
		"private-call-call-back": {
			extensions: "<urgency-ind>high</urgency-ind><time-of-request>2026-01-02T03:04:05</time-of-request>",
			passed:     []string{"<urgency-ind>high<", "<time-of-request>2026-01-02T03:04:05<"},
		},
		"private-call-call-back-cancel": {},
		"group-selection-change":        {params: to(fire), outcome: "<selected-group-change-outcome>success</selected-group-change-outcome>", passed: []string{inGroup(fire)}},
		"remotely-initiated-group-call": {
			to(fire), "<notify-remote-user>false</notify-remote-user>", "<remotely-initiated-call-outcome>fail</remotely-initiated-call-outcome>",
			[]string{inGroup(fire), "<notify-remote-user>false<"},
		},
		"remotely-initiated-private-call": {
			params: handset.URI("mcptt-called-party-id", medic), outcome: "<remotely-initiated-call-outcome>success</remotely-initiated-call-outcome>",
			passed: []string{handset.URI("mcptt-called-party-id", medic)},
		},
	} {
		t.Run(service, func(t *testing.T) {
			n := start(t, crew())
			chief, engine := n.logOn("chief"), n.logOn("engine")
			response := "<response-type>" + service + "-response</response-type>"
			expect(t, asks(engine, "chief", "", response+c.outcome), "403 100")
			expect(t, asks(chief, "engine", from(medic)+c.params, requestType(service)+c.extensions), "200")
			request := holds(t, engine.Expect("MESSAGE"), append(c.passed, requestType(service), from(chief.ID("chief")), to(chief.ID("engine")))...)
			expect(t, asks(engine, "chief", "", response+c.outcome), "200")
			holds(t, chief.Expect("MESSAGE"), response, c.outcome, from(chief.ID("engine")))
			logged(t, n.visitor("chief"), "chief,engine,Request: ")
			sample.Validate(t, "load-mcpttinfo.xsd", []byte(request.XML("mcpttinfo")))
		})
	}
}

func TestEachRefusalOfAnErrand(t *testing.T) {
	t.Parallel()
	for want, c := range map[string]struct{ service, denied, user, group string }{
		"403 151": {service: "private-call-call-back", denied: "request-private-call-call-back"},
		"403 152": {service: "private-call-call-back-cancel", denied: "cancel-private-call-call-back"},
		"403 155": {service: "group-selection-change", denied: "change-selected-group"},
		"403 157": {service: "remotely-initiated-group-call", denied: "request-remote-init-group-call"},
		"403 158": {service: "remotely-initiated-private-call", denied: "request-remote-init-private-call"},
		"403 170": {service: "transfer-private-call", denied: "call-transfer"},
		"403 173": {service: "forward-private-call", denied: "call-forwarding"},
		"403 100": {service: "unheard-of"},
		"403 120": {service: "remotely-initiated-group-call", user: "visitor"},
		"403 145": {service: "private-call-call-back", user: "chief"},
		"403 167": {service: "group-selection-change", group: "spare"},
		"404 163": {service: "group-selection-change", group: "nothing"},
		"404":     {service: "private-call-call-back", user: "medic"},
		"480":     {service: "private-call-call-back", user: "ladder"},
	} {
		t.Run(want, func(t *testing.T) {
			n := start(t, withUser(withSpare(crew()), "chief", "deny: ["+c.denied+"]"))
			chief, engine := n.logOn("chief"), n.logOn("engine")
			n.logOn("ladder").Serve(func(*handset.Message) int { return 488 })
			expect(t, asks(chief, cmp.Or(c.user, "engine"), to(chief.ID(cmp.Or(c.group, "fire"))), requestType(c.service)), want)
			if m := engine.Poll("MESSAGE", moment/10); m != nil {
				t.Errorf("it was passed on:\n%s", m)
			}
		})
	}
}

func TestOurClientRunsErrandsAndOpensNoMicrophone(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	chief, engine := n.user("chief", client.Config{}), n.user("engine", client.Config{Groups: []string{"fire"}})
	ladder := n.logOn("ladder")
	ask := func(e client.Errand, told, outcome string) {
		t.Helper()
		chief.forget()
		e.User = "engine"
		chief.Ask(e)
		engine.sees(told)
		if e.Service == mcptt.RemoteGroupCall && told != "" {
			holds(t, ladder.Answer(), from(ladder.ID("engine")))
		}
		chief.sees(outcome)
	}
	ask(client.Errand{Service: mcptt.CallBack}, "chief asks you to call back", "done for engine")
	ask(client.Errand{Service: mcptt.CancelCallBack}, "chief no longer asks", "done for engine")
	ask(client.Errand{Service: mcptt.RemotePrivateCall}, "private call with chief: in the call", "done for engine")
	chief.HangUp()
	engine.sees("private call with chief: the call has ended")
	ask(client.Errand{Service: mcptt.RemotePrivateCall, Target: "medic"}, "is not logged on", "could not do it")
	ask(client.Errand{Service: mcptt.SelectGroup, Group: "staging"}, "", "no device of that user takes the request")
	ask(client.Errand{Service: mcptt.RemoteGroupCall, Group: "fire"}, "fire: chief has started a call for you", "done for engine")
	ladder.Signalled(handset.Idle)
	if silent(t, ladder); strings.Contains(strings.Join(engine.told(), ""), "granted") {
		t.Error("the client has taken the floor")
	}

	engine.Press()
	engine.sees("floor granted")
	ask(client.Errand{Service: mcptt.RemotePrivateCall}, "", "could not do it")
}

func TestACommanderSwitchesAPanelToAnotherGroup(t *testing.T) {
	t.Parallel()
	n := start(t, crew(), withPanel)
	vehicle, chief, listener := n.ownStation(), n.user("chief", client.Config{}), n.user("medic", client.Config{Groups: []string{"staging"}})
	sounds(t, vehicle, func() {
		chief.Ask(client.Errand{Service: mcptt.SelectGroup, User: "vehicle", Group: "staging"})
		chief.sees("done for vehicle")
	}, tone.GroupPitch)
	vehicle.Board.Hold(board.PTT, true)
	listener.sees("staging: vehicle is talking")
}

func TestAnotherUserIsAffiliatedOrAskedToBe(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	chief, medic, ladder := n.logOn("chief"), n.logOn("medic"), n.logOn("ladder")
	engine := n.user("engine", client.Config{Groups: []string{"fire", "staging"}})
	commands := func(h *handset.Handset, user, verb, group string) *handset.Message {
		return h.Ask("MESSAGE", "mcptt", handset.Info(to(h.ID(user))), handset.Body{
			Type: "application/vnd.3gpp.mcptt-affiliation-command+xml",
			Text: `<command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0"><` + verb + `><group>` + h.ID(group) + `</group></` + verb + `></command-list>`,
		})
	}
	expect(t, commands(medic, "ladder", "affiliate", "fire"), "403 100")
	expect(t, commands(chief, "ladder", "affiliate", "fire"), "200")
	holds(t, ladder.Expect("MESSAGE"), "<affiliate>", "<group>sip:fire@test.example<", from(chief.ID("chief")))

	console := n.visitor("chief")
	present := func(users string) {
		t.Helper()
		onBoard(t, console, `{"id":"fire","talkers":[],"queue":[],"present":[`+users+`]`)
	}
	expect(t, commands(chief, "engine", "de-affiliate", "fire"), "200")
	present(`{"id":"chief"},{"id":"ladder"},{"id":"medic"}`)
	expect(t, commands(chief, "engine", "affiliate", "fire"), "200")
	present(`{"id":"chief"},{"id":"engine"},{"id":"ladder"},{"id":"medic"}`)

	engine.Affiliate("ladder", []string{"staging"})
	engine.sees("100 function not allowed")
	commander := n.user("chief", client.Config{})
	commander.Affiliate("ladder", []string{"staging"})
	commander.Affiliate("engine", []string{"staging"})
	present(`{"id":"chief"},{"id":"medic"}`)
	refused(t, ladder, "prearranged", "fire", "403 120")
	logged(t, console, "to be affiliated to staging alone")

	engine.Press() // a key always works
	holds(t, medic.Answer(), from(medic.ID("engine")))
}
