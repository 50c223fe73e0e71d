package floor

import (
	"strconv"
	"strings"
	"testing"
	"time"
)

// Messages sent have capitals; notices to the user do not.
func TestClient(t *testing.T) {
	for name, script := range map[string]string{
		"a burst": `
			press => Request
			Granted => granted
			Granted =>
			release => Release
			Idle 1 =>
			wait 9s =>`,
		"T101 and T100 give up": `
			press => Request
			wait 3s => Request Request Request Request Request denied
			press => Request
			release => Release
			wait 9s => Release Release Release Release Release`,
		"an implicit request falls back to an explicit one": `
			implicit =>
			wait 500ms => Request
			Deny => denied`,
		"revoked, then asking again": `
			press => Request
			Granted => granted
			Idle 1 =>
			Revoke => Release revoked
			press => Request`,
		"queued, checked, granted, and T132": `
			press => Request
			Taken 1 => taken
			Position 2 => queued
			wait 2s => Position Request
			Position 2 =>
			Position 1 => queued
			Granted => idle granted
			wait 2s => Release revoked`,
		"T104 gives up": `
			press => Request
			Position 1 => queued
			wait 5s => Position Request Position Request Position Request Position Request Position Request Position Request Release denied`,
		"a grant lost from the queue": `
			press => Request
			Position 1 => queued
			Position 254 => Request`,
		"a grant that nobody wants is given back": `
			Granted => Release`,
		"acknowledgement": `
			Taken-ack 1 => Ack taken`,
		"speech before Floor Taken, and T103": `
			speech => taken
			Taken 1 => taken
			wait 3s =>
			speech =>
			wait 3s =>
			wait 1s => idle`,
		"an overtaken Idle, across the wrap": `
			Taken 0 => taken
			Idle 65535 =>
			Idle 1 => idle`,
	} {
		t.Run(name, func(t *testing.T) { runClient(t, script) })
	}
}

func runClient(t *testing.T, script string) {
	c, now := &Client{Queueing: true}, time.Unix(1000, 0)
	types := map[string]Type{"Granted": Granted, "Deny": Deny, "Revoke": Revoke, "Idle": Idle, "Taken": Taken, "Position": QueuePositionInfo}
	for line := range strings.Lines(strings.TrimSpace(script)) {
		event, want, _ := strings.Cut(line, "=>")
		words := append(strings.Fields(event), "")
		switch words[0] {
		case "press":
			c.Press(now)
		case "implicit":
			c.Requested(now, false)
		case "release":
			c.Release(now)
		case "speech":
			c.Heard(now)
		case "wait":
			advance(&now, words[1], c)
		default:
			name, ack := strings.CutSuffix(words[0], "-ack")
			n, _ := strconv.Atoi(words[1])
			c.Receive(now, &Message{Type: types[name], WantsAck: ack, Fields: FieldSequence, Sequence: uint16(n), QueuePosition: uint8(n), GrantedParty: "b"})
		}
		var got []string
		sends, notices := c.Output()
		for _, m := range sends {
			got = append(got, brief(m))
		}
		for _, n := range notices {
			got = append(got, []string{"granted", "queued", "denied", "revoked", "taken", "idle"}[n.Kind])
		}
		if got := strings.Join(got, " "); got != strings.TrimSpace(want) {
			t.Fatalf("%s\n got: %s\nwant: %s", strings.TrimSpace(event), got, strings.TrimSpace(want))
		}
	}
}
