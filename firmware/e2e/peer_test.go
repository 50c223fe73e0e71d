package e2e

import (
	"fmt"
	"strings"
	"testing"

	"keyup/firmware/e2e/handset"
	"keyup/media/sample"
)

// A farServer is a scripted SIP core, with the server of far.example behind it. So these
// tests read what passes between nodes as text and bytes.
type farServer struct {
	*handset.Handset
	n *testNode
}

const farFire, farPatch = "sip:fire@far.example", "sip:both@far.example"

func withFarServer(t *testing.T, planText string) (*testNode, farServer) {
	t.Helper()
	n := start(t, planText)
	far := farServer{handset.New(t, n.sip, "mcptt", "far.example"), n}
	n.replan(planText + fmt.Sprintf("core: {sip: %q}\npeers: [{domain: far.example, %s}, {domain: third.example}]", handset.Addr(far.SIP), sharesAll))
	n.linksAre(true)
	return n, far
}

const asFar, asFocus = "P-Asserted-Identity: <sip:mcptt@far.example>", "Contact: <sip:call@far.example>" + handset.Tags + ";isfocus"

func (f farServer) ask(method string, items ...any) *handset.Message {
	return f.Ask(method, f.n.id("mcptt"), append([]any{asFar}, items...)...)
}

func (f farServer) invite(params string, items ...any) *handset.Message {
	return f.Invite(f.n.id("mcptt"), append([]any{asFar, f.SDP("mc_queueing"), handset.Info("<session-type>prearranged</session-type>" + params)}, items...)...)
}

func to(id string) string      { return handset.URI("mcptt-request-uri", id) }
func from(id string) string    { return handset.URI("mcptt-calling-user-id", id) }
func inGroup(id string) string { return handset.URI("mcptt-calling-group-id", id) }

// hosts makes "fire" a constituent of a temporary group of the far server's.
func (f farServer) hosts() {
	expect(f.n.t, f.ask("MESSAGE", regroupBody("create", farPatch, "", "group", farFire, f.n.id("fire"))), "200")
}

func TestTheNonControllingFunctionOnTheWire(t *testing.T) {
	t.Parallel()
	n, far := withFarServer(t, crew("required: [ladder]"))
	far.hosts()
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	invite := far.invite(to(n.id("fire"))+from("sip:chief@far.example")+inGroup(farPatch), asFocus, "Supported: 100rel")
	progress := holds(t, far.Provisional(invite, 183), "Require: 100rel", handset.Flag("required", true))
	expect(t, far.Final(far.Within(progress, "PRACK", asFar, "RAck: "+progress.Header("RSeq")+" "+invite.Header("CSeq"))), "200")
	holds(t, engine.Answer(), `"148 `, inGroup(farPatch), from("sip:chief@far.example"), to(n.id("engine")), "P-Asserted-Identity: <sip:mcptt@test.example>")
	ladder.Answer()
	ok := expect(t, far.Final(invite), "200 148", ";isfocus", "P-Asserted-Identity: <sip:mcptt@test.example>")

	ladder.Signal(handset.Request, "")
	request := far.Signalled(handset.Request)
	track := request[len(request)-12:][:8]
	if want := "\x00\x02\x0a\x00\x06\x17sip:ladder@test.example\x00\x00\x00" + "\x0b\x06\x01\x00" + track[4:] + temporaryBit; request != want {
		t.Fatalf("the request has the fields %q, want %q", request, want)
	}
	far.Signal(handset.Granted|16, fmt.Sprintf("0102001e %x", track))
	if ack := far.Signalled(handset.Ack); !strings.HasPrefix(ack, "\x0a\x02\x00\x03\x0c\x02\x01\x00") {
		t.Errorf("the ack has the fields %x", ack)
	}
	if granted := ladder.Signalled(handset.Granted); granted != "\x01\x02\x00\x1e"+temporaryBit {
		t.Errorf("the grant has the fields %x", granted)
	}
	toldOf(engine, ladder)
	carries(ladder, 1, engine, far.Handset)
	ladder.Signal(handset.Release, "")
	has(t, far.Signalled(handset.Release), track[4:])
	far.Signal(handset.Taken, fmt.Sprintf("0415 %x 00 08020064", "sip:chief@far.example"))
	has(t, engine.Signalled(handset.Taken), "sip:chief@far.example")
	carries(far.Handset, 2, engine, ladder)
	silent(t, far.Handset)

	expect(t, far.Leave(ok), "200") // which splits the call
	engine.Signalled(handset.Idle)
	engine.Signal(handset.Request, "")
	if granted := engine.Signalled(handset.Granted); strings.Contains(granted, temporaryBit) {
		t.Errorf("the grant has the fields %x", granted)
	}
	toldOf(ladder, engine)
	carries(engine, 3, ladder)
	sample.Validate(t, "load-mcpttinfo.xsd", []byte(progress.XML("mcpttinfo")))
}

func TestAConstituentStartsTheTemporaryGroupsCallOrGoesOnWithoutIt(t *testing.T) {
	t.Parallel()
	n, far := withFarServer(t, crew("required: [ladder]"))
	far.hosts()
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	invite := engine.Call("prearranged", "fire", implicit)
	up := holds(t, far.Expect("INVITE"), "INVITE sip:mcptt@far.example ", ";isfocus", "<session-type>prearranged<", to(farPatch), from(n.id("fire")), handset.Flag("required", true),
		"P-Asserted-Identity: <sip:mcptt@test.example>", "P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt", "Session-Expires: ", "Supported: timer")
	far.Respond(up, 480)
	ladder.Answer()
	expect(t, engine.Final(invite), "200 148", "mc_granted")
	carries(engine, 1, ladder)
	far.Respond(far.Expect("INVITE"), 480) // each burst tries again

	ok := expect(t, far.Final(far.invite(to(n.id("fire"))+inGroup(farPatch), asFocus)), "200 148 123", "<floor-state>floor-taken</floor-state>")
	claim := holds(t, far.Expect("INFO"), "Info-Package: g.3gpp.mcptt-floor-request", "application/vnd.3gpp.mcptt-floor-request+xml", "<user-id>"+n.id("engine")+"<", "<floor-participant-reference>")
	if claim.Header("Call-ID") != ok.Header("Call-ID") {
		t.Errorf("the claim is in another dialog:\n%s", claim)
	}
	carries(engine, 2, ladder, far.Handset)
	far.Signalled(handset.Request)
	far.Expect("BYE") // since we never answer that
	carries(engine, 3, ladder)
}

func TestTheTemporaryGroupsControllingFunctionOnTheWire(t *testing.T) {
	t.Parallel()
	n, far := withFarServer(t, crew())
	id := n.id(patch(n.visitor("chief"), "fire", farFire))
	holds(t, message(far.Handset, "mcpttregroup"), "<regroup-action>create<", "<group>"+farFire+"<")
	engine := n.logOn("engine")
	invite := engine.Call("prearranged", "fire", implicit)
	down := holds(t, far.Expect("INVITE"), ";isfocus", to(farFire), inGroup(id))
	far.Respond(down, 183, "Require: 100rel", "RSeq: 7", handset.Info("<required>true</required>"))
	prack := holds(t, far.Expect("PRACK"), "RAck: 7 ")
	far.Respond(prack, 200)
	far.Learn(down)
	far.Respond(down, 200, far.SDP("mc_queueing"), handset.Info("<floor-state>floor-taken</floor-state>"))
	if far.Expect("ACK"); !engine.Pending(invite, moment) {
		t.Fatal("it has not waited for the floor request")
	}
	expect(t, far.Final(far.Within(down, "INFO", handset.Body{Type: "application/vnd.3gpp.mcptt-floor-request+xml", Text: `<mcptt-floor-request xmlns="urn:3gpp:ns:mcpttFloorRequest:1.0">` +
		`<floor-type>general</floor-type><ssrc>5</ssrc><floor-priority>3</floor-priority><user-id>` + n.id("chief") + `</user-id><track-info><queueing-capability>0</queueing-capability>` +
		`<participant-type/><floor-participant-reference>1</floor-participant-reference><floor-participant-reference>258</floor-participant-reference></track-info></mcptt-floor-request>`})), "200")
	has(t, far.Signalled(handset.Granted), "\x0b\x0a\x00\x00\x00\x00\x00\x01\x00\x00\x01\x02")
	expect(t, engine.Final(invite), "200 148")
	has(t, engine.Signalled(handset.Taken), "sip:sip%3Achief%40test.example@far.example") // and not our chief
	carries(far.Handset, 1, engine)
}

func TestOPTIONSAuthorisesAUserForATemporaryGroup(t *testing.T) {
	t.Parallel()
	n, far := withFarServer(t, withGuest(crew(), "sip:medic@far.example"))
	options := func(group, user string, items ...any) *handset.Message {
		return far.ask("OPTIONS", append(items, handset.Info(to(n.id(group))+from(user)))...)
	}
	expect(t, options("fire", "sip:medic@far.example"), "403") // it is not regrouped
	expect(t, far.ask("MESSAGE", regroupBody("create", farPatch, "", "group", n.id("staging"), n.id("fire"))), "200")
	expect(t, options("fire", "sip:medic@far.example"), "200 147", "<session-type>prearranged<", to(n.id("fire")), "P-Asserted-Identity: <sip:mcptt@test.example>")
	expect(t, options("staging", n.id("medic")), "200 147", "<session-type>chat<")
	expect(t, options("fire", "sip:engine@far.example"), "403 119")
	expect(t, options("water", "sip:medic@far.example"), "404 113")
	expect(t, options("fire", "sip:medic@far.example", "P-Asserted-Identity: <sip:mcptt@third.example>"), "403")
	expect(t, n.logOn("chief").Ask("OPTIONS", "mcptt", handset.Info(to(n.id("fire"))+from(n.id("medic")))), "403")

	expect(t, far.Final(far.invite(to(n.id("fire"))+from("sip:medic@far.example"))), "302", "Contact: <sip:mcptt@far.example>", to(farPatch))
}

func TestTheControllingFunctionAsksTheConstituentsAboutAStranger(t *testing.T) {
	t.Parallel()
	n, far := withFarServer(t, crew())
	id := n.id(patch(n.visitor("chief"), "fire", farFire, "sip:aid@far.example"))
	warning := func(code string) string { return `Warning: 399 far "` + code + ` so"` }
	for _, c := range []struct {
		fire, aid  []any
		associated string
		want       string
	}{
		{fire: []any{403, warning("119")}, aid: []any{404, warning("113")}, want: "404 113"},
		{fire: []any{403, warning("106")}, aid: []any{500}, want: "403 106"},
		{fire: []any{200}, aid: []any{500}, want: "403"},
		{fire: []any{200, warning("147")}, aid: []any{403, warning("109")}, associated: "sip:aid@far.example", want: "403 109"},
		{fire: []any{404, warning("113")}, aid: []any{200, warning("147"), asFar, handset.Info("<session-type>chat</session-type>" + to("sip:aid@far.example"))}, want: "302"},
	} {
		far.Serve(func(m *handset.Message) int {
			answer := map[bool][]any{true: c.fire, false: c.aid}[strings.Contains(m.Text, to(farFire))]
			if strings.Contains(m.Text, from("sip:medic@far.example")) {
				far.Respond(m, answer[0].(int), answer[1:]...)
			}
			return 200
		})
		params := to(id) + from("sip:medic@far.example")
		if c.associated != "" {
			params += handset.URI("associated-group-id", c.associated)
		}
		if got := expect(t, far.Final(far.invite(params)), c.want); c.want == "302" {
			holds(t, got, "Contact: <sip:mcptt@far.example>", "<session-type>chat<", to("sip:aid@far.example"))
		}
	}
}

func TestARedirectIsFollowedAndALoopIsRefused(t *testing.T) {
	t.Parallel()
	n, far := withFarServer(t, crew())
	engine := n.logOn("engine")
	redirect := func(psi, group string) *handset.Message {
		m := far.Expect("INVITE")
		far.Respond(m, 302, "Contact: <"+psi+">", handset.Info("<session-type>chat</session-type>"+to(group)))
		return m
	}
	invite := engine.Call("prearranged", farFire, implicit)
	holds(t, redirect("sip:mcptt@third.example", "sip:both@third.example"), "INVITE sip:mcptt@far.example ", to(farFire))
	far.Accept(holds(t, far.Expect("INVITE"), "INVITE sip:mcptt@third.example ", to("sip:both@third.example"), "<session-type>chat<", from(n.id("engine")),
		"Accept-Contact: *;+g.3gpp.mcptt;require;explicit", "Supported: timer", "Session-Expires: ", "P-Asserted-Service: ", handset.Tags))
	ok := expect(t, engine.Final(invite), "200")
	carries(far.Handset, 1, engine)
	engine.Leave(ok)

	invite = engine.Call("prearranged", farFire, implicit)
	redirect("sip:mcptt@third.example", "sip:both@third.example")
	redirect("sip:mcptt@far.example", farFire)
	expect(t, engine.Final(invite), "482")

	invite = engine.Call("prearranged", farFire, implicit)
	for i := range 5 {
		redirect("sip:mcptt@far.example", fmt.Sprintf("sip:new%d@far.example", i))
	}
	expect(t, engine.Final(invite), "482")

	invite = engine.Call("prearranged", farFire, implicit)
	redirect("sip:mcptt@127.0.0.1", "sip:fire@127.0.0.1")
	expect(t, engine.Final(invite), "403 179")
	getsNo(t, far.Handset, "INVITE")
}

func TestAMemberOfAFarConstituentIsLedToIt(t *testing.T) {
	t.Parallel()
	v := newConvoy(t, sharesAll, vehicle("a"), withGuest(vehicle("b"), "sip:medic@c.example"), vehicle("c"))
	id := v.a.id(patch(v.a.visitor("chief"), "fire", v.b.id("fire")))
	engine, medic := v.a.logOn("engine"), v.c.visiting("medic", v.b.id("fire"))
	refused(t, v.c.logOn("ladder"), "prearranged", id, "403 119")
	invite := medic.Call("prearranged", id, implicit)
	engine.Answer()
	expect(t, medic.Final(invite), "200 148")
	medic.Signalled(handset.Granted)
	carries(medic, 1, engine)
}

func TestAPeerSpeaksOnlyForItsOwnUsersAndGroups(t *testing.T) {
	t.Parallel()
	n, far := withFarServer(t, withGuest(crew(), "sip:medic@third.example"))
	engine := n.reachable("engine", "automatic")
	for _, claimed := range []string{n.id("chief"), "sip:medic@third.example", ""} {
		expect(t, far.Final(far.invite(to(n.id("fire"))+from(claimed))), "403 180")
		expect(t, far.ask("MESSAGE", handset.Info(to(n.id("fire"))+from(claimed)+alertOn)), "403 180")
		expect(t, far.ask("PUBLISH", "Event: presence", handset.Info(to(claimed)+from(claimed))), "403 180")
		expect(t, far.Final(far.invite("", asFocus, handset.Info("<session-type>private</session-type>"+to(n.id("engine"))+from(claimed)), "Content-Type:")), "403 180")
	}
	expect(t, far.Final(far.invite(to(n.id("engine"))+inGroup(n.id("fire")), asFocus)), "403 180")
	expect(t, far.ask("MESSAGE", handset.Info(to(n.id("engine"))+inGroup("sip:fire@third.example")+alertOn)), "403 180")
	expect(t, far.ask("MESSAGE", regroupBody("create", "sip:both@third.example", "", "group", n.id("fire"), farFire)), "403 180")
	expect(t, far.Final(far.invite(to(n.id("fire"))+inGroup(farPatch), asFocus)), "403 128") // which nobody has agreed to
	if getsNo(t, engine, "INVITE"); n.Health().Emergencies != 0 {
		t.Fatal("something stands")
	}

	far.hosts()
	expect(t, far.ask("MESSAGE", handset.Info(to(n.id("fire"))+from(n.id("chief"))+inGroup(farPatch)+alertOn)), "200")
	alarmOf(t, n.visitor("chief"), "alert", "sip:sip%3Achief%40test.example@far.example")
}

func TestIdentitiesAreBelievedOfTheCoreAlone(t *testing.T) {
	t.Parallel()
	n, core := withFarServer(t, strings.ReplaceAll(strings.ReplaceAll(crew(), domain, "example.com"), "engine", `"6505550769"`))
	text := string(sample.Read(t, "sip/clearwater-third-party-register.sip"))
	register := &handset.Message{Text: strings.Replace(text, "TCP 172.21.0.9:5052", fmt.Sprint("UDP ", handset.Addr(core.SIP)), 1)}
	stranger := handset.New(t, n.sip, "mcptt", "far.example")
	stranger.Write(strings.Replace(register.Text, "branch=z9hG4bKPj", "branch=z9hG4bKxx", 1))
	expect(t, stranger.Final(register), "401")
	core.Write(register.Text)
	expect(t, core.Final(register), "200", "Expires: 300")

	ladder := n.logOn("ladder")
	calls := func(h *handset.Handset, asserted string) *handset.Message {
		return h.Invite(n.id("mcptt"), "P-Asserted-Identity: <"+asserted+">", "Record-Route: <sip:core.example;lr>", h.SDP(implicit), about(h, n.id("fire"), ""))
	}
	expect(t, stranger.Final(calls(stranger, n.id("6505550769"))), "404 141")
	expect(t, core.Final(calls(core.Handset, n.id("chief"))), "404 141")
	invite := calls(core.Handset, n.id("6505550769"))
	invitation := holds(t, ladder.Answer(), from(n.id("6505550769")))
	expect(t, core.Final(invite), "200", "Record-Route: <sip:core.example;lr>")
	carries(core.Handset, 1, ladder)
	ladder.Leave(invitation)
	holds(t, core.Expect("BYE"), "Route: <sip:core.example;lr>")

	expect(t, core.Ask("REGISTER", "sip:example.com", "To: <"+n.id("nobody")+">"), "403 101")
	expect(t, core.Ask("REGISTER", "sip:example.com", "To: <"+n.id("6505550769")+">", "Expires: 0"), "200")
	expect(t, core.Final(calls(core.Handset, n.id("6505550769"))), "404 141")
}
