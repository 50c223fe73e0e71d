package board

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"keyup/hal/gpio"
)

func load(t *testing.T, text string) (*Board, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "my.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

// The kernel's numbers for chips and lines change; these names do not.
func TestBuiltInBoardsNameTheirChipAndLines(t *testing.T) {
	for name, want := range map[string]string{"rpi3": "pinctrl-bcm2835 GPIO17", "rpi4": "pinctrl-bcm2711 GPIO17", "qemu": "9030000.pl061 GPIO0", "sim": " PTT"} {
		if b, err := Load(name); err != nil || b.Chip+" "+b.Keys.PTT.Name != want || b.Keys.Emergency == nil || b.Lamps.Alarm == nil {
			t.Errorf("%s: %+v, %v", name, b, err)
		}
	}
}

func TestClaimingSetsBiasAndPolarityAndIdlesTheOutputs(t *testing.T) {
	b, err := load(t, `
simulation: {}
keys: {ptt: {line: A}, group: {line: B, active: HIGH}}
lamps: {transmit: {line: C}, fault: {line: D, active: low}}`)
	if err != nil {
		t.Fatal(err)
	}
	var chip gpio.Sim
	chip.Drive("C", true) // as a crash left it
	h := &Hardware{Keys: map[Role]gpio.Key{}, Lamps: map[Role]gpio.Lamp{}}
	for _, w := range b.wires() {
		if err := h.claim(&chip, w); err != nil {
			t.Fatal(err)
		}
	}
	levels := func(want string) {
		t.Helper()
		for i, line := range []string{"A", "B", "C", "D"} {
			if high, _ := chip.Level(line); high != (want[i] == '1') {
				t.Errorf("line %s is high: %v, want the levels %s", line, high, want)
			}
		}
	}
	if levels("1001"); !h.Keys[PTT].ActiveLow || h.Keys[GroupKey].ActiveLow {
		t.Errorf("the keys are %+v", h.Keys)
	}
	for _, lamp := range h.Lamps {
		_ = lamp.Light(true)
	}
	levels("1010")
	h.Close()
	levels("1001")
}

func TestThePanelAndTheRadioEachClaimTheirOwnLines(t *testing.T) {
	b, err := load(t, "simulation: {}\nkeys: {ptt: {line: A}}\nradio: {ptt: {line: B, active: low}, carrier: {line: C}}")
	if err != nil {
		t.Fatal(err)
	}
	panel, _ := b.Open()
	radio, _ := b.OpenRadio()
	if len(panel.Keys) != 1 || len(panel.Lamps) != 0 || len(radio.Keys) != 1 || !radio.Keys[RadioCarrier].ActiveLow {
		t.Errorf("the panel has %+v, and the radio %+v", panel, radio)
	}
	if high, _ := radio.Sim.Chip.Level("B"); !high {
		t.Error("the radio starts keyed")
	}
}

func TestAWrongBoardFileIsRefusedWithItsLine(t *testing.T) {
	const start = "chip: c\nsound: {card: s}\n"
	for want, text := range map[string]string{
		":4: line A is given to both ptt and transmit":                start + "keys: {ptt: {line: A}}\nlamps: {transmit: {line: A}}",
		":3: ptt needs the name of its line":                          start + "keys: {ptt: {active: low}}",
		`:3: active is "up"`:                                          start + "keys: {ptt: {line: A, active: up}}",
		":3: pull is \"down\", but a key that is active low needs up": start + "keys: {ptt: {line: A, pull: down}}",
		`:3: unknown key "ppt"`:                                       start + "keys: {ppt: {line: A}}",
		":1: the board needs a PTT key":                               start,
		":1: the board needs the label":                               "keys: {ptt: {line: A}}",
		":4: line A is given to both ptt and radio.ptt":               start + "keys: {ptt: {line: A}}\nradio: {ptt: {line: A}, sound: {card: r}}",
		":5: line A is given to both radio.ptt and radio.carrier":     "chip: c\nradio:\n  sound: {card: r}\n  ptt: {line: A}\n  carrier: {line: A}",
		`:4: sound card "S" is given to both the panel and the radio`: start + "keys: {ptt: {line: A}}\nradio: {ptt: {line: B}, sound: {card: S}}",
		":2: the radio needs a sound card":                            "chip: c\nradio: {ptt: {line: A}}",
		":4: the radio needs the line that keys it":                   start + "keys: {ptt: {line: A}}\nradio: {sound: {card: r}}",
		":2: radio.ptt is an output, and has no pull":                 "simulation: {}\nradio: {ptt: {line: A, pull: up}}",
		":1: the board needs a PTT key, such":                         "simulation: {}\nradio: {ptt: {line: A}}\nlamps: {fault: {line: B}}",
		":2: volume and gain must be":                                 "chip: c\nsound: {card: s, gain: 101}\nkeys: {ptt: {line: A}}",
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), "my.yaml"+want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
