package e2e

import (
	"strings"
	"testing"

	"keyup/firmware/e2e/handset"
)

func TestLogOnNeedsTheRightSecret(t *testing.T) {
	t.Parallel()
	n := start(t, withUser(crew(), "ladder", "disabled: true"))
	engine := n.handset("engine")
	expect(t, engine.Ask("REGISTER", "sip:"+domain), "401", `realm="test.example"`)
	expect(t, engine.Register("wrong"), "403 101")
	expect(t, n.handset("nobody").Register(secret), "403 101")
	expect(t, n.handset("ladder").Register(secret), "403 101")
	expect(t, engine.Register(secret, "To: <sip:chief@test.example>"), "403 101")
	if n.Health().Clients != 0 {
		t.Fatal("somebody is logged on")
	}
	expect(t, engine.Register(secret), "200", "P-Associated-URI: <sip:engine@test.example>")
	expect(t, engine.Register(secret, "Expires: 0"), "200")
	expect(t, engine.Affiliate("fire"), "404 141")
}

func TestOverheardCredentialsAreOfNoUse(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, copycat, uri := n.handset("engine"), n.handset("engine"), "sip:"+domain
	proof := "Authorization: " + engine.Credentials(engine.Ask("REGISTER", uri).Header("WWW-Authenticate"), secret, "REGISTER", uri)
	expect(t, copycat.Ask("REGISTER", uri, proof), "401")
	expect(t, engine.Ask("REGISTER", uri, proof), "200")
	expect(t, engine.Ask("REGISTER", uri, proof), "401", "stale=true")
}

func TestIdentityComesFromTheFlowAndNotFromHeaders(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder, visitor := n.logOn("engine"), n.logOn("ladder"), n.logOn("visitor")
	n.logOn("chief").Affiliate()
	claims := []any{"From: <sip:chief@test.example>;tag=1", "P-Asserted-Identity: <sip:chief@test.example>", "P-Preferred-Identity: <sip:chief@test.example>"}

	unregistered := n.handset("chief")
	expect(t, unregistered.Final(unregistered.Call("prearranged", "fire", implicit, claims...)), "404 141")
	expect(t, visitor.Final(visitor.Call("prearranged", "fire", implicit, claims...)), "403 116")

	info := handset.Info(handset.URI("mcptt-request-uri", engine.ID("fire")) + handset.URI("mcptt-calling-user-id", engine.ID("chief")))
	engine.Invite("mcptt", append(claims, engine.SDP(implicit), info)...)
	if invitation := ladder.Answer(); strings.Contains(invitation.Text, "chief") || !strings.Contains(ladder.Signalled(handset.Taken), "sip:engine@") {
		t.Fatalf("the caller passed for somebody else:\n%s", invitation)
	}
	visitor.User = "engine"
	expect(t, visitor.Affiliate(), "403 100")
	expect(t, visitor.Ask("SUBSCRIBE", "mcptt", "Event: presence", handset.Info(handset.URI("mcptt-request-uri", engine.ID("engine")))), "403 100")
}

func TestAffiliationIsImplicitUntilPublished(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	const fire, staging = `group="sip:fire@test.example" status="affiliated"`, `group="sip:staging@test.example" status="affiliated"`
	expect(t, ladder.Ask("SUBSCRIBE", "mcptt", "Event: presence", "Expires: 4294967295"), "200")
	holds(t, ladder.Expect("NOTIFY"), fire, staging, "Subscription-State: active")

	expect(t, ladder.Affiliate("staging", "unknown"), "200", "SIP-ETag: ", "Expires: 4294967295")
	if notify := holds(t, ladder.Expect("NOTIFY"), staging, "p-id>1<", `id="urn:uuid:ladder"`); strings.Count(notify.Text, "group=") != 1 {
		t.Fatalf("it is affiliated to more:\n%s", notify)
	}
	expect(t, ladder.Final(ladder.Call("prearranged", "fire", implicit)), "403 120")
	expect(t, engine.Final(engine.Call("prearranged", "fire", implicit)), "480")

	ladder.Affiliate("fire")
	call(t, engine, ladder)
	ladder.Affiliate()
	ladder.Expect("BYE")
	expect(t, ladder.Ask("PUBLISH", "mcptt", "Event: presence", "Expires: 60"), "423", "Min-Expires: 4294967295")
	expect(t, ladder.Ask("PUBLISH", "mcptt", "Event: presence", "SIP-If-Match: other"), "412")
}

func TestThePublishedAnswerModeIsHonoured(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	expect(t, ladder.Publish("manual"), "200")
	engine.Call("prearranged", "fire", implicit)
	holds(t, ladder.Answer(), "Answer-Mode: Manual")
	expect(t, ladder.Ask("PUBLISH", "mcptt", "Event: poc-settings", "Expires: 0"), "200") // which logs off
	ladder.Expect("BYE")
}

func TestARegistrationExpires(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine := n.handset("engine")
	expect(t, engine.Register(secret, "Expires: 1"), "200", "expires=1")
	expect(t, engine.Affiliate("fire"), "200")
	eventually(t, "it is logged off", func() bool { return n.Health().Clients == 0 })
}
