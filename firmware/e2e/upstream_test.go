package e2e

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"keyup/firmware/e2e/handset"
	"keyup/firmware/server/upstream"
)

const city, county = "sip:city@hq.example", "sip:county@hq.example"

// headquarters has groups whose members are users of test.example.
func headquarters(members ...string) string {
	list := "['sip:" + strings.Join(members, "@test.example', 'sip:") + "@test.example']"
	return "domain: hq.example\nusers: [{id: node, secret: uplink, allow: [read-documents]}, {id: guest, secret: uplink}]\n" +
		"groups: [{id: city, members: " + list + "}, {id: county, members: " + list + "}]"
}

func below(hq netip.AddrPort, user string) string {
	return crew() + fmt.Sprintf("upstreams: [{domain: hq.example, sip: '%v', user: %s, secret: uplink, groups: [city]}]", hq, user)
}

func (s site) cache(what string, done func(upstream.Status) bool) (status upstream.Status) {
	s.t.Helper()
	eventually(s.t, what, func() bool {
		_, h := s.health()
		status = h.Cache[0]
		return done(status)
	})
	return status
}

func current(s upstream.Status) bool { return s.Current }

// talkOn makes a call, passes a packet and leaves.
func talkOn(t *testing.T, group string, caller, member *handset.Handset) {
	t.Helper()
	invite := caller.Call("prearranged", group, implicit)
	holds(t, member.Answer(), group)
	ok := expect(t, caller.Final(invite), "200")
	member.Signalled(handset.Taken)
	caller.Speak(1)
	member.Hears(1)
	caller.Leave(ok)
	member.Expect("BYE")
}

func TestCallsGoOnFromTheCacheAcrossKillsAndCatchUp(t *testing.T) {
	t.Parallel()
	hq := runPlan(t, headquarters("engine", "ladder"))
	n := runPlan(t, below(hq.sip, "node"))
	n.cache("the group is fetched", current)

	hq.Kill()
	n.cache("the copy ages", func(s upstream.Status) bool { return !s.Current && s.Age >= 2 })
	n.Kill()
	n = n.restart()
	if s := n.cache("it is up", func(upstream.Status) bool { return true }); !s.Cached || s.Current || s.Age < 2 || s.Problem == "" {
		t.Fatalf("after the restart: %+v", s)
	}
	engine, ladder, medic := n.logOn("engine"), n.logOn("ladder"), n.logOn("medic")
	talkOn(t, city, engine, ladder)
	refused(t, medic, "prearranged", city, "403 116")
	refused(t, engine, "prearranged", county, "503 114")

	keyup(t, "plan", "import", "--data", hq.data, writeFile(t, "edit.yaml", headquarters("engine", "medic"))).Exits(0)
	hq.restart()
	if s := n.cache("it catches up", current); s.Age != 0 {
		t.Errorf("the age is still %d", s.Age)
	}
	refused(t, ladder, "prearranged", city, "403 116")
	talkOn(t, city, medic, engine)
}

func TestAGroupOfTheUpstreamIsFetchedWhenCalledAndFollowed(t *testing.T) {
	t.Parallel()
	hq := start(t, headquarters("engine", "ladder", "medic"))
	n := start(t, below(hq.sip, "node"))
	engine, ladder, medic := n.logOn("engine"), n.logOn("ladder"), n.logOn("medic")
	refused(t, engine, "prearranged", "sip:unknown@hq.example", "404 113")
	invite := engine.Call("prearranged", county, implicit)
	ladder.Answer()
	medic.Answer()
	expect(t, engine.Final(invite), "200")

	n.xcap("chief", "DELETE", groups+county, "").is(409, "belongs to hq.example")
	n.replan(below(hq.sip, "node") + "\nadhoc: {enabled: false}") // which keeps the copy
	hq.replan(headquarters("engine", "ladder"))
	medic.Expect("BYE")
	getsNo(t, ladder, "BYE")

	hq.replan(strings.Replace(headquarters("engine"), "id: county", "id: other", 1))
	engine.Expect("BYE")
	eventually(t, "the copy is dropped", func() bool { return len(n.Health().Cache) == 1 })
	refused(t, engine, "prearranged", county, "404 113")
}

func TestAnUpstreamThatRefusesOrStaysSilentGives114(t *testing.T) {
	t.Parallel()
	hq := start(t, headquarters("engine"))
	n := start(t, below(hq.sip, "guest"))
	refused(t, n.logOn("engine"), "prearranged", city, "403 114")
	n.cache("the cause is shown", func(s upstream.Status) bool { return !s.Cached && strings.Contains(s.Problem, "SIP 403") })

	mute := handset.Addr(n.handset("hq").SIP)
	n = start(t, below(mute, "node"))
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	waiting := engine.Call("prearranged", city, implicit)
	talkOn(t, "sip:fire@test.example", ladder, engine) // which the wait does not hold up
	expect(t, engine.Final(waiting), "503 114")
	if again := engine.Call("prearranged", city, implicit); engine.Pending(again, 2*time.Second) {
		t.Error("a caller waits for an upstream that is known to be gone")
	}
}
