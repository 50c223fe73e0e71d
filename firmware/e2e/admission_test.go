package e2e

import (
	"cmp"
	"strings"
	"testing"

	"keyup/firmware/document"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/node"
)

// rewrite changes the text of a group's document, for what a plan cannot say.
func (n *testNode) rewrite(group, from, to string) {
	n.t.Helper()
	n.edit(func(set *document.Set) error {
		text := string(set.Groups["sip:"+group+"@"+domain].Source)
		if !strings.Contains(text, from) {
			n.t.Fatalf("no %q in\n%s", from, text)
		}
		_, err := set.Put([]byte(strings.Replace(text, from, to, 1)))
		return err
	})
}

func refused(t *testing.T, h *handset.Handset, sessionType, group, outcome string, texts ...string) {
	t.Helper()
	expect(t, h.Final(h.Call(sessionType, group, implicit)), outcome, texts...)
}

func TestEachRefusalOfAFirstINVITE(t *testing.T) {
	t.Parallel()
	const onlyChief = `<cp:identity><cp:one id="sip:chief@test.example"/></cp:identity>`
	for name, c := range map[string]struct {
		plan              string
		rewrite           [2]string
		user, kind, group string
		want, text        string
	}{
		"a call of no known kind": {kind: "unheard-of", group: "chief", want: "403 100", text: "function not allowed due to"},
		"no right to chats":       {plan: withUser(crew(), "engine", "deny: [chat-group-call]"), kind: "chat", group: "staging", want: "403 108"},
		"no right to calls":       {plan: withUser(crew(), "engine", "deny: [prearranged-group-call]"), want: "403 109"},
		"a chat's rule":           {rewrite: [2]string{"<join-handling>true", "<join-handling>false"}, kind: "chat", group: "staging", want: "403 106"},
		"an unknown group":        {group: "water", want: "404 113", text: `"113 group document does not exist"`},
		"a disabled group":        {plan: crew("disabled: true"), user: "visitor", want: "403 115"},
		"not a member":            {user: "visitor", kind: "chat", want: "403 116"},
		"not a chat":              {kind: "chat", want: "404 117"},
		"not prearranged":         {group: "staging", want: "404 118"},
		"no rule to initiate":     {rewrite: [2]string{"<allow-initiate-conference>true", "<allow-initiate-conference>false"}, want: "403 119"},
		"a rule for another":      {rewrite: [2]string{"<is-list-member/>", onlyChief}, want: "403 119"},
		"a rule for this user":    {rewrite: [2]string{"<is-list-member/>", onlyChief}, user: "chief", want: "480", text: "no other member"},
		"not a speech group":      {rewrite: [2]string{"mcptt-speech/>", "mcvideo-video-media/>"}, want: "403 119"},
		"another service":         {rewrite: [2]string{"icsi.mcptt", "icsi.mcdata"}, want: "403 119"},
		"another system's":        {group: "sip:fire@elsewhere.example", want: "404 142"},
		"too few affiliated":      {plan: crew("min-affiliated: 2"), want: "480 162"},
		"one must affiliate": {
			rewrite: [2]string{`medic@test.example">`, `medic@test.example"><mcpttgi:on-network-affiliation-to-group-required/>`}, want: "480 162",
		},
		"only for regrouping": {
			rewrite: [2]string{"</list>", "</list><mcpttgi:preconfigured-group-use-only>true</mcpttgi:preconfigured-group-use-only>"}, want: "403 167",
		},
	} {
		t.Run(name, func(t *testing.T) {
			n, group := start(t, cmp.Or(c.plan, crew())), cmp.Or(c.group, "fire")
			if c.rewrite[0] != "" {
				n.rewrite(group, c.rewrite[0], c.rewrite[1])
			}
			refused(t, n.logOn(cmp.Or(c.user, "engine")), cmp.Or(c.kind, "prearranged"), group, c.want, c.text)
			eventually(t, "no call is left", func() bool { return n.Health().Calls == 0 })
		})
	}
}

func TestTheProfilesLimitsN2AndN6(t *testing.T) {
	t.Parallel()
	n := start(t, withUser(withUser(crew(), "engine", "max-affiliations: 1"), "ladder", "max-calls: 1"))
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	engine.Affiliate("fire", "staging") // of which only the first fits
	refused(t, engine, "chat", "staging", "486 102")
	call(t, engine, ladder)
	refused(t, ladder, "chat", "staging", "486 103")
}

func TestJoiningNeedsAffiliationARuleAndRoom(t *testing.T) {
	t.Parallel()
	n := start(t, crew("max-participants: 2"))
	engine, chief, medic, ladder := n.logOn("engine"), n.logOn("chief"), n.logOn("medic"), n.logOn("ladder")
	ladder.Affiliate()
	invite := engine.Call("prearranged", "fire", implicit)
	invitation := chief.Answer() // who has the higher priority
	expect(t, engine.Final(invite), "200 122")
	getsNo(t, medic, "INVITE")
	refused(t, ladder, "prearranged", "fire", "403 120")
	refused(t, medic, "prearranged", "fire", "486 122")
	n.rewrite("fire", "<join-handling>true", "<join-handling>false")
	refused(t, medic, "prearranged", "fire", "403 121")
	chief.Leave(invitation)
	medic.Answer() // into the room that this makes
}

func TestUnderOverloadACallIsRefusedAndTheOthersGoOn(t *testing.T) {
	t.Parallel()
	n := start(t, crew(), func(s *node.Settings) { s.MaxCalls = 1 })
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	call(t, engine, ladder)
	refused(t, n.logOn("medic"), "chat", "staging", "500", "Retry-After: ")
	engine.Speak(1)
	ladder.Hears(1)
}

func TestAChangeOfThePlanReachesARunningCall(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder, medic, chief := n.logOn("engine"), n.logOn("ladder"), n.logOn("medic"), n.logOn("chief")
	visitor := n.logOn("visitor")
	call(t, engine, ladder, medic, chief)

	swapped := strings.ReplaceAll(crew(), "medic, vehicle]", "visitor, vehicle]")
	n.replan(swapped)
	medic.Expect("BYE")
	visitor.Answer()
	visitor.Signalled(handset.Taken)
	engine.Speak(1)
	visitor.Hears(1)
	silent(t, medic)

	n.replan(withUser(swapped, "chief", "disabled: true"))
	chief.Expect("BYE")
	refused(t, chief, "prearranged", "fire", "404 141")

	n.replan(crew("receive-only: [engine]"))
	engine.Signalled(handset.Revoke)

	n.replan(crew("disabled: true"))
	engine.Expect("BYE")
	ladder.Expect("BYE")
}
