//go:build system

package e2e

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"keyup/firmware/e2e/rig"
	"keyup/hal/sound"
	"keyup/media/amrwb"
	"keyup/media/resample"
)

// hasBits looks for 16 bytes at each alignment.
func hasBits(capture, bits []byte) bool {
	for shift := range 8 {
		shifted := make([]byte, 16)
		for i := range shifted {
			shifted[i] = bits[i]<<shift | bits[i+1]>>(8-shift)
		}
		if bytes.Contains(capture, shifted) {
			return true
		}
	}
	return false
}

// The plain call shows that the search would find them.
func TestSystemACaptureOfAProtectedEmergencyCallHoldsNothingInTheClear(t *testing.T) {
	if !rig.Alone(t) {
		return
	}
	speech, encoder, frames := words(2*time.Second), amrwb.NewEncoder(), []amrwb.Frame{}
	speech = sound.Clip{Rate: amrwb.SampleRate, Samples: resample.All(speech.Samples, speech.Rate, amrwb.SampleRate)}
	for pcm := range slices.Chunk(speech.Samples[:50*amrwb.FrameSamples], amrwb.FrameSamples) {
		frames = append(frames, encoder.Encode((*amrwb.PCM)(pcm), amrwb.BestMode))
	}
	for _, protection := range []string{"", allProtected} {
		path, tape := filepath.Join(t.TempDir(), "call.pcapng"), writeFile(t, "heard.wav", "")
		n := start(t, crew()+withApp+protection)
		capture := launch(t, exec.Command("dumpcap", "-q", "-i", "lo", "-a", "duration:60", "-w", path))
		capture.Says("File: ")
		token := n.device().logIn("engine").AccessToken
		t.Setenv("KEYUP_TOKEN", "")
		chief := n.talk("chief", "fire", "--record", tape)
		chief.Says("fire: ready")
		t.Setenv("KEYUP_TOKEN", token)
		n.talk(n.id("engine"), "fire", "--emergency", "--play", writeFile(t, "said.wav", string(speech.WAV()))).Exits(0)
		if protection == "" { // our client never sends one so
			expect(t, presents(n.handset("engine"), token), "200")
		}
		time.Sleep(time.Second) // for the kernel to hand the last packets over
		has(t, chief.Interrupt(), "EMERGENCY")
		capture.Interrupt()
		n.Close()
		taped(t, "the chief", speech, readWAV(tape))

		wire, found := must(os.ReadFile(path)), 0
		for _, frame := range frames {
			if hasBits(wire, frame.Bits[8:]) {
				found++
			}
		}
		if want := map[string]int{"": len(frames)}[protection]; found != want {
			t.Errorf("with %q, %d of %d frames are in the capture", protection, found, len(frames))
		}
		for _, text := range []string{token[len(token)-40:], "sip:engine@", "sip:fire@", "emergency-ind", "MCPT"} {
			if got := bytes.Contains(wire, []byte(text)); got != (protection == "") {
				t.Errorf("with %q, %s is in the capture: %v", protection, text, got)
			}
		}
	}
}
