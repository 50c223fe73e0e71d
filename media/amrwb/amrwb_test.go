package amrwb

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"keyup/media/sample"
)

// The bytes are worked out by hand from RFC 4867 figures 4.3.5 and 4.4.5.
func TestPackings(t *testing.T) {
	sid := Frame{Type: Silence, Bits: [60]byte{0x12, 0x34, 0x56, 0x78, 0x9a}}
	ones := Frame{Type: 0}
	copy(ones.Bits[:], append(bytes.Repeat([]byte{0xff}, 16), 0xf0))
	for _, c := range []struct {
		name               string
		payload            Payload
		efficient, aligned string
	}{
		{"one silence frame", Payload{15, []Frame{sid}}, "f4c48d159e2680", "f04c123456789a"},
		{"6.6 kbit/s", Payload{2, []Frame{ones}}, "207f" + strings.Repeat("ff", 15) + "fc", "2004" + strings.Repeat("ff", 16) + "f0"},
		{"no data, then silence", Payload{1, []Frame{{Type: NoData}, sid}}, "1fd3123456789a", "10fc4c123456789a"},
	} {
		for packing, text := range map[Packing]string{BandwidthEfficient: c.efficient, OctetAligned: c.aligned} {
			if got := hex.EncodeToString(c.payload.Append(nil, packing)); got != text {
				t.Errorf("%s, packing %d: wrote %s, want %s", c.name, packing, got, text)
			}
			wire, _ := hex.DecodeString(text)
			var got Payload
			if err := got.Unmarshal(wire, packing); err != nil || !reflect.DeepEqual(got, c.payload) {
				t.Errorf("%s, packing %d: read %v, %v", c.name, packing, got, err)
			}
			if err := got.Unmarshal(wire[:len(wire)-1], packing); !errors.Is(err, ErrShort) {
				t.Errorf("%s, packing %d, cut short: %v", c.name, packing, err)
			}
		}
	}
}

func TestBadPayloads(t *testing.T) {
	for text, want := range map[string]error{
		"":                              ErrShort,
		"f054":                          ErrFrameType,
		"f0" + strings.Repeat("fc", 13): ErrTooLong,
	} {
		wire, _ := hex.DecodeString(text)
		if err := new(Payload).Unmarshal(wire, OctetAligned); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", text, err, want)
		}
	}
}

func TestRepackingLosesNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		wire := []byte{0xf0}
		types := rapid.SliceOfN(rapid.SampledFrom([]FrameType{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 14, 15}), 1, MaxFrames).Draw(t, "types")
		for _, ft := range types {
			wire = append(wire, 0x84|byte(ft)<<3)
		}
		wire[len(wire)-1] &^= 0x80
		for _, ft := range types {
			wire = append(wire, rapid.SliceOfN(rapid.Byte(), ft.octets(), ft.octets()).Draw(t, "bits")...)
			wire[len(wire)-1] &= 0xff << (8*ft.octets() - ft.bits())
		}
		var first, second Payload
		if err := first.Unmarshal(wire, OctetAligned); err != nil {
			t.Fatal(err)
		}
		if err := second.Unmarshal(first.Append(nil, BandwidthEfficient), BandwidthEfficient); err != nil {
			t.Fatal(err)
		}
		if got := second.Append(nil, OctetAligned); !bytes.Equal(got, wire) {
			t.Fatalf("got %x, want %x", got, wire)
		}
	})
}

func TestModeSet(t *testing.T) {
	for set, want := range map[uint16]FrameType{0: 8, 0b111: 2, 1: 0, 0b100000001: 8} {
		if got := (Format{ModeSet: set}).Mode(); got != want {
			t.Errorf("mode set %b: mode %d, want %d", set, got, want)
		}
	}
}

func TestLossIsConcealedThenFades(t *testing.T) {
	encoder, decoder := NewEncoder(), NewDecoder()
	var pcm PCM
	level := func(f Frame) float64 {
		decoder.Decode(&f, &pcm)
		var sum float64
		for _, s := range pcm {
			sum += float64(s) * float64(s)
		}
		return math.Sqrt(sum / FrameSamples)
	}
	var steady float64
	for range 25 {
		for i := range pcm {
			pcm[i] = int16(8000 * math.Sin(2*math.Pi*400*float64(i)/SampleRate))
		}
		steady = level(encoder.Encode(&pcm, BestMode))
	}
	if want := 8000 / math.Sqrt2; math.Abs(steady-want) > want/5 {
		t.Fatalf("a tone of level %.0f came out at %.0f", want, steady)
	}
	if first := level(Frame{Type: SpeechLost}); first < steady/4 {
		t.Errorf("the first lost frame has level %.0f of %.0f", first, steady)
	}
	for range 9 {
		level(Frame{Type: BestMode, Damaged: true})
	}
	if last := level(Frame{Type: SpeechLost}); last > steady/10 {
		t.Errorf("after 200 ms of loss the level is still %.0f of %.0f", last, steady)
	}
}

// The bytes are worked out by hand from RFC 4867 section 5.3.
func TestFiles(t *testing.T) {
	frames := []Frame{
		{Type: Silence, Bits: [60]byte{0x12, 0x34, 0x56, 0x78, 0x9a}},
		{Type: NoData},
		{Type: 0, Damaged: true, Bits: [60]byte{0xff, 16: 0xf0}},
		{Type: 11},
	}
	want := "#!AMR-WB\n" + "\x4c\x12\x34\x56\x78\x9a" + "\x7c" + "\x00\xff" + strings.Repeat("\x00", 15) + "\xf0" + "\x74"
	if got := WriteFile(frames); string(got) != want {
		t.Errorf("wrote %q", got)
	}
	frames[3].Type = SpeechLost
	if got, err := ReadFile([]byte(want)); err != nil || !reflect.DeepEqual(got, frames) {
		t.Errorf("read %v, %v", got, err)
	}
}

func TestAnotherWritersFileComesBackTheSame(t *testing.T) {
	file := sample.Read(t, "audio/exoplayer-sample-wb.amr")
	if frames, err := ReadFile(file); err != nil || !bytes.Equal(WriteFile(frames), file) {
		t.Errorf("%d frames are written otherwise: %v", len(frames), err)
	}
}
