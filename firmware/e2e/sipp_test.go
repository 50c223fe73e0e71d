package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"keyup/firmware/e2e/rig"

	"keyup/firmware/e2e/handset"
)

// sipp logs on and plays a scenario of testdata. SIPp matches messages by
// Call-ID, so an incoming call needs a second scenario. The speech and floor
// ports that it offers are those of media.
func (s site) sipp(user, transport string, media *handset.Handset, scenario, incoming string) *rig.Process {
	s.t.Helper()
	dir := s.t.TempDir()
	write := func(name string, pieces ...string) string {
		text := `<?xml version="1.0" encoding="UTF-8"?>` + "\n" + `<scenario name="` + name + `">` + "\n"
		for _, piece := range pieces {
			text += string(must(os.ReadFile(filepath.Join("testdata", piece+".sipp"))))
		}
		return writeFile(s.t, name+".xml", text+"</scenario>\n")
	}
	args := strings.Fields(fmt.Sprintf(
		"%v -i 127.0.0.1 -p %d -ci 127.0.0.1 -mi 127.0.0.1 -t %s -m 1 -nostdin -timeout 30s -timeout_error -s %s -au %[4]s -ap %s -auth_uri %s -key audio %d -key floor %d",
		s.sip, rig.FreePort(), transport, user, secret, domain, handset.Addr(media.Audio).Port(), handset.Addr(media.Floor).Port()))
	if args = append(args, "-sf", write("main", strings.Fields("logon "+scenario)...)); incoming != "" {
		args = append(args, "-oocsf", write("incoming", incoming))
	}
	cmd := exec.Command("sipp", args...)
	cmd.Dir = dir
	return launch(s.t, cmd)
}

func eachTransport(t *testing.T, test func(t *testing.T, transport string)) {
	t.Helper()
	for name, flag := range map[string]string{"UDP": "u1", "TCP": "t1"} {
		t.Run(name, func(t *testing.T) { test(t, flag) })
	}
}

func TestSIPpMakesAGroupCall(t *testing.T) {
	t.Parallel()
	eachTransport(t, func(t *testing.T, transport string) {
		n := start(t, crew())
		ladder, media := n.logOn("ladder"), n.handset("engine")
		sipp := n.sipp("engine", transport, media, "call bye", "")
		invitation := holds(t, ladder.Answer(), "sip:engine@test.example")
		ladder.Signalled(handset.Taken)
		media.Learn(invitation) // the legs of a call share its ports
		media.Speak(1)
		ladder.Hears(1)
		ladder.Expect("BYE")
		sipp.Exits(0)
	})
}

func TestSIPpTakesAGroupCall(t *testing.T) {
	t.Parallel()
	eachTransport(t, func(t *testing.T, transport string) {
		n := start(t, crew())
		media := n.handset("ladder")
		media.PayloadType = 97
		sipp := n.sipp("ladder", transport, media, "wait", "answer")
		eventually(t, "SIPp logs on", func() bool { return n.Health().Clients == 1 })
		engine := n.logOn("engine")
		ok := call(t, engine)
		media.Signalled(handset.Taken)
		engine.Speak(1)
		media.Hears(1)
		expect(t, engine.Leave(ok), "200")
		sipp.Exits(0)
	})
}

func TestSIPpUpgradesACall(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	ladder := n.logOn("ladder")
	sipp := n.sipp("engine", "t1", n.handset("engine"), "call upgrade bye", "")
	ladder.Answer()
	holds(t, ladder.Answer(), emergencyOn, urgent, handset.URI("mcptt-calling-user-id", ladder.ID("engine")))
	sipp.Exits(0)
}

func TestSIPpRaisesAnAlert(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	ladder := n.logOn("ladder")
	sipp := n.sipp("engine", "u1", n.handset("engine"), "alert wait", "receipt")
	holds(t, ladder.Expect("MESSAGE"), alertOn, handset.URI("mcptt-calling-user-id", ladder.ID("engine")))
	sipp.Exits(0)
	sipp.Says("receipt: true")
}

func TestSIPpCallsByREFER(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	ladder, media, other := n.logOn("ladder"), n.handset("engine"), n.session("visitor")
	media.Learn(other.ok) // all pre-established sessions share their ports
	sipp := n.sipp("engine", "u1", media, "refer bye", "")
	holds(t, ladder.Answer(), "sip:engine@test.example")
	media.Controlled(handset.Connect, 0)
	media.Signal(handset.Request, "")
	media.Signalled(handset.Granted)
	media.Speak(1)
	ladder.Hears(1)
	ladder.Expect("BYE")
	sipp.Exits(0)
}
