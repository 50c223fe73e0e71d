package phone

import (
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtp"
)

// A timed packet has the marker and payload type, the timestamp, the SSRC and then
// its events, in hexadecimal.
type timed struct {
	ms     int
	packet string
}

func at(ms int) time.Time { return time.Unix(1000, 0).Add(time.Duration(ms) * time.Millisecond) }

func (p timed) readBy(t *testing.T, k *keypad) string {
	t.Helper()
	b, err := hex.DecodeString("80" + p.packet[:2] + "0001" + strings.ReplaceAll(p.packet[2:], " ", ""))
	var packet rtp.Packet
	if err != nil || packet.Unmarshal(b) != nil {
		t.Fatalf("%q is no packet", p.packet)
	}
	return string(k.read(at(p.ms), &packet))
}

func TestEachPressCountsOnce(t *testing.T) {
	const star, starEnd = "e5 00001000 00000001 0a0a00a0", "65 00001000 00000001 0a8a0320"
	for name, c := range map[string]struct {
		want    string
		packets []timed
	}{
		"start, update and three ends": {"*", []timed{{0, star}, {20, "65 00001000 00000001 0a0a0140"}, {100, starEnd}, {120, starEnd}, {140, starEnd}}},
		"only the ends arrive":         {"*", []timed{{0, starEnd}, {20, starEnd}}},
		"the start comes last":         {"*", []timed{{0, starEnd}, {20, star}}},
		"an end is very late":          {"*", []timed{{0, starEnd}, {5000, starEnd}}},
		"the same key again":           {"**", []timed{{0, starEnd}, {200, "e5 00001640 00000001 0a0a00a0"}}},
		"again, with the ends lost":    {"**", []timed{{0, star}, {200, "65 00001640 00000001 0a0a0140"}}},
		"an end after the next key":    {"*#", []timed{{0, star}, {200, "e5 00001640 00000001 0b0a00a0"}, {210, starEnd}, {220, "65 00001640 00000001 0b8a0140"}}},
		"the timestamp wraps":          {"9*", []timed{{0, "e5 ffffff00 00000001 098a00a0"}, {500, star}}},
		"the clock is set back":        {"9*", []timed{{0, "e5 00900000 00000001 098a00a0"}, {1500, star}}},
		"a new source":                 {"**", []timed{{0, starEnd}, {100, "e5 00001000 00000002 0a0a00a0"}}},
		"a long press in segments":     {"*", []timed{{0, star}, {8190, "65 00001000 00000001 0a0affff"}, {8210, "65 00010fff 00000001 0a8a00a0"}}},
		"several in a packet, twice":   {"90", []timed{{0, "e5 00001000 00000001 098a0320 008a0320"}, {20, "65 00001000 00000001 098a0320 008a0320"}}},
		"flash, and a fax tone":        {"", []timed{{0, "e5 00001000 00000001 108a00a0"}, {200, "e5 00002000 00000001 248a00a0"}}},
		"too short":                    {"", []timed{{0, "e5 00001000 00000001 0a8a00"}, {20, "e5 00001000 00000001"}}},
	} {
		var k keypad
		var got strings.Builder
		for _, p := range c.packets {
			got.WriteString(p.readBy(t, &k))
		}
		if got.String() != c.want {
			t.Errorf("%s: got %q, want %q", name, &got, c.want)
		}
	}
}

func TestAKeySoundsUntilItsEndOrUntilItsReportsStop(t *testing.T) {
	var k keypad
	timed{0, "e5 00001000 00000001 0a0a00a0"}.readBy(t, &k)
	if !k.sounding(at(150)) || k.sounding(at(250)) {
		t.Errorf("while it is held, it sounds for %v", k.quietAt.Sub(at(0)))
	}
	timed{20, "65 00001000 00000001 0a8a0140"}.readBy(t, &k)
	if !k.sounding(at(60)) || k.sounding(at(100)) {
		t.Errorf("after its end, it sounds for %v", k.quietAt.Sub(at(20)))
	}
}

func TestACodeIsThreeInARowWithinItsTime(t *testing.T) {
	for _, c := range []struct {
		keys, want string // want marks the presses that complete a code
		apart      int
	}{
		{"999", "..!", 2000}, {"9999", "....", 2001}, {"99099", ".....", 100}, {"99000", "....!", 100}, {"999999", "..!..!", 100},
	} {
		var k keypad
		var got strings.Builder
		for i, key := range []byte(c.keys) {
			got.WriteString(map[bool]string{false: ".", true: "!"}[k.thrice(at(i*c.apart), key)])
		}
		if got.String() != c.want {
			t.Errorf("%s, %d ms apart: got %s, want %s", c.keys, c.apart, &got, c.want)
		}
	}
}
