// Package board maps roles, such as the PTT key, to a board's lines and sound
// card. A board is a data file; docs/hardware.md describes it.
package board

import (
	"cmp"
	"embed"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"keyup/storage/textfile"
	"keyup/storage/yamlfile"
)

// MaxFileSize is the limit for a board file.
const MaxFileSize = 1 << 20

//go:embed *.yaml
var builtIn embed.FS

var fullLevels = Sound{Volume: 100, Gain: 100}

// A Role is what a line is for.
type Role string

// The roles.
const (
	PTT          Role = "ptt"
	GroupKey     Role = "group"
	EmergencyKey Role = "emergency"
	PerilKey     Role = "peril"
	SilenceKey   Role = "silence"
	AlarmLamp    Role = "alarm"
	TransmitLamp Role = "transmit"
	ReceiveLamp  Role = "receive"
	FaultLamp    Role = "fault"
	RadioPTT     Role = "radio.ptt"
	RadioCarrier Role = "radio.carrier"
)

// A Board is a board file.
type Board struct {
	Chip string `yaml:"chip"`
	Keys struct {
		PTT       *Line `yaml:"ptt"`
		Group     *Line `yaml:"group"`
		Emergency *Line `yaml:"emergency"`
		Peril     *Line `yaml:"peril"`
		Silence   *Line `yaml:"silence"`
	} `yaml:"keys"`
	Lamps struct {
		Transmit *Line `yaml:"transmit"`
		Receive  *Line `yaml:"receive"`
		Fault    *Line `yaml:"fault"`
		Alarm    *Line `yaml:"alarm"`
	} `yaml:"lamps"`
	Sound Sound `yaml:"sound"`
	Radio struct {
		PTT     *Line `yaml:"ptt"`
		Carrier *Line `yaml:"carrier"`
		Sound   Sound `yaml:"sound"`
	} `yaml:"radio"`
	Simulation *Simulation `yaml:"simulation"`

	file *yamlfile.File
}

// A Line is how one input or output is wired.
type Line struct {
	Name   string `yaml:"line"`
	Active string `yaml:"active"`
	Pull   string `yaml:"pull"`
}

// Sound names a card, and sets its mixer.
type Sound struct {
	Card   string `yaml:"card"`
	Volume int    `yaml:"volume"`
	Gain   int    `yaml:"gain"`
}

// Simulation names the WAV files that stand in for a sound card.
type Simulation struct {
	Microphone string `yaml:"microphone"`
	Speaker    string `yaml:"speaker"`
}

// A wire is a line in its role.
type wire struct {
	*Line
	role    Role
	section string
}

func (w wire) isInput() bool { return w.section == "keys" || w.role == RadioCarrier }
func (w wire) isRadio() bool { return w.section == "radio" }

func (w wire) path(key string) []any {
	return []any{w.section, strings.TrimPrefix(string(w.role), "radio."), key}
}

func (b *Board) wires() []wire {
	return slices.DeleteFunc([]wire{
		{b.Keys.PTT, PTT, "keys"},
		{b.Keys.Group, GroupKey, "keys"},
		{b.Keys.Emergency, EmergencyKey, "keys"},
		{b.Keys.Peril, PerilKey, "keys"},
		{b.Keys.Silence, SilenceKey, "keys"},
		{b.Lamps.Alarm, AlarmLamp, "lamps"},
		{b.Lamps.Transmit, TransmitLamp, "lamps"},
		{b.Lamps.Receive, ReceiveLamp, "lamps"},
		{b.Lamps.Fault, FaultLamp, "lamps"},
		{b.Radio.PTT, RadioPTT, "radio"},
		{b.Radio.Carrier, RadioCarrier, "radio"},
	}, func(w wire) bool { return w.Line == nil })
}

// HasPanel is false for no board, and for one with only a radio.
func (b *Board) HasPanel() bool { return b != nil && b.Keys.PTT != nil }

// HasRadio is false for no board too.
func (b *Board) HasRadio() bool { return b != nil && b.Radio.PTT != nil }

// Names lists the boards that are built in.
func Names() []string {
	names, _ := fs.Glob(builtIn, "*.yaml")
	for i, name := range names {
		names[i] = strings.TrimSuffix(name, ".yaml")
	}
	return names
}

// Load reads a built-in board by its name, or else a file.
func Load(name string) (*Board, error) {
	data, err := builtIn.ReadFile(name + ".yaml")
	if err != nil {
		if _, err := os.Stat(name); err != nil && !strings.ContainsAny(name, "./") {
			return nil, fmt.Errorf("there is no board %q: give none, %s, or a board file", name, strings.Join(Names(), ", "))
		}
		if data, err = textfile.Read(name, MaxFileSize); err != nil {
			return nil, err
		}
	}
	return Parse(name, data)
}

// Parse reads and checks a board file. name is its path.
func Parse(name string, data []byte) (b *Board, err error) {
	b = new(Board)
	b.Sound, b.Radio.Sound = fullLevels, fullLevels
	if b.file, err = yamlfile.Decode(name, data, b); err != nil {
		return nil, err
	}
	if s := b.Simulation; s != nil {
		for _, path := range []*string{&s.Microphone, &s.Speaker} {
			if *path != "" && !filepath.IsAbs(*path) {
				*path = filepath.Join(filepath.Dir(name), *path)
			}
		}
	}
	return b, b.check()
}

func (b *Board) check() error {
	b.Chip = strings.TrimSpace(b.Chip)
	onlyRadio := b.HasRadio() && !slices.ContainsFunc(b.wires(), func(w wire) bool { return !w.isRadio() })
	switch {
	case b.Simulation == nil && b.Chip == "":
		return b.file.Errorf(nil, "the board needs the label of its GPIO chip, such as: chip: pinctrl-bcm2711")
	case !b.HasRadio() && (b.Radio.Carrier != nil || b.Radio.Sound != fullLevels):
		return b.file.Errorf([]any{"radio"}, "the radio needs the line that keys it, such as: ptt: {line: GPIO16}")
	case !b.HasPanel() && !onlyRadio:
		return b.file.Errorf([]any{"keys"}, "the board needs a PTT key, such as: keys: {ptt: {line: GPIO17}}")
	}
	if err := cmp.Or(b.checkSound(&b.Sound, b.HasPanel(), "board", "sound"), b.checkSound(&b.Radio.Sound, b.HasRadio(), "radio", "radio", "sound")); err != nil {
		return err
	}
	// A card goes by a part of its name too, and the radio has the first choice.
	if card := b.Radio.Sound.Card; b.HasPanel() && card != "" && strings.Contains(keyword(b.Sound.Card), keyword(card)) {
		return b.file.Errorf([]any{"radio", "sound"}, "sound card %.40q is given to both the panel and the radio, which needs one of its own", card)
	}
	taken := map[string]Role{}
	for _, w := range b.wires() {
		if err := b.checkWire(w); err != nil {
			return err
		}
		if other, twice := taken[w.Name]; twice {
			return b.file.Errorf(w.path("line"), "line %s is given to both %s and %s", w.Name, other, w.role)
		}
		taken[w.Name] = w.role
	}
	return nil
}

func (b *Board) checkSound(s *Sound, needed bool, owner string, path ...any) error {
	switch s.Card = strings.TrimSpace(s.Card); {
	case needed && b.Simulation == nil && s.Card == "":
		return b.file.Errorf(path, "the %s needs a sound card, such as: sound: {card: USB-Audio}", owner)
	case s.Volume > 100 || s.Gain > 100:
		return b.file.Errorf(path, "volume and gain must be 0 to 100")
	}
	return nil
}

// checkWire also fills in the defaults: an input closes to ground, an output is on
// at a high level, and the bias holds an open input inactive.
func (b *Board) checkWire(w wire) error {
	w.Name, w.Active, w.Pull = strings.TrimSpace(w.Name), keyword(w.Active), keyword(w.Pull)
	if w.Active == "" {
		w.Active = map[bool]string{true: "low", false: "high"}[w.isInput()]
	}
	idle, known := map[string]string{"low": "up", "high": "down"}[w.Active]
	switch {
	case w.Name == "":
		return b.file.Errorf(w.path("line"), "%s needs the name of its line, such as: line: GPIO17", w.role)
	case !known:
		return b.file.Errorf(w.path("active"), "active is %.40q, but must be low or high", w.Active)
	case w.Pull != "" && !w.isInput():
		return b.file.Errorf(w.path("pull"), "%s is an output, and has no pull", w.role)
	case w.Pull == "":
		w.Pull = idle
	case w.Pull != idle && w.Pull != "none":
		return b.file.Errorf(w.path("pull"), "pull is %.40q, but a key that is active %s needs %s or none", w.Pull, w.Active, idle)
	}
	return nil
}

func keyword(text string) string { return strings.ToLower(strings.TrimSpace(text)) }
