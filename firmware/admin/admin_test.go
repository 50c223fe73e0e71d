package admin_test

import (
	"bytes"
	"compress/gzip"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/admin"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/e2e/rig"
	"keyup/firmware/node"
	"keyup/firmware/plan"
	"keyup/firmware/radiocheck"
	"keyup/hal/sound"
)

const crew = `domain: d
users: [{id: chief, secret: s, role: commander}, {id: vehicle}]
groups: [{id: fire, members: [chief, vehicle]}]
panel: {user: vehicle, hold: 200ms}
`

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A site is a node, and curl with the secret from its directory.
type site struct {
	*node.Node
	rig.Web
	t      *testing.T
	secret string
}

func start(t *testing.T, data, planText string, b *board.Board) site {
	t.Helper()
	settings := node.Settings{Data: data, Board: b, Listen: netip.MustParseAddr("127.0.0.1"), Log: slog.New(slog.DiscardHandler)}
	if planText != "" {
		settings.Plan = must(plan.Parse("plan", []byte(planText)))
	}
	n := must(node.Start(settings))
	t.Cleanup(n.Close)
	return site{n, rig.Web(n.HTTP.String()), t, strings.Split(string(must(os.ReadFile(data+"/admin-secret.txt"))), "\n")[1]}
}

func (s site) answers(status int, text, path string, flags ...string) string {
	s.t.Helper()
	got, body := s.Admin(s.secret, path, flags...)
	if got != status || !strings.Contains(body, text) {
		s.t.Fatalf("%s: %d %.300s; want %d %s", path, got, body, status, text)
	}
	return body
}

func (s site) put(status int, text, path string, content []byte) string {
	s.t.Helper()
	file := filepath.Join(s.t.TempDir(), "file")
	if err := os.WriteFile(file, content, 0o600); err != nil {
		s.t.Fatal(err)
	}
	return s.answers(status, text, path, "-T", file)
}

func (s site) logsOn(user, secret string) bool {
	return handset.New(s.t, s.SIP, user, "d").Register(secret).Status() == 200
}

func TestOnlyTheAdministratorSetsANodeUp(t *testing.T) {
	s := start(t, t.TempDir(), "", nil)
	s.answers(404, "no plan yet", "plan")
	s.put(422, `plan:3: `, "plan", []byte(strings.Replace(crew, "[chief,", "[chef,", 1)))
	s.put(413, "larger than 8 MB", "plan", bytes.Repeat([]byte("#\n"), 4<<20+1))
	said := strings.Fields(s.put(200, "users: 2; groups: 1", "plan", []byte(crew)))
	if !s.logsOn("vehicle", said[len(said)-1]) {
		t.Errorf("the secret that was shown is not in force: %q", said)
	}
	s.answers(200, "members: [chief, vehicle]", "plan")
	s.answers(501, "image", "restart", "-X", "POST")
	s.answers(501, "no board", "self-test", "-X", "POST")
	s.answers(403, "cross-origin", "restart", "-X", "POST", "-H", "Origin: http://elsewhere.example")
	for _, s.secret = range []string{"", "s", strings.ToUpper(s.secret)} {
		s.answers(401, "admin-secret.txt", "backup")
	}
}

func gzipped(text string) []byte {
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	must(packer.Write([]byte(text)))
	return must(&packed, packer.Close()).Bytes()
}

func TestABackupMovesEverythingToAnotherNodeAndOutlastsItsPlanFile(t *testing.T) {
	const other = "domain: other\nusers: [{id: x}]\n"
	first, data, file := start(t, t.TempDir(), crew, nil), t.TempDir(), filepath.Join(t.TempDir(), "backup")
	first.answers(200, "", "backup", "-o", file)
	backup, second := must(os.ReadFile(file)), start(t, data, other, nil)
	flipped := bytes.Clone(backup)
	flipped[len(flipped)-6] ^= 1
	for why, content := range map[string][]byte{
		"no backup": []byte(crew), "no backup of": gzipped("{}"), "unexpected EOF": backup[:len(backup)/2], "invalid checksum": flipped,
		"later release": gzipped(`{"keyup_backup": 2}`), "holds no plan": gzipped(`{"keyup_backup": 1}`),
		"group/g": gzipped(`{"keyup_backup": 1, "records": {"group/g": "PHg+"}}`),
	} {
		second.put(422, why, "backup", content)
	}
	second.answers(200, "domain: other", "plan")
	second.put(200, "2 users and 1 groups", "backup", backup)
	second.Close()
	second = start(t, data, other, nil)
	if second.answers(200, "", "plan") != first.answers(200, "", "plan") || !second.logsOn("chief", "s") {
		t.Error("the plan or its secrets differ")
	}
}

func TestTheSecretFile(t *testing.T) {
	for content, want := range map[string]string{
		"\ufeff# note\r\n\r\n  pass word 1 \r\n": "pass word 1", "caf\xe9 au lait": "café au lait",
		"short": "", "one secret\nand another": "", "# nothing": "", strings.Repeat("x", 201): "",
	} {
		if got, err := admin.ParseSecret("file", []byte(content)); got != want || (err != nil) != (want == "") {
			t.Errorf("%q: %q, %v", content, got, err)
		}
	}
}

func TestTheSelfTest(t *testing.T) {
	begin := func(t *testing.T) (site, *rig.Process) {
		t.Parallel()
		s := start(t, t.TempDir(), crew, must(board.Load("sim")))
		rig.Eventually(t, "the panel is ready", func() bool { return s.Panel.Status().Ready })
		test := rig.Launch(t, s.Curl(s.secret, "self-test", "-X", "POST"))
		test.Says("Tap each key")
		return s, test
	}
	lamps := []board.Role{board.AlarmLamp, board.FaultLamp, board.ReceiveLamp, board.TransmitLamp}

	t.Run("passes", func(t *testing.T) {
		s, test := begin(t)
		for _, role := range lamps {
			rig.Eventually(t, string(role)+" alone is lit", func() bool {
				for _, other := range lamps {
					if on, _ := s.Sim.Lit(other); on != (other == role) {
						return false
					}
				}
				return true
			})
		}
		s.answers(200, "FAILED: the panel is in use", "self-test", "-X", "POST")
		speech := radiocheck.Speech(sound.Clip{Rate: sound.SimRate, Samples: radiocheck.Phrase().Samples[:sound.SimRate]})
		test.Says("speak now")
		played := sound.Clip{Rate: sound.SimRate} // without the gaps that a busy machine leaves
		s.Sim.Listen(func(_ time.Time, samples []int16) { played.Samples = append(played.Samples, samples...) })
		s.Sim.Say(speech.Samples)
		for _, key := range []board.Role{board.PTT, board.GroupKey, board.EmergencyKey, board.PerilKey, board.SilenceKey} {
			s.Sim.Tap(key)
			test.Says("key " + string(key) + ": down\nkey " + string(key) + ": up")
		}
		test.Says("PASSED")
		s.Sim.Listen(nil)
		if share, h := radiocheck.Share(speech, played), s.Node.Health(); share < 0.9 || h.Calls+h.Emergencies != 0 {
			t.Errorf("%.2f of the speech came back; %+v", share, h)
		}
	})
	t.Run("names what does not work", func(t *testing.T) {
		s, test := begin(t)
		s.Sim.Tap(board.GroupKey)
		s.Sim.Hold(board.PTT, true)
		test.Says("FAILED: the microphone heard nothing; these keys were not pressed and released: emergency, peril, ptt, silence")
	})
	t.Run("gives way to an emergency", func(t *testing.T) {
		s, test := begin(t)
		s.Sim.HoldFor(board.EmergencyKey, 300*time.Millisecond)
		test.Says("FAILED: an emergency has the panel")
		rig.Eventually(t, "it stands, and shows", func() bool {
			on, _ := s.Sim.Lit(board.AlarmLamp)
			return on && s.Node.Health().Emergencies == 1
		})
	})
}
