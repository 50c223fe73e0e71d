//go:build system

package image

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"keyup/firmware/e2e/rig"
	"keyup/firmware/node"
	"keyup/firmware/radiocheck"
	"keyup/hal/sound"
	"keyup/media/resample"
	"keyup/media/sample"
)

const (
	crew = `domain: test.example
users:
  - {id: chief, secret: secret, role: commander}
  - {id: engine, secret: secret}
  - {id: vehicle, name: Véhicule}
groups: [{id: fire, members: [chief, engine, vehicle], hang-time: 2s}]
panel: {user: vehicle, hot-mic: 1s}
`
	fixed       = "address: 192.0.2.1/24\n"
	adminSecret = "administrator"
	web         = rig.Web("192.0.2.1:8080")
)

// The lines of board/qemu.yaml.
const (
	pttKey = iota
	groupKey
	emergencyKey
	silenceKey
	alarmLamp
	transmitLamp
	receiveLamp
	faultLamp
)

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func dist(t *testing.T, name string) string { return filepath.Join(sample.Root(t), "dist", name) }

func writeFile(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	check(os.WriteFile(path, []byte(content), 0o600))
	return path
}

// onCable is rig.Alone, with a cable to plug machines into.
func onCable(t *testing.T) bool {
	t.Helper()
	inside := rig.Alone(t)
	if inside {
		rig.Wire(t)
	}
	return inside
}

// readyCard has the crew's plan, a fixed address, and more settings.
func readyCard(t *testing.T, board, settings string) rig.Card {
	t.Helper()
	card := rig.Flash(t, dist(t, "keyup-"+board+".img"), 1)
	card.Put("plan.yaml", crew)
	card.Put("settings.yaml", fixed+settings)
	card.Put("admin-secret.txt", adminSecret)
	return card
}

func await(t *testing.T, what string, done func(node.Health) bool) (h node.Health) {
	t.Helper()
	defer func() {
		if t.Failed() {
			t.Logf("the last health: %+v %+v %+v", h, h.System, h.Panel)
		}
	}()
	rig.Eventually(t, what, func() bool {
		h = web.Health()
		return h.System != nil && done(h)
	})
	return h
}

func inService(t *testing.T) node.Health {
	t.Helper()
	return await(t, "the node is in service", func(h node.Health) bool { return h.Ready && h.Panel != nil && h.Panel.Ready })
}

func mentions(faults []string, text string) bool {
	return strings.Contains(strings.Join(faults, "\n"), text)
}

func holds(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("no %q in\n%s", part, text)
		}
	}
}

func admin(t *testing.T, secret string, want int, path string, flags ...string) string {
	t.Helper()
	status, body := web.Admin(secret, path, flags...)
	if status != want {
		t.Fatalf("%s %v: got %d, want %d: %.300s", path, flags, status, want, body)
	}
	return body
}

func lamp(t *testing.T, m *rig.Machine, line int, want bool) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("line %d is high: %v", line, want), func() bool { return m.High(line) == want })
}

// talk is a client outside the machine.
func talk(t *testing.T, user string, flags ...string) *rig.Process {
	t.Helper()
	return talkWith(t, dist(t, "keyup-amd64"), "192.0.2.1:5060", user, flags...)
}

func talkWith(t *testing.T, keyup, address, user string, flags ...string) *rig.Process {
	t.Helper()
	cmd := exec.Command(keyup, append([]string{"talk", "--node", address, "--user", user, "--group", "fire"}, flags...)...)
	cmd.Env, cmd.Dir = []string{"KEYUP_SECRET=secret"}, "/"
	return rig.Launch(t, cmd)
}

func phraseFile(t *testing.T) string { return writeFile(t, string(radiocheck.Phrase().WAV())) }

// carriesACall has one client outside say the phrase to another.
func carriesACall(t *testing.T, keyup, address string) {
	t.Helper()
	heard := filepath.Join(t.TempDir(), "heard.wav")
	listener := talkWith(t, keyup, address, "engine", "--record", heard)
	listener.Says("ready")
	talkWith(t, keyup, address, "chief", "--play", phraseFile(t)).Exits(0)
	listener.Says("the call has ended")
	listener.Interrupt()
	isThePhrase(t, must(sound.ParseWAV(must(os.ReadFile(heard)))))
}

// isThePhrase allows for an emulator, which drops and repeats pieces. The phrase
// backwards has the same voice and pitches, and must not be found.
func isThePhrase(t *testing.T, heard sound.Clip) {
	t.Helper()
	phrase, backwards := radiocheck.Phrase(), radiocheck.Phrase()
	slices.Reverse(backwards.Samples)
	share, chance := radiocheck.Share(phrase, heard), radiocheck.Share(backwards, heard)
	if t.Logf("in %v: %.0f%% of the phrase, and %.0f%% of it backwards", heard.Duration(), 100*share, 100*chance); share < 0.5 || chance > share/2 {
		t.Fatal("that is not the phrase")
	}
}

// speakInto has the microphone of rig.HDA hear the phrase, over and over.
func speakInto(card rig.Card) {
	var stereo []byte
	phrase := radiocheck.Phrase()
	for _, s := range resample.All(phrase.Samples, phrase.Rate, 48000) {
		stereo = binary.LittleEndian.AppendUint32(stereo, uint32(uint16(s))*0x10001)
	}
	check(os.WriteFile(filepath.Dir(card.Path)+"/mic.raw", slices.Repeat(stereo, 100), 0o600))
}

// plays has a client outside say the phrase, which must come out into a file of QEMU's.
func plays(t *testing.T, m *rig.Machine, file string) {
	t.Helper()
	before := len(must(os.ReadFile(m.Dir+"/"+file))) &^ 3
	talker := talk(t, "chief", "--play", phraseFile(t))
	lamp(t, m, receiveLamp, true)
	talker.Exits(0)
	lamp(t, m, receiveLamp, false)
	heard := sound.Clip{Rate: 48000}
	for frame := range slices.Chunk(must(os.ReadFile(m.Dir + "/" + file))[before:], 4) {
		heard.Samples = append(heard.Samples, int16(binary.LittleEndian.Uint16(frame)))
	}
	isThePhrase(t, heard)
}
