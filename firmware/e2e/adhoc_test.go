package e2e

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"keyup/firmware/client"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/mcptt"
	"keyup/media/sample"
)

// gathers asks for an ad hoc call. params follow the session type.
func gathers(h *handset.Handset, params string, users ...string) *handset.Message {
	items := []any{h.SDP(implicit), handset.Info("<session-type>adhoc</session-type>" + params)}
	for i, user := range users {
		users[i] = h.ID(user)
	}
	if users != nil {
		items = append(items, handset.List(users...))
	}
	return h.Invite("mcptt", items...)
}

func meeting(criteria string) string {
	return "<anyExt><call-participants-criterias>" + criteria + "</call-participants-criterias></anyExt>"
}

func TestAnAdHocCallOnTheWire(t *testing.T) {
	t.Parallel()
	n := start(t, twoGroups+"adhoc: {enabled: true}")
	engine, medic, nurse, ladder := n.logOn("engine"), n.logOn("medic"), n.logOn("nurse"), n.logOn("ladder")
	invite := gathers(engine, to(n.id("fire")), "medic", "nurse", "chief")
	invitation := holds(t, medic.Answer(), "<session-type>adhoc<", from(n.id("engine")), ";isfocus")
	nurse.Respond(nurse.Expect("INVITE"), 486)
	ok := expect(t, engine.Final(invite), "200", "mc_granted")
	id := ok.Find(`<mcpttURI>(sip:adhoc-\w+@test.example)<`) // since that of a group is not acceptable
	holds(t, invitation, inGroup(id))
	carries(engine, 1, medic)
	getsNo(t, ladder, "INVITE")

	expect(t, ladder.Final(ladder.Invite(ok.Contact(), ladder.SDP(""))), "403 188")
	expect(t, nurse.Final(nurse.Invite(ok.Contact(), nurse.SDP("mc_queueing"))), "200")
	releases(engine, medic, nurse)
	takesTurn(nurse, 2, engine, medic)
	expect(t, upgrade(medic, invitation, "<anyExt><adhoc-emergency-ind>true</adhoc-emergency-ind></anyExt>"), "200")
	holds(t, engine.Answer(), "<adhoc-emergency-ind>true<")
	nurse.Answer()
	engine.Final(engine.Within(ok, "BYE", `Reason: SIP;cause=200;text="User requested release"`))
	medic.Expect("BYE")
	nurse.Expect("BYE")
	n.calms()

	invite = gathers(engine, to(n.id("rescue")), "medic")
	medic.Answer()
	expect(t, engine.Final(invite), "200", inGroup(n.id("rescue")))
	sample.Validate(t, "load-mcpttinfo.xsd", []byte(ok.XML("mcpttinfo")))
}

func TestEachRefusalOfAnAdHocCall(t *testing.T) {
	t.Parallel()
	const on = "adhoc: {enabled: true, max-participants: 2}"
	for name, c := range map[string]struct {
		plan, params string
		users        []string
		want         string
	}{
		"no emergency right": {withUser(crew(), "engine", "deny: [emergency-adhoc-group-call]") + on, emergencyOn, []string{"medic"}, "403 184"},
		"no right":           {withUser(crew(), "engine", "deny: [adhoc-group-call]") + on, "", []string{"medic"}, "403 185"},
		"no service":         {crew() + "adhoc: {enabled: false}", "", []string{"medic"}, "403 186"},
		"list and criteria":  {crew() + on, meeting("medic"), []string{"medic"}, "403 187"},
		"neither":            {crew() + on, "", nil, "403 187"},
		"nobody matches":     {crew() + on, meeting("pilot"), nil, "403 187"},
		"no such place":      {crew() + on, meeting("near:91:0:5"), nil, "403 187"},
		"callee's right":     {withUser(crew(), "medic", "deny: [adhoc-group-call-participation]") + on, "", []string{"medic"}, "403 188"},
		"too many":           {crew() + on, "", []string{"medic", "ladder", "chief"}, "403 189"},
		"nobody there":       {crew() + on, "", []string{"ladder"}, "480"},
	} {
		t.Run(name, func(t *testing.T) {
			n := start(t, c.plan)
			engine := n.logOn("engine")
			n.logOn("medic")
			expect(t, engine.Final(gathers(engine, c.params, c.users...)), c.want)
		})
	}
}

func TestAnAdHocCallIsAnsweredUnconfirmedAndEndedByTNG3(t *testing.T) {
	t.Parallel()
	n := start(t, crew()+"adhoc: {enabled: true, max-duration: 1500ms}")
	engine, medic := n.logOn("engine"), n.logOn("medic")
	invite := gathers(engine, "", "medic")
	invitation := medic.Expect("INVITE")
	medic.Respond(invitation, 183, "P-Answer-State: Unconfirmed")
	expect(t, engine.Final(invite), "200", "P-Answer-State: Unconfirmed", "sip:adhoc-")
	engine.Speak(1)
	medic.Accept(invitation)
	medic.Hears(1)
	getsNo(t, engine, "BYE")
	engine.Expect("BYE")
	medic.Expect("BYE")
}

func TestCriteriaChooseByTagsAndDistance(t *testing.T) {
	t.Parallel()
	n := start(t, withUser(withUser(withUser(crew(), "medic", "tags: [Medic, driver]"), "ladder", "tags: [medic]"), "chief", "tags: [medic]"))
	engine, chief := n.logOn("engine"), n.logOn("chief") // whose place nobody knows
	at := func(name string, latitude float64) *user {
		u := n.user(name, client.Config{Position: &mcptt.Position{Latitude: latitude, Longitude: -122.33}})
		u.exchange("MESSAGE", "<latitude")
		return u
	}
	medic, ladder, untagged := at("medic", 47.604), at("ladder", 47.605), at("vehicle", 47.6) // 445, 556 and 0 m away
	expect(t, engine.Final(gathers(engine, meeting("medic, near:47.6:-122.33:500"))), "200")
	medic.sees("engine is talking")
	getsNo(t, chief, "INVITE")
	for _, u := range []*user{ladder, untagged} {
		if told := strings.Join(u.told(), "\n"); strings.Contains(told, "engine") {
			t.Error(told)
		}
	}
}

func TestKeyupTalkGathersUsersOfTwoNodes(t *testing.T) {
	t.Parallel()
	v := newConvoy(t, "groups: []", withUser(vehicle("a"), "medic", "tags: [medic]")+"adhoc: {enabled: true, hang-time: 500ms}\n", vehicle("b"))
	tape := filepath.Join(t.TempDir(), "heard.wav")
	near, far := v.a.talk("medic", "fire"), v.b.talk("ladder", "fire", "--record", tape)
	near.Says("ready")
	far.Says("ready")
	speech := words(1500 * time.Millisecond)
	said := writeFile(t, "said.wav", string(speech.WAV()))
	v.a.talk("engine", "", "--adhoc", "medic,"+v.b.id("ladder"), "--play", said).Exits(0)
	near.Next("engine is talking")
	far.Says("sip:engine@a.example is talking")
	v.a.calls(0)
	far.Interrupt()
	taped(t, "the recording", speech, readWAV(tape))

	v.a.talk("ladder", "", "--criteria", "medic", "--play", said).Exits(0)
	near.Next("ladder is talking")
	has(t, v.a.talk("ladder", "", "--criteria", "pilot", "--play", said).Exits(1), "187")
}
