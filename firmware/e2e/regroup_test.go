package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"keyup/firmware/client"
	"keyup/firmware/e2e/handset"
	"keyup/media/sample"
)

// regroupBody lists IDs of a kind, "group" or "user".
func regroupBody(action, id, preconfigured, kind string, ids ...string) handset.Body {
	text := `<mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"><mcpttregroup-Params>`
	if preconfigured != "" {
		text += "<preconfig-group-id><preconfigured-group>" + preconfigured + "</preconfigured-group></preconfig-group-id>"
	}
	if text += "<mcptt-regroup-uri><mcptt-regroup-uri>" + id + "</mcptt-regroup-uri></mcptt-regroup-uri>"; ids != nil {
		text += fmt.Sprintf("<%[1]ss-for-regroup><%[1]s>%s</%[1]s></%[1]ss-for-regroup>", kind, strings.Join(ids, "</"+kind+"><"+kind+">"))
	}
	return handset.Body{Type: "application/vnd.3gpp.mcptt-regroup+xml", Text: text + "<regroup-action>" + action + "</regroup-action></mcpttregroup-Params></mcpttregroup>"}
}

func regroups(h *handset.Handset, action, id, kind string, names ...string) *handset.Message {
	for i, name := range names {
		names[i] = h.ID(name)
	}
	return h.Ask("MESSAGE", "mcptt", regroupBody(action, h.ID(id), h.ID("spare"), kind, names...))
}

func TestGroupsAreRegroupedWithAPreconfiguredGroup(t *testing.T) {
	t.Parallel()
	n := start(t, twoGroups)
	chief, engine, medic := n.logOn("chief"), n.logOn("engine"), n.logOn("medic")
	refused(t, chief, "prearranged", "spare", "403 167")
	expect(t, chief.Ask("MESSAGE", "mcptt", about(chief, "spare", alertOn)), "403 168")
	expect(t, regroups(engine, "create", "all", "group", "fire", "aid"), "403 160")
	expect(t, regroups(chief, "create", "staging", "group", "fire", "aid"), "403 165")
	expect(t, regroups(chief, "create", "all", "group", "fire", "water"), "404 163")
	expect(t, regroups(chief, "create", "all", "group", "fire", "spare"), "403 167")
	expect(t, chief.Ask("MESSAGE", "mcptt", regroupBody("create", n.id("all"), n.id("water"), "group", n.id("fire"), n.id("aid"))), "404 163")
	expect(t, chief.Ask("MESSAGE", "mcptt", regroupBody("make", n.id("all"), "", "")), "400", "regroup-action")
	invite := engine.Invite("mcptt", engine.SDP(""), about(engine, "fire", emergencyOn))
	ok := engine.Final(invite)
	expect(t, regroups(chief, "create", "all", "group", "fire", "aid"), "403 166")
	upgrade(engine, ok, emergencyOff)

	expect(t, regroups(chief, "create", "all", "group", "fire", "aid"), "200")
	for _, h := range []*handset.Handset{engine, medic} {
		holds(t, message(h, "mcpttregroup"), "<regroup-action>create<", ">"+n.id("all")+"<", "<preconfigured-group>"+n.id("spare")+"<")
	}
	expect(t, regroups(chief, "create", "all", "group", "staging", "aid"), "403 165")
	expect(t, regroups(chief, "create", "more", "group", "staging", "aid"), "403 148")
	invite = medic.Call("prearranged", "all", implicit)
	engine.Answer()
	ok = medic.Final(invite)
	has(t, medic.Signalled(handset.Granted), "\x01\x02\x00\x07") // the talk limit of spare
	carries(medic, 1, engine)

	upgrade(medic, ok, emergencyOn)
	expect(t, regroups(chief, "remove", "all", ""), "403 169")
	engine.Answer()
	upgrade(medic, ok, emergencyOff)
	n.calms()
	expect(t, regroups(engine, "remove", "all", ""), "403 161")
	expect(t, regroups(chief, "remove", "all", ""), "200")
	holds(t, message(medic, "mcpttregroup"), "<regroup-action>remove<")
	expect(t, regroups(chief, "remove", "all", ""), "403 163")
	refused(t, medic, "prearranged", "all", "404 113")
}

func TestUsersOfTwoNodesAreRegrouped(t *testing.T) {
	t.Parallel()
	v := newConvoy(t, "groups: []", twoGroups, vehicle("b"))
	chief, engine, far := v.a.logOn("chief"), v.a.logOn("engine"), v.b.logOn("ladder")
	medic := v.a.user("medic", client.Config{Groups: []string{"aid"}})
	far.Ask("SUBSCRIBE", "mcptt", "Event: presence")
	expect(t, regroups(chief, "create", "team", "user", "nobody"), "480")
	expect(t, regroups(chief, "create", "team", "user", "engine", "medic", v.b.id("ladder")), "200")
	for _, h := range []*handset.Handset{engine, far} {
		holds(t, message(h, "mcpttregroup"), "<user>"+v.b.id("ladder")+"<")
	}
	medic.exchange("MESSAGE", "mcpttregroup")
	affiliated(far, v.a.id("team"), true)
	refused(t, v.a.logOn("ladder"), "prearranged", "team", "403 116")
	invite := far.Call("prearranged", v.a.id("team"), implicit)
	engine.Answer()
	expect(t, far.Final(invite), "200", "mc_granted")
	carries(far, 1, engine)
	medic.sees("sip:ladder@b.example is talking")

	expect(t, regroups(chief, "remove", "team", ""), "200")
	far.Expect("BYE")
	holds(t, message(far, "mcpttregroup"), "<regroup-action>remove<")
}

func TestGMOPMakesAndDissolvesATemporaryGroup(t *testing.T) {
	t.Parallel()
	n := start(t, twoGroups)
	const gmopType, path = "Content-Type: application/vnd.3gpp.GMOP+xml", groups + "sip:all@test.example"
	creation := func(constituents ...string) string {
		return `<document xmlns="urn:3gpp:ns:mcpttGMOP:1.0"><request><group-regroup-creation><group xmlns="urn:oma:xml:poc:list-service" xmlns:i="urn:3gpp:ns:mcpttGroupInfo:1.0">` +
			`<list-service uri="sip:all@test.example"><display-name>Fire &amp; aid</display-name><i:on-network-temporary><i:constituent-MCPTT-group-IDs><i:constituent-MCPTT-group-ID>` +
			strings.Join(constituents, "</i:constituent-MCPTT-group-ID><i:constituent-MCPTT-group-ID>") +
			`</i:constituent-MCPTT-group-ID></i:constituent-MCPTT-group-IDs></i:on-network-temporary></list-service></group></group-regroup-creation></request></document>`
	}
	both := creation(n.id("fire"), n.id("aid"))
	engine := n.logOn("engine")
	subscribe(engine, firePath)
	engine.Expect("NOTIFY")
	n.xcap("engine", "POST", path, both, gmopType).is(403)
	n.xcap("chief", "POST", path, creation(n.id("fire"), n.id("water")), gmopType).is(403, "163 ")
	made := n.xcap("chief", "POST", path, both, gmopType).is(200, "<temporary-group-document-ETag>")
	holds(t, engine.Expect("NOTIFY"), "new-etag")
	temporary := n.xcap("chief", "GET", path, "").is(200, "on-network-temporary", "Fire &amp; aid", ">"+n.id("aid")+"<")
	has(t, made.body, strings.Trim(temporary.etag(), `"`))
	regrouped := n.xcap("engine", "GET", firePath, "").is(200, `temporary-MCPTT-group-ID="sip:all@test.example"`, `temporary-MCPTT-group-requestor="sip:chief@test.example"`)
	n.xcap("engine", "GET", path, "").is(200) // a member of a constituent needs it
	n.xcap("chief", "PUT", firePath, strings.Replace(regrouped.body, "sip:all@", "sip:other@", 1), groupType).is(409, "only regrouping")
	n.replan(twoGroups + "  - {id: water, members: [chief]}")
	n.xcap("engine", "GET", firePath, "").is(200, "on-network-regrouped")

	medic := n.logOn("medic")
	invite := engine.Call("prearranged", "fire", implicit)
	medic.Answer()
	engine.Final(invite)
	n.xcap("engine", "DELETE", path, "").is(403)
	n.xcap("chief", "DELETE", path, "").is(200)
	medic.Expect("BYE")
	if after := n.xcap("engine", "GET", firePath, "").is(200); strings.Contains(after.body, "regrouped") {
		t.Error(after.body)
	}
	sample.Validate(t, "load-group.xsd", []byte(temporary.body))
	sample.Validate(t, "load-group.xsd", []byte(regrouped.body))
}

func TestAPatchEndsWithOneOfItsTwoGroups(t *testing.T) {
	t.Parallel()
	n := start(t, twoGroups)
	chief := n.visitor("chief")
	patch(chief, "fire", "aid")
	if text := chief.Gets(200, "GET /api/plan", "").Body; strings.Contains(text, "patch-") {
		t.Errorf("the plan has it: %s", text)
	}
	chief.Gets(200, "DELETE /api/groups/aid", "")
	onBoard(t, chief, `"patches":[]`)
	heardWhole(t, words(time.Second), n.station("engine", "fire"), n.station("ladder", "fire"))
}
