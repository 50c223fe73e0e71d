package e2e

import (
	"strings"
	"testing"
	"time"

	"keyup/firmware/client"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/mcptt"
	"keyup/firmware/node"
	"keyup/media/sample"
)

const urgent = "Resource-Priority: mcpttp.15"

var (
	emergencyOn, emergencyOff = handset.Flag("emergency-ind", true), handset.Flag("emergency-ind", false)
	alertOn, alertOff         = handset.Flag("alert-ind", true), handset.Flag("alert-ind", false)
	perilOn                   = handset.Flag("imminentperil-ind", true)
)

func about(h *handset.Handset, group, params string) handset.Body {
	return handset.Info(handset.URI("mcptt-request-uri", h.ID(group)) + params)
}

func upgrade(h *handset.Handset, dialog *handset.Message, params string, items ...any) *handset.Message {
	return h.Final(h.Within(dialog, "INVITE", append(items, h.SDP(implicit), handset.Info(params))...))
}

func TestAnEmergencyTakesTheFloorFromATalkerWhoIgnoresTheRevoke(t *testing.T) {
	t.Parallel()
	n := start(t, crew("receive-only: [ladder]"))
	chief, ladder, medic := n.logOn("chief"), n.logOn("ladder"), n.logOn("medic")
	invite := chief.Call("prearranged", "fire", implicit)
	invitation := ladder.Answer()
	medic.Answer()
	chief.Final(invite)
	chief.Speak(1)
	medic.Hears(1)

	expect(t, upgrade(ladder, invitation, emergencyOn, urgent), "200", "mc_implicit_request")
	if cause := chief.Signalled(handset.Revoke); cause != "\x02\x02\x00\x04" {
		t.Fatalf("the revoke has the fields %x", cause)
	}
	if granted := ladder.Signalled(handset.Granted); !strings.HasSuffix(granted, "\x0d\x02\x10\x00") {
		t.Errorf("the grant has no emergency indicator: %x", granted)
	}
	chief.Speak(2)
	ladder.Speak(3)
	medic.Hears(3)
	chief.Signal(handset.Release, "")
	chief.Signal(handset.Request, "0002ff00 0d021000") // neither its priority nor its own D bit is a match
	chief.Signalled(handset.QueueInfo)
}

func TestAnEmergencyIsHeldUpByNoRuleOfTheGroupsAndAffiliates(t *testing.T) {
	t.Parallel()
	n := start(t, crew("required: [chief]", "required-action: abandon", "required-timeout: 1m", "min-affiliated: 5", "max-participants: 2",
		"hang-time: 100ms", "max-duration: 500ms"))
	engine, ladder, medic := n.logOn("engine"), n.logOn("ladder"), n.logOn("medic")
	n.logOn("chief") // and never answers
	engine.Affiliate()
	invite := engine.Invite("mcptt", urgent, engine.SDP(implicit), about(engine, "fire", emergencyOn))
	ladder.Answer()
	medic.Answer()
	ok := expect(t, engine.Final(invite), "200", "mc_granted")
	engine.Ask("SUBSCRIBE", "mcptt", "Event: presence")
	holds(t, engine.Expect("NOTIFY"), `group="sip:fire@test.example"`)
	engine.Signal(handset.Release, "")
	time.Sleep(moment)
	getsNo(t, ladder, "BYE") // for T4 or for TNG3
	expect(t, upgrade(engine, ok, emergencyOff), "200")
	ladder.Expect("BYE")
}

func TestAnEmergencyStartsAChatAndInvitesItsMembers(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	invite := engine.Invite("mcptt", urgent, engine.SDP(implicit), about(engine, "staging", "<session-type>chat</session-type>"+emergencyOn))
	holds(t, ladder.Answer(), "<session-type>chat<", emergencyOn, urgent, ";isfocus")
	expect(t, engine.Final(invite), "200", "mc_granted")
	engine.Speak(1)
	ladder.Hears(1)
}

func TestRequestsThatAreAtOddsWithThemselvesOrTheirRights(t *testing.T) {
	t.Parallel()
	n := start(t, withUser(crew(), "ladder", "deny: [activate-emergency-alert]"))
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	try := func(params string, items ...any) *handset.Message {
		return engine.Final(engine.Invite("mcptt", append(items, engine.SDP(""), about(engine, "fire", params))...))
	}
	expect(t, try(emergencyOn+perilOn), "403 150")
	expect(t, try(alertOn), "403 150")
	expect(t, try("", urgent), "403", "Resource-Priority")
	expect(t, try(emergencyOff, "Resource-Priority: mcpttp.8"), "403", "Resource-Priority")
	expect(t, try(perilOn, urgent), "403", "Resource-Priority")
	expect(t, try("", "Contact: <sip:engine@127.0.0.1>;isfocus"), "403 128")
	expect(t, engine.Final(engine.Invite("mcptt", engine.SDP(""), about(engine, "ladder", handset.URI("mcptt-calling-group-id", engine.ID("fire"))))), "403 104")
	n.rewrite("fire", "allow-imminent-peril-call>true", "allow-imminent-peril-call>false")
	expect(t, try(perilOn), "403", handset.Flag("imminentperil-ind", false))
	n.rewrite("fire", "allow-imminent-peril-call>false", "allow-imminent-peril-call>true")
	if getsNo(t, ladder, "INVITE"); n.Health().Emergencies != 0 {
		t.Fatal("something stands")
	}

	invite := ladder.Invite("mcptt", urgent, ladder.SDP(""), about(ladder, "fire", emergencyOn+alertOn))
	invitation := holds(t, engine.Answer(), emergencyOn, alertOff)
	expect(t, ladder.Final(invite), "200 149", emergencyOn, alertOff)
	holds(t, ladder.Expect("INFO"), emergencyOn, alertOff)
	getsNo(t, engine, "MESSAGE")
	expect(t, upgrade(engine, invitation, perilOn), "200 149", emergencyOn, handset.Flag("imminentperil-ind", false))
	expect(t, upgrade(engine, invitation, "", urgent), "200") // that priority is now the call's
}

func TestAnEmergencyStandsUntilTheLastWhoDeclaredItTakesItBack(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	invite := engine.Invite("mcptt", engine.SDP(""), about(engine, "fire", emergencyOn+alertOn))
	invitation := ladder.Answer()
	ok := engine.Final(invite)
	expect(t, upgrade(ladder, invitation, emergencyOn), "200")
	holds(t, engine.Answer(), handset.URI("mcptt-calling-user-id", ladder.ID("ladder")))
	expect(t, upgrade(engine, ok, emergencyOff+alertOff), "403", emergencyOn, alertOff)
	expect(t, upgrade(ladder, invitation, emergencyOff), "200", emergencyOff)
	holds(t, engine.Answer(), emergencyOff)
	if n.Health().Emergencies != 0 {
		t.Error("something stands")
	}
}

func TestTNG2EndsAnEmergencyAndNotItsCallOrAlert(t *testing.T) {
	t.Parallel()
	n := start(t, crew()+"emergency: {time-limit: 600ms}")
	engine, ladder, medic := n.logOn("engine"), n.logOn("ladder"), n.logOn("medic")
	invite := engine.Invite("mcptt", engine.SDP(implicit), about(engine, "fire", emergencyOn+alertOn))
	ladder.Answer()
	medic.Respond(medic.Expect("INVITE"), 486)
	engine.Final(invite)
	holds(t, ladder.Answer(), emergencyOff, "Resource-Priority: mcpttp.0")
	holds(t, medic.Expect("MESSAGE"), alertOn)
	holds(t, medic.Expect("MESSAGE"), emergencyOn) // since medic is not in the call
	holds(t, medic.Expect("MESSAGE"), emergencyOff)
	engine.Speak(1)
	if ladder.Hears(1); n.Health().Emergencies != 1 {
		t.Error("the alert is gone too")
	}
}

func TestUnderOverloadAnEmergencyTakesANormalCallsPlace(t *testing.T) {
	t.Parallel()
	n := start(t, crew(), func(s *node.Settings) { s.MaxCalls = 1 })
	engine, ladder, medic := n.logOn("engine"), n.logOn("ladder"), n.logOn("medic")
	medic.Affiliate("staging")
	expect(t, medic.Final(medic.Call("chat", "staging", "")), "200")
	refused(t, engine, "prearranged", "fire", "500")
	invite := engine.Invite("mcptt", urgent, engine.SDP(implicit), about(engine, "fire", emergencyOn))
	ladder.Answer()
	expect(t, engine.Final(invite), "200")
	medic.Expect("BYE")
}

// 47.6062 north and 122.3321 west, as TS 23.032 codes them.
const latitude, longitude = "4437219", "11076126"

func TestAnAlertHasAReceiptAndAPlaceAndOutlastsAKill(t *testing.T) {
	t.Parallel()
	n := runPlan(t, withUser(withUser(crew(), "engine", "organisation: County & City"), "medic", "deny: [activate-emergency-alert]"))
	engine, ladder, medic := n.logOn("engine"), n.logOn("ladder"), n.logOn("medic")
	alert := func(h *handset.Handset, group, params string, items ...any) *handset.Message {
		return h.Ask("MESSAGE", "mcptt", append(items, about(h, group, params))...)
	}
	expect(t, alert(medic, "fire", alertOn), "403", alertOff)
	expect(t, alert(n.logOn("visitor"), "fire", alertOn), "403 120")
	expect(t, alert(engine, "water", alertOn), "404 163")
	expect(t, alert(engine, "fire", alertOn, handset.Body{Type: "application/vnd.3gpp.mcptt-location-info+xml", Text: `<location-info><Report><CurrentLocation>` +
		`<CurrentCoordinate><longitude>` + longitude + `</longitude><latitude>` + latitude + `</latitude></CurrentCoordinate></CurrentLocation></Report></location-info>`}), "200")
	holds(t, engine.Expect("MESSAGE"), alertOn, handset.Flag("alert-ind-rcvd", true))
	standing := []string{alertOn, handset.URI("mcptt-calling-user-id", engine.ID("engine")), "County &amp; City", ">" + latitude + "<", ">" + longitude + "<"}
	told := holds(t, ladder.Expect("MESSAGE"), standing...)

	n.talk("chief", "staging", "--emergency", "--for", "500ms").Exits(0)
	n.Kill()
	n = n.restart()
	ladder = n.logOn("ladder")
	var all []string
	for range 3 {
		all = append(all, ladder.Expect("MESSAGE").Text)
	}
	holds(t, &handset.Message{Text: strings.Join(all, "")}, append(standing, emergencyOn, "sip:staging@")...)
	listener := n.talk("medic", "fire")
	listener.Says(`fire: ALERT from engine at 47\.606\d+, -122\.332`)

	byEngine := handset.URI("originated-by", engine.ID("engine"))
	expect(t, alert(ladder, "fire", alertOff+byEngine), "403", alertOn)
	n.talk("ladder", "staging", "--cancel").Exits(1)
	n.talk("chief", "staging", "--cancel").Exits(0)
	expect(t, alert(n.logOn("chief"), "fire", alertOff+byEngine), "200")
	listener.Says("fire: back to normal")
	if _, h := n.health(); h.Emergencies != 0 {
		t.Errorf("%d stand", h.Emergencies)
	}
	sample.Validate(t, "mcpttlocation.xsd", []byte(told.XML("location-info")))
	sample.Validate(t, "load-mcpttinfo.xsd", []byte(told.XML("mcpttinfo")))
}

func TestTheClientRepeatsAnAlertUntilItsReceipt(t *testing.T) {
	t.Parallel()
	server := site{t: t}.handset("mcptt")
	server.Serve(func(request *handset.Message) int {
		return map[bool]int{true: 500, false: 200}[request.Method() == "INVITE"]
	})
	changes := make(chan client.Condition, 100)
	c := must(client.Start(client.Config{
		Login: site{sip: handset.Addr(server.SIP)}.login("sip:engine@test.example"), Groups: []string{"sip:fire@test.example"}, Log: testLog(t),
		Position: &mcptt.Position{Latitude: 47.6062, Longitude: -122.3321},
		Notify: func(e client.Event) {
			if e.Kind == client.Changed {
				changes <- *e.Condition
			}
		},
	}))
	defer c.Close()
	c.Raise(mcptt.Emergency, false, false) // before it has even logged on
	holds(t, message(server, alertOn), urgent, ">"+latitude+"<", ">"+longitude+"<")
	again := message(server, alertOn) // though the first had its 200
	if first := <-changes; first.MEA != 2 || len(changes) > 0 {
		t.Fatalf("its state is %+v", first)
	}
	server.Reply(again, "MESSAGE", handset.Info(alertOn+handset.Flag("alert-ind-rcvd", true)))
	if next := <-changes; next.MEA != 3 || next.MEG != 4 || !next.Pending {
		t.Fatalf("its state is %+v", next)
	}
	if m := server.Poll("MESSAGE", 1500*time.Millisecond); m != nil {
		t.Error("it goes on")
	}
}
