package e2e

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/e2e/rig"
	"keyup/hal/sound"
	"keyup/media/resample"
	"keyup/media/tone"
)

// deskConfig keeps baresip on loopback, with files for its microphone and earpiece.
const deskConfig = `
sip_listen        127.0.0.1:0
net_interface     127.0.0.1
audio_source      aufile,%[1]s/microphone.wav
audio_player      aubridge,nowhere
audio_alert       aubridge,nowhere
snd_path          %[1]s
opus_stereo       no
opus_sprop_stereo no
module_path       /usr/lib/baresip/modules
module            stdio.so
module            g711.so
module            opus.so
module            aufile.so
module            aubridge.so
module            sndfile.so
module_tmp        account.so
module_app        menu.so
`

// deskBaresip starts Debian's baresip as the medic, saying the same over and over. It
// returns its keyboard too. It ends by itself after a minute.
func (s site) deskBaresip(dir, codec, transport string, speech sound.Clip) (*rig.Process, io.Writer) {
	s.t.Helper()
	speech.Samples = slices.Repeat(speech.Samples, int(time.Minute/speech.Duration()))
	for name, content := range map[string][]byte{
		"config":         fmt.Appendf(nil, deskConfig, dir),
		"accounts":       fmt.Appendf(nil, "<sip:medic@%v;transport=%s>;auth_pass=%s;audio_codecs=%s\n", s.sip, transport, secret, codec),
		"microphone.wav": speech.WAV(),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			s.t.Fatal(err)
		}
	}
	cmd := exec.Command("baresip", "-4", "-f", dir, "-t", "60")
	cmd.Dir = dir
	keyboard := must(cmd.StdinPipe())
	return launch(s.t, cmd), keyboard
}

func TestBaresipJoinsAGroupAsADeskPhoneAndTalksAndListens(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		codec, transport string
		rate             int
	}{
		"PCMU over UDP": {"PCMU/8000/1", "udp", 8000},
		"Opus over TCP": {"opus/48000/1", "tcp", 48000},
	} {
		t.Run(name, func(t *testing.T) {
			n, dir, speech := start(t, deskPlan()), t.TempDir(), words(600*time.Millisecond)
			engine := n.station("engine", "fire")
			baresip, keyboard := n.deskBaresip(dir, c.codec, c.transport, sound.Clip{Rate: c.rate, Samples: resample.All(speech.Samples, speech.Rate, c.rate)})
			baresip.Says(`200 OK.*\[1 binding\]`)
			must(fmt.Fprintln(keyboard, "/dial 100"))
			baresip.Says("Call established")
			must(engine.Talk(t.Context(), speech))
			if time.Sleep(moment); engine.Panel.Status().Reception.Played != 0 {
				t.Fatal("the phone was heard without the floor")
			}

			must(fmt.Fprintln(keyboard, "/sndcode *"))
			deskTalker(t, engine, "medic")
			stop := engine.Board.Record(time.Now())
			time.Sleep(2*speech.Duration() + moment)
			must(fmt.Fprintln(keyboard, "/sndcode #"))
			lamp(t, engine, board.ReceiveLamp, false)
			inGroup := stop()

			must(fmt.Fprintln(keyboard, "/quit"))
			baresip.Exits(0)
			n.deskAlone(1)
			whole(t, "in the group", speech, inGroup)
			dumps := must(filepath.Glob(filepath.Join(dir, "dump-*-dec.wav")))
			if len(dumps) != 1 {
				t.Fatalf("baresip recorded %q", dumps)
			}
			heard := must(sound.ParseWAV(must(os.ReadFile(dumps[0]))))
			if pitches := pitchesIn(heard); heard.Rate != c.rate || !slices.Contains(pitches, tone.PermitPitch) {
				t.Fatalf("at %d samples a second, the phone sounded %v Hz", heard.Rate, pitches)
			}
			whole(t, "at the phone", speech, heard)
		})
	}
}
