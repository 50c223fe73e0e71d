package e2e

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"keyup/firmware/client"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/mcptt"
	"keyup/media/sample"
)

// A scene is our client as engine, and a scripted ladder, in one kind of call.
type scene struct {
	t              *testing.T
	kind           string
	preEstablished bool
	urgency        mcptt.Urgency
	authorised     bool

	engine *user
	ladder *handset.Handset
	dialog *handset.Message // ladder's
}

func TestEveryKindOfUrgentRequest(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"prearranged", "chat", "private"} {
		for _, urgency := range []mcptt.Urgency{mcptt.Emergency, mcptt.Peril} {
			for name, action := range map[string]func(*scene){"start": (*scene).start, "upgrade": (*scene).upgrade, "cancel": (*scene).cancel} {
				for variant := range 4 {
					s := scene{kind: kind, urgency: urgency, preEstablished: variant&1 == 1, authorised: variant&2 == 2}
					if kind == "private" && urgency == mcptt.Peril {
						continue // the standard has no such thing
					}
					t.Run(fmt.Sprintf("%s,%v,%s,pre-established=%v,authorised=%v", kind, urgency, name, s.preEstablished, s.authorised), func(t *testing.T) {
						t.Parallel()
						s.t = t
						action(&s)
					})
				}
			}
		}
	}
}

func (s *scene) group() string {
	return map[string]string{"prearranged": "fire", "chat": "staging"}[s.kind]
}

func (s *scene) flag(value bool) string {
	return handset.Flag(map[mcptt.Urgency]string{mcptt.Emergency: "emergency-ind", mcptt.Peril: "imminentperil-ind"}[s.urgency], value)
}

func (s *scene) priority() string {
	return "Resource-Priority: mcpttp." + map[mcptt.Urgency]string{mcptt.Emergency: "15", mcptt.Peril: "8"}[s.urgency]
}

// states gives those for an emergency or those for a peril.
func (s *scene) states(emergency, peril string) []string {
	return strings.Fields(map[mcptt.Urgency]string{mcptt.Emergency: emergency, mcptt.Peril: peril}[s.urgency])
}

func (s *scene) open(engineKeys string) {
	n, config := start(s.t, withUser(crew(), "engine", engineKeys)), client.Config{PreEstablish: s.preEstablished}
	if s.ladder = n.logOn("ladder"); s.kind != "private" {
		config.Groups = []string{s.group()}
	}
	s.ladder.Publish("automatic")
	s.engine = n.user("engine", config)
	s.t.Cleanup(n.Close)
}

func (s *scene) openToDeclare() {
	s.open(map[bool]string{true: "name: Engine", false: "deny: [emergency-group-call, emergency-private-call, imminent-peril-call]"}[s.authorised])
}

// connect sets a normal call up.
func (s *scene) connect() {
	if s.kind == "private" {
		s.engine.Call("ladder", client.Calling{})
		s.dialog = s.ladder.Answer()
	} else {
		s.dialog = expect(s.t, s.ladder.Final(s.ladder.Call(s.kind, s.group(), "")), "200")
	}
	s.engine.sees("in the call")
}

func (s *scene) start() {
	s.openToDeclare()
	method := map[bool]string{false: "INVITE", true: "REFER"}[s.preEstablished]
	switch s.engine.forget(); s.kind {
	case "private":
		s.engine.Call("ladder", client.Calling{Emergency: true})
	case "chat": // which our client is always in, so that its start is an upgrade that invites
		method = "INVITE"
		fallthrough
	default:
		s.engine.Raise(s.urgency, false, false)
	}
	s.declared(method)
}

func (s *scene) upgrade() {
	s.openToDeclare()
	s.connect()
	s.engine.forget()
	s.engine.Raise(s.urgency, s.kind == "private", false)
	s.declared("INVITE")
}

func (s *scene) declared(method string) {
	t, alert := s.t, []string{}
	if s.urgency == mcptt.Emergency {
		alert = append(alert, handset.Flag("alert-ind", true))
	}
	if s.authorised {
		told := holds(t, s.ladder.Answer(), append(alert, s.flag(true), s.priority(), handset.URI("mcptt-calling-user-id", "sip:engine@test.example"))...)
		if inDialog := strings.Contains(told.Header("To"), "tag="); inDialog != (s.dialog != nil) {
			t.Fatalf("it came within a dialog: %v", inDialog)
		}
	}
	request, response := s.engine.exchange(method, s.flag(true))
	holds(t, request, append(alert, s.priority(), "<session-type>"+s.kind+"<")...)
	switch {
	case s.authorised:
		expect(t, response, "200", append(alert, s.flag(true))...)
		s.engine.passes(s.states("24211 32311", "11142 11123")...)
	case s.kind == "private" && s.dialog == nil: // with no call, no state is left
		expect(t, response, "403", s.flag(false))
		s.engine.passes("24211", "11111")
		getsNo(t, s.ladder, "INVITE")
	default:
		expect(t, response, "403", append(alert, s.flag(false))...)
		s.engine.passes(s.states("24211 31111", "11142 11111")...)
		getsNo(t, s.ladder, "INVITE")
	}
	if s.urgency == mcptt.Emergency && s.kind != "private" { // authorised or not
		holds(t, s.ladder.Expect("MESSAGE"), alert[0], handset.URI("mcptt-calling-group-id", s.ladder.ID(s.group())))
	}
	sample.Validate(t, "load-mcpttinfo.xsd", []byte(response.XML("mcpttinfo")))
}

// cancel is of what ladder has declared, which only a commander may end.
func (s *scene) cancel() {
	t := s.t
	s.open(map[bool]string{true: "role: commander", false: "name: Engine"}[s.authorised])
	s.connect()
	params := s.flag(true)
	if s.urgency == mcptt.Emergency {
		params += handset.Flag("alert-ind", true)
	}
	expect(t, s.ladder.Final(s.ladder.Within(s.dialog, "INVITE", s.priority(), s.ladder.SDP(""), handset.Info(params))), "200", s.flag(true))
	_, accepted := s.engine.exchange("INVITE", s.flag(true))
	expect(t, accepted, "200", handset.Tags, "Session-Expires: ", "m=audio", handset.URI("mcptt-called-party-id", "sip:engine@test.example"))
	eventually(t, "engine knows", func() bool { return s.engine.now().Urgency == s.urgency && s.engine.now().By == "ladder" })

	s.engine.Cancel()
	request, response := s.engine.exchange("INVITE", s.flag(false))
	if holds(t, request, "Resource-Priority: mcpttp.0"); s.urgency == mcptt.Emergency {
		holds(t, request, handset.Flag("alert-ind", false), handset.URI("originated-by", "sip:ladder@test.example"))
	}
	if !s.authorised {
		expect(t, response, "403", s.flag(true))
		s.engine.sees("not everything was cancelled")
		s.passesFrom("12111 13111 12111", "11121 11131 11121")
		getsNo(t, s.ladder, "INVITE")
		return
	}
	expect(t, response, "200", s.flag(false))
	told := holds(t, s.ladder.Answer(), s.flag(false), "Resource-Priority: mcpttp.0", handset.URI("mcptt-calling-user-id", "sip:engine@test.example"))
	if s.passesFrom("12111 13111 11111", "11121 11131 11111"); s.urgency == mcptt.Emergency {
		holds(t, told, handset.Flag("alert-ind", false), handset.URI("originated-by", "sip:ladder@test.example"))
	}
}

// passesFrom allows for an alert that comes ahead of its emergency.
func (s *scene) passesFrom(emergency, peril string) {
	s.t.Helper()
	s.engine.mu.Lock()
	for len(s.engine.states) > 0 && s.engine.states[0] == (client.States{MEA: 1, MEG: 1, MEGC: 1, MIG: 1, MIGC: 1}) {
		s.engine.states = s.engine.states[1:]
	}
	s.engine.mu.Unlock()
	s.engine.passes(s.states(emergency, peril)...)
}

// The operations are seeded; how they cross on the wire is left to the machine.
func TestCrossingUpgradesAndCancelsLeaveEverybodyInOneState(t *testing.T) {
	t.Parallel()
	for seed := range uint64(12) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			random, names := rand.New(rand.NewPCG(seed, 9)), []string{"chief", "engine", "ladder", "medic"}
			n, group := start(t, crew("hang-time: 100ms")), []string{"fire", "staging"}[seed%2]
			var users []*user
			for i, name := range names {
				users = append(users, n.user(name, client.Config{Groups: []string{group}, PreEstablish: (uint64(i)+seed/2)%2 == 0}))
			}
			for round := range 3 {
				for range 12 {
					switch u := users[random.IntN(len(users))]; random.IntN(5) {
					case 0:
						u.Raise(mcptt.Emergency, false, false)
					case 1:
						u.Raise(mcptt.Peril, false, false)
					case 2:
						users[0].Cancel()
					default:
						u.Cancel()
					}
					time.Sleep(time.Duration(random.IntN(3)*random.IntN(2000)) * time.Microsecond)
				}
				agree(t, names, users)
				if round == 2 { // a newcomer learns it from the node alone
					agree(t, append(names, "vehicle"), append(users, n.user("vehicle", client.Config{Groups: []string{group}})))
				}
			}
		})
	}
}

// agree waits until all have settled on one urgency and one set of alerts, and stay so.
func agree(t *testing.T, names []string, users []*user) {
	t.Helper()
	var views []string
	defer func() { t.Logf("%q", views) }()
	steady := 0
	eventually(t, "all agree", func() bool {
		views = nil
		for i, u := range users {
			c, alerts := u.now(), []string{}
			for _, a := range c.Alerts {
				alerts = append(alerts, a.User)
			}
			if c.MEA == 3 {
				alerts = append(alerts, names[i])
			}
			slices.Sort(alerts)
			views = append(views, fmt.Sprint(c.Urgency, alerts, c.Pending || c.Cancelling))
		}
		if steady++; len(slices.Compact(slices.Clone(views))) > 1 || strings.HasSuffix(views[0], "true") {
			steady = 0
		}
		return steady > 30
	})
}
