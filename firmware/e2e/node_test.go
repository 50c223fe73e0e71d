package e2e

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/document"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/node"
	"keyup/firmware/plan"
	"keyup/firmware/radiocheck"
	"keyup/storage/logs"
)

const (
	domain = "test.example"
	secret = "secret"
	// moment is how long a test waits for what must not happen.
	moment = 300 * time.Millisecond
	// implicit is the floor options of a press that starts a call.
	implicit = "mc_queueing;mc_priority=99;mc_granted;mc_implicit_request"
)

// crew is the plan of most tests. keys are more keys of the group "fire".
func crew(keys ...string) string {
	return `
domain: test.example
users:
  - {id: chief, secret: secret, role: commander, priority: 90}
  - {id: engine, secret: secret, priority: 10}
  - {id: ladder, secret: secret, priority: 10}
  - {id: medic, secret: secret, priority: 10}
  - {id: vehicle, secret: secret, priority: 10}
  - {id: visitor, secret: secret}
groups:
  - {id: staging, type: chat, members: [chief, engine, ladder, medic, vehicle]}
  - {id: fire, members: [chief, engine, ladder, medic, vehicle], ` + strings.Join(keys, ", ") + `}
panel: {user: vehicle, groups: [fire, staging]}
`
}

// withUser adds keys to a user of a plan.
func withUser(planText, user, keys string) string {
	return strings.Replace(planText, "{id: "+user+", ", "{id: "+user+", "+keys+", ", 1)
}

// withSpare adds a preconfigured group.
func withSpare(planText string) string {
	return strings.Replace(planText, "groups:\n", "groups:\n  - {id: spare, preconfigured: true, members: [engine, ladder, medic]}\n", 1)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// strictLog fails the test on an error in the log, such as a recovered panic.
type strictLog struct{ t *testing.T }

func (l strictLog) Write(line []byte) (int, error) {
	if l.t.Logf("%s", line); strings.Contains(string(line), "level=ERROR") {
		l.t.Fail()
	}
	return len(line), nil
}

func testLog(t *testing.T) *slog.Logger {
	t.Helper()
	return slog.New(logs.NewHandler(strictLog{t}, slog.LevelInfo))
}

// A site is any node, as seen from outside.
type site struct {
	t         *testing.T
	sip, http netip.AddrPort
	domain    string // if it is not the usual one
	data      string
	stop      func()
	panel     document.PanelSettings // for the stations that are made
}

// A testNode runs in the test's process.
type testNode struct {
	*node.Node
	site
}

func withPanel(s *node.Settings) { s.Board = must(board.Load("sim")) }

func start(t *testing.T, planText string, options ...func(*node.Settings)) *testNode {
	t.Helper()
	settings := node.Settings{Data: t.TempDir(), Listen: netip.MustParseAddr("127.0.0.1"), Log: testLog(t)}
	if planText != "" {
		settings.Plan = must(plan.Parse("plan", []byte(planText)))
	}
	for _, option := range options {
		option(&settings)
	}
	n, err := node.Start(settings)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(n.Close)
	return &testNode{n, site{t: t, sip: n.SIP, http: n.HTTP, domain: n.Library.Current().Domain, data: settings.Data, stop: n.Close}}
}

// replan changes the plan of a running node.
func (n *testNode) replan(planText string) {
	n.t.Helper()
	n.edit(func(set *document.Set) error {
		_, err := must(plan.Parse("plan", []byte(planText))).Apply(set)
		return err
	})
}

func (n *testNode) edit(edit func(*document.Set) error) {
	n.t.Helper()
	if err := n.Library.Edit("the test", edit); err != nil {
		n.t.Fatal(err)
	}
	n.Health() // which waits its turn behind the new documents
}

func (s site) handset(user string) *handset.Handset {
	h := handset.New(s.t, s.sip, user, cmp.Or(s.domain, domain))
	if s.stop != nil {
		s.t.Cleanup(s.stop) // while the handset is still there to answer its BYE
	}
	return h
}

func (s site) logOn(user string) *handset.Handset {
	s.t.Helper()
	h := s.handset(user)
	expect(s.t, h.Register(secret), "200")
	// The answer to REGISTER precedes the affiliations; this one follows them.
	expect(s.t, h.Ask("OPTIONS", "mcptt"), "200")
	return h
}

// expect checks a response's status and warnings, and that it holds some texts.
func expect(t *testing.T, m *handset.Message, outcome string, texts ...string) *handset.Message {
	t.Helper()
	if m.Outcome() != outcome {
		t.Fatalf("got %s, want %s:\n%s", m.Outcome(), outcome, m)
	}
	return holds(t, m, texts...)
}

func holds(t *testing.T, m *handset.Message, texts ...string) *handset.Message {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(m.Text, text) {
			t.Fatalf("no %q in\n%s", text, m)
		}
	}
	return m
}

// call starts a call on "fire" with the floor granted, and returns the 200.
func call(t *testing.T, caller *handset.Handset, members ...*handset.Handset) *handset.Message {
	t.Helper()
	invite := caller.Call("prearranged", "fire", implicit)
	for _, m := range members {
		m.Answer()
	}
	ok := expect(t, caller.Final(invite), "200", "mc_granted")
	for _, m := range members {
		m.Signalled(handset.Taken)
	}
	return ok
}

func silent(t *testing.T, h *handset.Handset) {
	t.Helper()
	if got := handset.Receive(h.Audio, moment); got != nil {
		t.Fatalf("%s heard %x", h.User, got)
	}
}

func getsNo(t *testing.T, h *handset.Handset, method string) {
	t.Helper()
	if m := h.Poll(method, moment); m != nil {
		t.Fatalf("%s got\n%s", h.User, m)
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * handset.Patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never: %s", what)
		}
	}
}

func ready(t *testing.T, s *radiocheck.Station) *radiocheck.Station {
	t.Helper()
	if err := s.AwaitReady(context.Background()); err != nil {
		t.Fatal(err)
	}
	return s
}
