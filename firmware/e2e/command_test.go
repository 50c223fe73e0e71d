package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"keyup/firmware/node"
	"keyup/firmware/radiocheck"
	"keyup/hal/sound"
	"keyup/media/amrwb"
	"keyup/media/sample"
)

func (s site) health() (status int, h node.Health) {
	s.t.Helper()
	response := s.request("GET", "/healthz", "")
	if err := json.Unmarshal([]byte(response.body), &h); err != nil {
		s.t.Fatal(err)
	}
	return response.status, h
}

func TestAMistakeGivesOneLineWithItsCauseAndPlace(t *testing.T) {
	t.Parallel()
	n := runPlan(t, crew())
	run := func(args ...string) []string {
		return append([]string{"run", "--data", t.TempDir(), "--listen", "127.0.0.1", "--sip-port", "0", "--http-port", "0"}, args...)
	}
	talk := func(args ...string) []string {
		return append([]string{"talk", "--node", n.sip.String(), "--user", "engine", "--group", "fire"}, args...)
	}
	speech := writeFile(t, "speech.wav", string(words(time.Second).WAV()))
	for want, args := range map[string][]string{
		"unknown flag --borad":                  run("--borad", "sim"),
		"--sip-port":                            run("--sip-port", "70000"),
		`--listen: "here" is not an IP address`: run("--listen", "here"),
		"cannot listen for SIP on " + n.sip.String() + ": address already in use":   run("--sip-port", fmt.Sprint(n.sip.Port())),
		"cannot listen for HTTP on " + n.http.String() + ": address already in use": run("--http-port", fmt.Sprint(n.http.Port())),
		"another Keyup is using this data directory":                                run("--data", n.data),
		"missing.yaml: no such file or directory":                                   run("--plan", "missing.yaml"),
		`p.yaml:3: member "b" of group g is not one of the users`:                   run("--plan", writeFile(t, "p.yaml", "domain: d\ngroups:\n- {id: g, members: [b]}")),
		`there is no board "rpi9": give none, qemu, rpi3, rpi4, sim`:                run("--board", "rpi9"),
		`b.yaml:1: there is no GPIO chip "absent"`:                                  run("--board", writeFile(t, "b.yaml", "chip: absent\nkeys: {ptt: {line: A}}\nsound: {card: x}")),
		"--radio-check needs --board sim":                                           run("--radio-check", t.TempDir()),
		"--group=ID or --call=ID":                                                   {"talk", "--node", "127.0.0.1:1", "--user", "a"},
		"--node: address 127.0.0.1: missing port":                                   talk("--node", "127.0.0.1"),
		"a.wav: not a WAV file":                                                     talk("--play", writeFile(t, "a.wav", "ID3 and so on")),
		"--record would overwrite":                                                  talk("--play", speech, "--record", speech),
		"--record: open /":                                                          talk("--record", filepath.Join(t.TempDir(), "no", "such.wav")),
		"101 service authorisation failed":                                          talk("--user", "nobody"),
		"fire: 116 user is not part of the MCPTT group":                             talk("--user", "visitor"),
		"water: 113 group document does not exist":                                  talk("--group", "water"),
	} {
		p := keyup(t, args...)
		p.Wait()
		said := strings.TrimPrefix(p.Output(), "logged on\n")
		if !strings.HasPrefix(said, "keyup: ") || !strings.Contains(said, want) || strings.Count(said, "\n") != 1 || p.Cmd.ProcessState.ExitCode() < 1 {
			t.Errorf("%v: %v and %q, want %q", args, p.Cmd.ProcessState, said, want)
		}
	}
	if said := n.talk("engine", "fire", "--play", speech).Exits(1); !strings.Contains(said, "no other member of the group could be reached") {
		t.Errorf("talking to nobody: %s", said)
	}
	noSecret := exec.Command(binary(), talk()...)
	noSecret.Env = []string{}
	launch(t, noSecret).Says("set KEYUP_SECRET")
}

func TestTalkPlaysAnyRateToAChatAndStaysAsLongAsAsked(t *testing.T) {
	t.Parallel()
	n, tape, said := runPlan(t, crew()), filepath.Join(t.TempDir(), "tape.wav"), words(time.Second)
	listener := n.talk("medic", "sip:staging@test.example", "--record", tape, "--for", "4s")
	listener.Says("in the call")
	talker := n.talk("sip:engine@test.example", "staging", "--play", writeFile(t, "48kHz.wav", string(said.WAV())))
	talker.Exits(0)
	listener.Exits(0)
	listener.Says("heard " + talker.Says(`sent (\d+) frames`)[0] + " frames; 0 more")
	taped(t, "the recording", said, readWAV(tape))
	if _, h := n.health(); h.Clients != 0 {
		t.Errorf("%d clients did not log off", h.Clients)
	}
}

func TestARecordingHasNoGapWhereSpeechWasOnlyLate(t *testing.T) {
	t.Parallel()
	n, tape := start(t, crew()), filepath.Join(t.TempDir(), "tape.wav")
	listener := n.talk("medic", "fire", "--record", tape)
	listener.Says("fire: ready")
	talker := n.talk("engine", "fire", "--play", writeFile(t, "said.wav", string(words(time.Second).WAV())))
	talker.Says("floor granted")
	time.Sleep(100 * time.Millisecond)
	talker.Signal(syscall.SIGSTOP)
	time.Sleep(120 * time.Millisecond)
	talker.Signal(syscall.SIGCONT)
	frames := must(strconv.Atoi(talker.Says(`sent (\d+) frames`)[0]))
	eventually(t, "all has been recorded", func() bool { return must(os.Stat(tape)).Size() > int64(2*frames*amrwb.FrameSamples) })
	time.Sleep(moment)
	listener.Interrupt()
	if samples := len(readWAV(tape).Samples); samples != frames*amrwb.FrameSamples {
		t.Errorf("%d frames were sent, and %d recorded", frames, samples/amrwb.FrameSamples)
	}
}

func TestANodeIsHealthyOnceItHasAPlanAndKeepsIt(t *testing.T) {
	t.Parallel()
	n := runNode(t, t.TempDir())
	if status, h := n.health(); status != http.StatusServiceUnavailable || !slices.Contains(h.Faults, "the node has no plan yet") {
		t.Fatalf("without a plan: %d %+v", status, h)
	}
	expect(t, n.handset("engine").Register(secret), "503")
	n.Interrupt()

	planFile := writeFile(t, "plan.yaml", "domain: test.example\nusers: [{id: engine}]")
	n = n.restart("--plan", planFile)
	generated := n.Says(`engine +(\S+)\n`)[0]
	for _, args := range [][]string{{"--plan", planFile}, nil} {
		n.Kill()
		n = n.restart(args...)
		expect(t, n.handset("engine").Register(generated), "200")
		if status, _ := n.health(); status != http.StatusOK || strings.Contains(n.Output(), "generated") {
			t.Fatalf("after a restart with %v: %d", args, status)
		}
	}
	for _, name := range must(filepath.Glob(n.data + "/*.db")) {
		if strings.Contains(string(must(os.ReadFile(name))), generated) {
			t.Errorf("%s holds the secret", name)
		}
	}
}

// radioCheck runs the check of `make run` with a keyup command.
func radioCheck(t *testing.T, command ...string) {
	t.Helper()
	heard := t.TempDir()
	p := launch(t, exec.Command(command[0], append(command[1:],
		"run", "--data", t.TempDir(), "--plan", filepath.Join(sample.Root(t), "docs", "example-plan.yaml"),
		"--board", "sim", "--listen", "127.0.0.1", "--sip-port", "0", "--http-port", "0", "--radio-check", heard)...))
	p.Says("Radio check passed")
	t.Log(p.Interrupt())
	for _, name := range []string{"vehicle", "chief", "engine1", "medic1"} {
		tape := must(sound.ParseWAV(must(os.ReadFile(filepath.Join(heard, name+".wav")))))
		if tape.Duration() < 3*radiocheck.Phrase().Duration() || slices.Max(tape.Samples) < 5000 {
			t.Errorf("%s's recording lasts %v and peaks at %d", name, tape.Duration(), slices.Max(tape.Samples))
		}
	}
}

func TestTheRadioCheckPassesOnTheExamplePlan(t *testing.T) {
	t.Parallel()
	radioCheck(t, binary())
}
