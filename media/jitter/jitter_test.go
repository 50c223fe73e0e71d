package jitter

import (
	"strings"
	"testing"
	"time"

	"keyup/media/amrwb"
)

// play runs a script of 20 ms ticks. In a tick, a letter is the arrival of that
// frame (capitals come from a second talker) and "!" is Floor Idle. It returns
// what the speaker gets: letters, "~" for concealment and "." for silence.
func play(b *Buffer, script string) string {
	now := time.Unix(1000, 0)
	var heard []byte
	for tick := range strings.FieldsSeq(script) {
		for _, c := range []byte(tick) {
			switch c {
			case '-':
			case '!':
				b.End()
			default:
				// The timestamps wrap at the third frame.
				b.Push(now, uint32(c>>5), (uint32(c&31)-3)*amrwb.FrameSamples, &amrwb.Frame{Bits: [60]byte{c}})
			}
		}
		switch f, _ := b.Pull(now); {
		case f == nil:
			heard = append(heard, '.')
		case f.Type == amrwb.SpeechLost:
			heard = append(heard, '~')
		default:
			heard = append(heard, f.Bits[0])
		}
		now = now.Add(amrwb.FrameDuration)
	}
	return string(heard)
}

func TestPlayout(t *testing.T) {
	for _, c := range []struct {
		name, script, want string
		stats              Stats
	}{
		{"steady", "a b c d ! - -", "..abcd.", Stats{Played: 4}},
		{"reordered", "b a d c ! - -", "..abcd.", Stats{Played: 4}},
		{"duplicated", "a ab b c a! - -", "..abc..", Stats{Played: 3, Discarded: 3}},
		{"one lost", "a b - d e ! - -", "..ab~de.", Stats{Played: 4, Lost: 1}},
		{"many lost, and no delay added", "a - - - - f g ! - -", "..a~~~~fg.", Stats{Played: 3, Lost: 4}},
		{"a stall loses nothing", "a - - - - bcdef ! - - - -", "..a~~bcdef.", Stats{Played: 6}},
		{"the tail overtaken by Floor Idle", "a b ! c - -", "..abc.", Stats{Played: 3}},
		{"the next talker waits for the last word", "a b c!A B C ! - - -", "..abcABC.", Stats{Played: 6}},
		{"a straggler is not played at the next burst", "a b ! - - b - - -", "..ab.....", Stats{Played: 2, Discarded: 1}},
		{"a talker who vanishes", "a" + strings.Repeat(" -", 14), "..a~~~~~~~~~~..", Stats{Played: 1}},
	} {
		var b Buffer
		if got := play(&b, c.script); got != c.want || b.Stats != c.stats {
			t.Errorf("%s: heard %s %+v, want %s %+v", c.name, got, b.Stats, c.want, c.stats)
		}
	}
}

func TestAPatientBufferConcealsOnlyWhatIsLost(t *testing.T) {
	for _, c := range []struct {
		name, script, want string
		stats              Stats
	}{
		{"a stall", "a - - - - bcdef ! - - - -", "..a..bcdef.", Stats{Played: 6}},
		{"many lost", "a - - - - f g ! - - - -", "..a..~~~~fg.", Stats{Played: 3, Lost: 4}},
		{"one lost in a stall", "a - - - - bde ! - - -", "..a..b~de.", Stats{Played: 4, Lost: 1}},
		{"a talker who vanishes", "a" + strings.Repeat(" -", 14), "..a............", Stats{Played: 1}},
	} {
		b := Buffer{Patient: true}
		if got := play(&b, c.script); got != c.want || b.Stats != c.stats || !b.Empty() {
			t.Errorf("%s: heard %s %+v, want %s %+v", c.name, got, b.Stats, c.want, c.stats)
		}
	}
}

func TestDelayAdaptsBetweenBursts(t *testing.T) {
	var b Buffer
	play(&b, "a - - - - bc ! - -")
	if b.Delay() != 80*time.Millisecond {
		t.Errorf("after frames 40 ms late the delay is %v", b.Delay())
	}
	for script := range strings.FieldsSeq("A d D g G j J m") {
		play(&b, script+"! - - - - -")
	}
	if b.Delay() != minDelay {
		t.Errorf("after clean bursts the delay is %v", b.Delay())
	}
}

// Field failure 13: delay grows to seconds.
func TestDelayIsBoundedAndResetForEachBurst(t *testing.T) {
	var b Buffer
	now := time.Unix(1000, 0)
	for i := range 500 { // ten seconds arrive while the speaker is stalled
		b.Push(now, 1, uint32(i*amrwb.FrameSamples), &amrwb.Frame{Bits: [60]byte{byte(i)}})
	}
	b.End()
	var last *amrwb.Frame
	for now = now.Add(firstDelay); ; now = now.Add(amrwb.FrameDuration) {
		f, _ := b.Pull(now)
		if f == nil {
			break
		}
		last = f
	}
	if b.Stats.Played != MaxFrames || last.Bits[0] != 499%256 {
		t.Errorf("played %d frames, ending with %d", b.Stats.Played, last.Bits[0])
	}
	b.Push(now, 2, 0, &amrwb.Frame{})
	if f, first := b.Pull(now.Add(firstDelay)); f == nil || !first {
		t.Error("the next burst inherited the delay")
	}
}
