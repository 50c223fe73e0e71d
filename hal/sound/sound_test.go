package sound

import (
	"encoding/hex"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"
)

func wav(t *testing.T, chunks string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll("52494646 ffffffff 57415645"+chunks, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// format is a fmt chunk for 8 kHz.
func format(tag, channels, bits string) string {
	return "666d7420 10000000" + tag + channels + "401f0000 00000000 0000" + bits
}

func TestWAVAsPeopleSaveIt(t *testing.T) {
	mono16, data := format("0100", "0100", "1000"), "64617461"
	for name, c := range map[string]struct {
		chunks string
		want   []int16
	}{
		"16 bits":             {mono16 + data + "04000000 0040 00c0", []int16{16384, -16384}},
		"8 bits":              {format("0100", "0100", "0800") + data + "02000000 c0 40", []int16{16384, -16384}},
		"24 bits":             {format("0100", "0100", "1800") + data + "06000000 000040 0000c0", []int16{16384, -16384}},
		"32 bits":             {format("0100", "0100", "2000") + data + "04000000 00000040", []int16{16384}},
		"float, too loud":     {format("0300", "0100", "2000") + data + "0c000000 0000003f 000000c0 0000c07f", []int16{16384, -32768, 0}},
		"double":              {format("0300", "0100", "4000") + data + "08000000 000000000000e03f", []int16{16384}},
		"µ-law":               {format("0700", "0100", "0800") + data + "04000000 ff 80 00 f0", []int16{0, 32124, -32124, 120}},
		"A-law":               {format("0600", "0100", "0800") + data + "04000000 d5 55 aa 2a", []int16{8, -8, 32256, -32256}},
		"stereo":              {format("0100", "0200", "1000") + data + "04000000 0040 0000", []int16{8192}},
		"extensible":          {"666d7420 28000000 feff 0100 401f0000 00000000 0000 1000 1600 1000 04000000 0100" + strings.Repeat("00", 14) + data + "02000000 0040", []int16{16384}},
		"odd chunks around":   {"4c495354 01000000 0000" + mono16 + data + "02000000 0040 69643320 02000000 ffff", []int16{16384}},
		"from a pipe":         {mono16 + data + "ffffffff 0040", []int16{16384}},
		"never finished":      {mono16 + data + "00000000 0040", []int16{16384}},
		"cut within a sample": {mono16 + data + "04000000 0040 00", []int16{16384}},
	} {
		if clip, err := ParseWAV(wav(t, c.chunks)); err != nil || clip.Rate != 8000 || !slices.Equal(clip.Samples, c.want) {
			t.Errorf("%s: %v, %v; want %v", name, clip, err, c.want)
		}
	}
	for want, chunks := range map[string]string{
		"ends before its data":      mono16,
		"no whole fmt chunk":        data + "02000000 0040",
		"format 0x55 with 0 bits":   format("5500", "0100", "0000") + data + "02000000 0040",
		"0 channels at 8000 Hz":     format("0100", "0000", "1000") + data + "02000000 0040",
		"data chunk holds no sound": mono16 + data + "00000000",
	} {
		if _, err := ParseWAV(wav(t, chunks)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestTheRecorderWritesThePlainestWAV(t *testing.T) {
	path := filepath.Join(t.TempDir(), "tape.wav")
	r, err := NewRecorder(path, 16000)
	if err != nil {
		t.Fatal(err)
	}
	r.Write([]int16{1})
	r.Write([]int16{-2})
	if err := r.Close(); err != nil {
		t.Fatal(err)
	}
	const want = "524946462800000057415645666d74201000000001000100803e0000007d0000020010006461746104000000" + "0100feff"
	got, _ := os.ReadFile(path)
	if hex.EncodeToString(got) != want || !slices.Equal(got, Clip{16000, []int16{1, -2}}.WAV()) {
		t.Errorf("wrote %x", got)
	}
}

// A loop from microphone to speaker, with a frame of silence queued first, is
// late by exactly that frame.
func TestTheSimulationKeepsTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		card, frame := NewSim(), make([]int16, SimRate/50)
		microphone, _ := card.Microphone()
		speaker, _ := card.Speaker()
		time.Sleep(5 * time.Millisecond)
		began := card.Say([]int16{7, 8})
		stop := card.Record(began)
		for range 3 {
			if microphone.Transfer(frame) != nil || speaker.Transfer(frame) != nil {
				t.Fatal("a transfer failed")
			}
		}
		if at := slices.Index(stop().Samples, 7); at != len(frame) || time.Since(began) != 55*time.Millisecond {
			t.Errorf("the click came %d samples late, and the loop took %v", at, time.Since(began))
		}
	})
}

func TestTheKernelsStructuresHaveTheirSizes(t *testing.T) {
	got := []uintptr{
		unsafe.Sizeof(hardwareParams{}), unsafe.Sizeof(softwareParams{}), unsafe.Sizeof(cardInfo{}),
		unsafe.Sizeof(elementList{}), unsafe.Sizeof(elementInfo{}), unsafe.Sizeof(elementValue{}),
	}
	// From sizeof in C, on 64 and on 32 bits.
	if want := map[uintptr][]uintptr{8: {608, 136, 376, 80, 272, 1224}, 4: {604, 104, 376, 72, 272, 712}}[unsafe.Sizeof(0)]; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestTheMixerKeepsTheMicrophoneOutOfTheSpeaker(t *testing.T) {
	card := ALSA{Volume: 80, Gain: 40}
	for name, want := range map[string][2]int{ // for playback and for capture; -1 is left alone
		"Speaker Playback Volume": {80, -1}, "Master Playback Switch": {80, -1}, "Mic Playback Switch": {0, -1},
		"Mic Capture Volume": {-1, 40}, "Capture Switch": {-1, 40}, "Auto Gain Control": {-1, -1}, "Playback Channel Map": {-1, -1},
	} {
		for i, capture := range []bool{false, true} {
			if got, ours := card.level(name, capture); ours != (want[i] >= 0) || ours && got != want[i] {
				t.Errorf("%s, capture %v: %d, %v", name, capture, got, ours)
			}
		}
	}
}
