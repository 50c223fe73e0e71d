package e2e

import (
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/node"
	"keyup/firmware/radiocheck"
	"keyup/hal/sound"
	"keyup/media/amrwb"
	"keyup/media/resample"
	"keyup/media/tone"
)

const (
	voiceRadio   = "simulation: {}\nradio:\n  ptt: {line: KEY, active: low}\n"
	carrierRadio = voiceRadio + "  carrier: {line: COR}\n"
)

func withBoard(text string) func(*node.Settings) {
	return func(s *node.Settings) { s.Board = must(board.Parse("board", []byte(text))) }
}

// withFaults is for a test that causes them.
func withFaults(s *node.Settings) { s.Log = slog.New(slog.DiscardHandler) }

// patched makes the ladder a radio. keys are its others.
func patched(keys string) string { return crew() + "radio: {user: ladder, " + keys + "}" }

func (n *testNode) radioReady() *board.SimRadio {
	n.t.Helper()
	eventually(n.t, "the radio is ready", func() bool { return n.Health().Radio.Ready })
	return n.SimRadio
}

func keyed(t *testing.T, radio *board.SimRadio, want bool) {
	t.Helper()
	eventually(t, map[bool]string{true: "the radio is keyed", false: "the radio is unkeyed"}[want], func() bool { return radio.Keyed() == want })
}

// ends finds the first and the last fifth of a second of said anywhere in heard,
// and returns the likeness of each.
func ends(said, heard sound.Clip) (first, last float64) {
	const piece = sound.SimRate / 5
	find := func(samples []int16) (best float64) {
		for from := 0; from < len(heard.Samples); from += sound.SimRate { // as far as Compare looks
			_, likeness := radiocheck.Compare(sound.Clip{Rate: said.Rate, Samples: samples}, sound.Clip{Rate: heard.Rate, Samples: heard.Samples[from:]})
			best = max(best, likeness)
		}
		return best
	}
	return find(said.Samples[:piece]), find(said.Samples[len(said.Samples)-piece:])
}

func whole(t *testing.T, where string, said, heard sound.Clip) {
	t.Helper()
	first, last := ends(said, heard)
	if t.Logf("%s, the first word has a likeness of %.2f, and the last %.2f", where, first, last); min(first, last) < radiocheck.Alike {
		misheard(t, "%s, a word is missing", where)
	}
}

// transmitted has a station talk, and returns what went on the air.
func transmitted(t *testing.T, radio *board.SimRadio, talker *radiocheck.Station, speech sound.Clip) sound.Clip {
	t.Helper()
	stop := radio.Record(time.Now())
	must(talker.Talk(t.Context(), speech))
	keyed(t, radio, false)
	return stop()
}

// relayed has the radio receive, and returns what a station heard.
func relayed(t *testing.T, radio *board.SimRadio, listener *radiocheck.Station, speech sound.Clip) sound.Clip {
	t.Helper()
	stop := listener.Board.Record(time.Now())
	radio.Receive(speech.Samples)
	eventually(t, "the radio has the floor", func() bool { return listener.Panel.Status().Talker == "ladder" })
	lamp(t, listener, board.ReceiveLamp, false)
	return stop()
}

func TestARadioCarriesSpeechBothWaysWithItsFirstWordAndNoEcho(t *testing.T) {
	t.Parallel()
	for name, boardText := range map[string]string{"carrier": carrierRadio, "voice": voiceRadio} {
		t.Run(name, func(t *testing.T) {
			n, speech := start(t, patched("group: fire"), withBoard(boardText)), words(time.Second)
			radio, engine := n.radioReady(), n.station("engine", "fire")
			// The repeater gives back some words, and then its beep.
			beep := resample.All(tone.Beeps(1, 880, 200), amrwb.SampleRate, sound.SimRate)
			tail := slices.Concat(speech.Samples[:sound.SimRate/4], make([]int16, sound.SimRate/2), beep)
			air := transmitted(t, radio, engine, speech)
			radio.Receive(tail)
			if heard := engine.Panel.Status().Reception.Played; heard != 0 {
				t.Fatalf("%d frames of the tail came back", heard)
			}
			whole(t, "in the group", speech, relayed(t, radio, engine, speech))
			whole(t, "on the air", speech, air)
			if k := radio.Keyings(); len(k) != 1 {
				t.Fatalf("the radio was keyed %d times", len(k))
			}
		})
	}
}

func TestAStationOnAQuietChannelStartsACallWithItsFirstWord(t *testing.T) {
	t.Parallel()
	n, speech := start(t, patched("group: fire"), withBoard(carrierRadio)), words(600*time.Millisecond)
	whole(t, "in the group", speech, relayed(t, n.radioReady(), n.station("engine", "fire"), speech))
}

// Without this, the check of the first word could not fail.
func TestWithoutALeadInTheFirstWordIsLostUntilThePlanGivesOne(t *testing.T) {
	t.Parallel()
	n, speech := start(t, patched("group: staging, lead-in: 1ms"), withBoard(carrierRadio)), words(time.Second)
	radio, engine := n.radioReady(), n.station("engine", "staging")
	first, last := ends(speech, transmitted(t, radio, engine, speech))
	if t.Logf("the first word has a likeness of %.2f, and the last %.2f", first, last); first >= radiocheck.Alike || last < radiocheck.Alike {
		misheard(t, "want the last word, and not the first")
	}
	n.replan(patched("group: fire"))
	medic := n.station("medic", "fire")
	eventually(t, "the radio is in its new group", func() bool { return n.Health().Radio.Group == "fire" })
	whole(t, "on the air", speech, transmitted(t, n.radioReady(), medic, speech))
}

func TestTheRadioStaysKeyedThroughAGapInThePacketsAndNotPastAStop(t *testing.T) {
	n := start(t, patched("group: fire"), withBoard(carrierRadio))
	radio, engine := n.radioReady(), n.logOn("engine")
	call(t, engine)
	keyed(t, radio, true)
	for range 2 {
		for range 5 {
			engine.Speak(0x55)
		}
		radio.Receive(words(time.Second).Samples) // side tone, which must not ask for the floor
	}
	if k, s := radio.Keyings(), n.Health().Radio; len(k) != 1 || !s.Keyed || s.Receiving {
		t.Fatalf("keyings: %v; health: %+v", k, s)
	}
	if n.Close(); radio.Keyed() {
		t.Fatal("the radio stayed keyed")
	}
}

func TestOnlyAnEmergencyKeysOverAStation(t *testing.T) {
	t.Parallel()
	n := start(t, patched("group: fire"), withBoard(carrierRadio))
	n.panel.Hold = hold
	radio, chief, medic := n.radioReady(), n.station("chief", "fire"), n.station("medic", "fire")
	radio.Carrier(true)
	lamp(t, chief, board.ReceiveLamp, true)
	chief.Board.Hold(board.PTT, true)
	lamp(t, chief, board.TransmitLamp, true) // which has cut the radio off
	if time.Sleep(moment); len(radio.Keyings()) != 0 || !n.Health().Radio.Receiving {
		t.Fatal("the chief keyed over the station")
	}
	raise(medic, board.EmergencyKey)
	lamp(t, medic, board.TransmitLamp, true)
	speech := words(600 * time.Millisecond)
	stop := radio.Record(medic.Board.Say(speech.Samples))
	time.Sleep(speech.Duration() + 1500*time.Millisecond)
	whole(t, "on the air", speech, stop())
}

func TestTheRadioTakesNoPrivateCall(t *testing.T) {
	t.Parallel()
	n := start(t, patched("group: fire"), withBoard(carrierRadio))
	radio, chief := n.radioReady(), n.logOn("chief")
	expect(t, chief.Final(callUser(chief, chief.SDP(implicit), "ladder", "Answer-Mode: Auto")), "480 110")
	expect(t, chief.Final(callUser(chief, chief.SDP(implicit), "ladder", "Priv-Answer-Mode: Auto")), "200")
	chief.Speak(0x55)
	chief.Expect("BYE")
	if time.Sleep(moment); len(radio.Keyings()) != 0 || n.Health().Calls != 0 {
		t.Fatalf("keyings: %v; calls: %d", radio.Keyings(), n.Health().Calls)
	}
}

func TestTheRadiosFaultsAreTheNodes(t *testing.T) {
	t.Parallel()
	has := func(n *testNode, text string) func() bool {
		return func() bool { return strings.Contains(strings.Join(n.Health().Faults, "\n"), text) }
	}
	bare := start(t, patched("group: fire"), withFaults)
	eventually(t, "the radio is missed", has(bare, "the board has none"))
	bare.replan(crew())
	eventually(t, "and no longer", func() bool { return len(bare.Health().Faults) == 0 })

	absent := start(t, patched("group: fire"), withFaults, withBoard("chip: absent\nradio: {ptt: {line: A}, sound: {card: absent}}"))
	eventually(t, "its chip is missed", has(absent, `the radio cannot be used: board:1: there is no GPIO chip "absent"`))

	n := start(t, patched("group: fire"), withFaults, withBoard(voiceRadio))
	radio := n.radioReady()
	call(t, n.logOn("engine"))
	keyed(t, radio, true)
	radio.Plug(false)
	eventually(t, "its card is missed", has(n, "the radio's sound output is faulty"))
	keyed(t, radio, false)
	radio.Plug(true)
	keyed(t, n.radioReady(), true)
	if k := radio.Keyings(); k[0].Off.Sub(k[0].On) > 2*time.Second || len(n.Health().Faults) != 0 { // so not by the floor's T1
		t.Fatalf("keyings: %v; faults: %q", k, n.Health().Faults)
	}
}
