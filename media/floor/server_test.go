package floor

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"
)

func brief(m Message) string {
	text := strings.ReplaceAll(strings.TrimPrefix(m.Type.String(), "Floor "), "Queue ", "")
	if m.Indicator&DualFloor != 0 {
		text += "/G"
	}
	switch m.Type {
	case ReleaseMultiTalker:
		return "Gone " + m.UserID
	case Granted:
		return fmt.Sprintf("%s %ds", text, m.Duration)
	case Taken:
		return text + " " + cmp.Or(strings.Join(m.GrantedUsers, "+"), m.GrantedParty)
	case Deny, Revoke:
		return fmt.Sprint(text, " ", m.Cause)
	case QueuePositionInfo:
		return fmt.Sprint("Position ", m.QueuePosition)
	default:
		return text
	}
}

// advance moves the clock as an owner would: from deadline to deadline.
func advance(now *time.Time, by string, m interface {
	Deadline() time.Time
	Tick(now time.Time)
},
) {
	d, _ := time.ParseDuration(by)
	end := now.Add(d)
	for due := m.Deadline(); !due.IsZero() && !due.After(end); due = m.Deadline() {
		m.Tick(due)
	}
	*now = end
}

// Each line of a script is an event, "=>", and all that is sent because of it.
// a and b are ordinary; c has priority 9 but may not pre-empt; x has 9 and may;
// n cannot queue; r is receive-only; e is in danger.
func TestServer(t *testing.T) {
	for name, script := range map[string]string{
		"implicit request, release, hang timer": `
			open a ab => a Granted 30s, b Taken a
			media a =>
			release a =>
			talker a =>
			wait 50ms => a Idle, b Idle
			talker - =>
			wait 2s => a Idle, b Idle
			wait 2s => a Idle, b Idle
			wait 25s =>
			inactive false =>
			wait 1s =>
			inactive true =>`,
		"every release is answered": `
			open - ab => a Idle, b Idle
			release a => a Idle
			request a => a Granted 30s, b Taken a
			release b => b Taken a
			release-ack a => a Ack, a Idle, b Idle`,
		"denials": `
			open a a => a Deny 3, a Idle
			join r => r Idle
			join n => n Idle
			request r => r Deny 5
			request a => a Granted 30s, r Taken a, n Taken a
			request n => n Deny 1`,
		"the queue goes by priority, then age, with no Idle between": `
			open x xabc => x Granted 30s, a Taken x, b Taken x, c Taken x
			request a => a Position 1
			request b => b Position 2
			request a => a Position 1
			position c => c Position 254
			request c => c Deny 7
			release a => b Position 1, a Taken x
			request c => c Position 1, b Position 2
			release x => c Granted 30s, x Taken c, a Taken c, b Taken c, b Position 1
			leave c => b Granted 30s, x Taken b, a Taken b`,
		"a claimed priority is capped": `
			open a ab => a Granted 30s, b Taken a
			request b 255 => b Position 1`,
		"pre-emption": `
			open a acx => a Granted 30s, c Taken a, x Taken a
			request x 1 => x Position 1
			request c => c Position 1, x Position 2
			release c => x Position 1, c Taken a
			request x => x Position 1, a Revoke 4
			talker a =>
			release a => x Granted 30s, a Taken x, c Taken x`,
		"T8 and T3: a talker who ignores the revoke": `
			open a ax => a Granted 30s, x Taken a
			request x => x Position 1, a Revoke 4
			wait 2s => a Revoke 4, a Revoke 4
			media a =>
			wait 1s => x Granted 30s, a Taken x
			media a =>
			media x =>
			wait 1s =>
			media a => a Revoke 3
			media a =>
			wait 1s => a Revoke 3
			release a => a Taken x
			wait 1s =>`,
		"T1: a dead talker loses the floor": `
			open a ab => a Granted 30s, b Taken a
			wait 3s =>
			media a =>
			wait 3999ms =>
			wait 1ms => a Idle, b Idle`,
		"T2 runs from the first speech": `
			open a ab => a Granted 30s, b Taken a
			wait 3s =>
			talk a 20 =>
			request a => a Granted 10s
			talk a 9 =>
			talk a 1 => a Revoke 2
			release a => a Idle, b Idle
			request a => a Granted 30s, b Taken a`,
		"T20 repeats a grant from the queue": `
			open a ab => a Granted 30s, b Taken a
			request b => b Position 1
			release a => b Granted 30s, a Taken b
			wait 3s => b Granted 30s, b Granted 30s
			wait 1s => a Idle, b Idle`,
		"late entry, and being left alone": `
			open - a => a Idle
			join-asking b => b Granted 30s, a Taken b
			join-asking c => c Taken b, c Position 1
			leave c =>
			leave a => b Revoke 1`,
		"a request ends the tail": `
			open a an => a Granted 30s, n Taken a
			media a =>
			release a =>
			request n => a Idle, n Idle, n Granted 30s, a Taken n`,
		"cut-in has no grace and no queue, but spares somebody in danger": `
			mode cut-in =>
			open x xae => x Granted 30s, a Taken x, e Taken x
			request a => x Revoke 4, a Granted 30s, x Taken a, e Taken a
			request e => a Revoke 4, e Granted 30s, x Taken e, a Taken e
			request x => x Deny 1`,
		"dual floor: the overriding talker ends first": `
			mode dual =>
			open a abx => a Granted 30s, b Taken a, x Taken a
			request x => x Granted/G 30s, a Taken/G x, b Taken/G x
			request b => b Position 1
			release x => a Idle/G, b Idle/G, x Idle/G, b Taken a, x Taken a
			release a => b Granted 30s, a Taken b, x Taken b`,
		"dual floor: the overridden talker ends first": `
			mode dual =>
			open a abx => a Granted 30s, b Taken a, x Taken a
			request x => x Granted/G 30s, a Taken/G x, b Taken/G x
			release a => x Idle/G, a Taken x, b Taken x
			release x => a Idle, b Idle, x Idle`,
		"somebody in danger shares no floor": `
			mode dual =>
			open a aex => a Granted 30s, e Taken a, x Taken a
			request x => x Granted/G 30s, a Taken/G x, e Taken/G x
			request e => e Position 1, a Revoke 4, x Revoke 4
			wait 300ms => x Idle/G, a Taken x, e Taken x, e Granted 30s, a Taken e, x Taken e
			request x => x Position 1`,
		"multi-talker: the limit, pre-emption of the lowest, and one who may not share": `
			mode multi =>
			open c acnx => c Granted 30s, a Taken c, n Taken c, x Taken c
			request n => n Deny 1
			request a => a Granted 30s, c Taken c+a, n Taken c+a, x Taken c+a
			request x => x Position 1, a Revoke 4
			leave n =>
			release a => a Gone a, c Gone a, x Gone a, a Taken c, x Taken c, x Granted 30s, a Taken c+x, c Taken c+x`,
	} {
		t.Run(name, func(t *testing.T) { runServer(t, script) })
	}
}

func runServer(t *testing.T, script string) {
	config := DefaultServerConfig()
	config.QueueDepth, config.C7, config.MaxTalkers = 2, 3, 2
	s, now := NewServer(config), time.Unix(1000, 0)
	who := map[string]*Participant{
		"a": {UserID: "a", MaxPriority: 1, Queueing: true, MayPreempt: true},
		"b": {UserID: "b", MaxPriority: 1, Queueing: true, MayPreempt: true},
		"c": {UserID: "c", MaxPriority: 9, Queueing: true},
		"x": {UserID: "x", MaxPriority: 9, Queueing: true, MayPreempt: true},
		"n": {UserID: "n", MaxPriority: 1},
		"r": {UserID: "r", ReceiveOnly: true},
		"e": {UserID: "e", Queueing: true, Rank: 1},
	}
	for _, p := range who {
		p.MayShare = p.Queueing
	}
	for line := range strings.Lines(strings.TrimSpace(script)) {
		event, want, _ := strings.Cut(line, "=>")
		words := append(strings.Fields(event), "")
		p := who[words[1]]
		number, _ := strconv.Atoi(words[2])
		switch words[0] {
		case "mode":
			config.Mode = map[string]Mode{"cut-in": CutIn, "dual": Dual, "multi": Multi}[words[1]]
			s = NewServer(config)
		case "open":
			for _, name := range words[2] {
				s.Join(now, who[string(name)], false)
			}
			s.Open(now, p)
		case "join", "join-asking":
			s.Join(now, p, words[0] == "join-asking")
		case "leave":
			s.Leave(now, p)
		case "request":
			s.Receive(now, p, &Message{Type: Request, Fields: Field(min(number, 1)) * FieldPriority, Priority: uint8(number)})
		case "release", "release-ack":
			s.Receive(now, p, &Message{Type: Release, WantsAck: words[0] == "release-ack"})
		case "position":
			s.Receive(now, p, &Message{Type: QueuePositionRequest})
		case "media":
			s.Media(now, p)
		case "talk":
			for range number {
				s.Media(now, p)
				advance(&now, "1s", s)
			}
		case "wait":
			advance(&now, words[1], s)
		case "talker":
			if s.Talker() != p {
				t.Fatalf("%s: the talker is %+v", event, s.Talker())
			}
		case "inactive":
			if fmt.Sprint(s.Inactive()) != words[1] {
				t.Fatalf("%s: it is not", event)
			}
		default:
			t.Fatalf("unknown event %q", event)
		}
		var got []string
		for _, send := range s.Sends() {
			got = append(got, send.To.UserID+" "+brief(send.Message))
		}
		if got := strings.Join(got, ", "); got != strings.TrimSpace(want) {
			t.Fatalf("%s\n got: %s\nwant: %s", strings.TrimSpace(event), got, strings.TrimSpace(want))
		}
	}
}
