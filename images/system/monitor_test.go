package system

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// A story has a letter for each second: a heartbeat with all that is needed (h) or
// with less (s), silence (.), or the node's end (x).
func TestWhatInitMakesOfTheHeartbeats(t *testing.T) {
	times := strings.Repeat
	for name, c := range map[string]struct {
		trial       bool
		story, want string
	}{
		"healthy":                  {false, times("h", 100), ""},
		"a fault is no stall":      {false, times("s", 100), ""},
		"a slow start":             {false, times(".", 29) + times("h", 50), ""},
		"a stall":                  {false, "h" + times(".", 12) + times("h", 50), "kill@12"},
		"it never comes back":      {false, "h" + times(".", 50), "kill@12 restart@37"},
		"it never starts":          {false, times("x.", 50), "restart@36"},
		"a good update":            {true, "..ss" + times("h", 100), "confirm@15"},
		"one that lacks a part":    {true, times("s", 100), "fail@51"},
		"one whose part flickers":  {true, times("hhhhhhhhs", 10), "fail@51"},
		"one that keeps crashing":  {true, times("hhhhhhhhx", 10), "fail@51"},
		"one that hangs after one": {true, "h" + times(".", 50), "kill@12 restart@37"},
	} {
		now := time.Unix(0, 0)
		m := newMonitor(now, 30*time.Second)
		if c.trial {
			m.beginTrial(now, []string{"calls", "sound"})
		}
		var got []string
		for i, event := range c.story {
			switch now = now.Add(time.Second); event {
			case 'h':
				m.beat(now, []string{"calls", "more", "sound"})
			case 's':
				m.beat(now, []string{"calls"})
			case 'x':
				m.nodeEnded()
			}
			v := m.judge(now)
			if v != carryOn {
				got = append(got, fmt.Sprintf("%s@%d", [...]string{killNode: "kill", confirm: "confirm", noProgress: "restart", trialFailed: "fail"}[v], i+1))
			}
			if v == noProgress || v == trialFailed {
				break
			}
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: %q, want %q", name, got, c.want)
		}
	}
}
