// Package board maps roles, such as the PTT key, to a board's lines and sound
// card. A board is a data file; docs/panel.md describes it.
package board

import (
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
	Sound struct {
		Card   string `yaml:"card"`
		Volume int    `yaml:"volume"`
		Gain   int    `yaml:"gain"`
	} `yaml:"sound"`
	Simulation *Simulation `yaml:"simulation"`

	file *yamlfile.File
}

// A Line is how one key or lamp is wired.
type Line struct {
	Name   string `yaml:"line"`
	Active string `yaml:"active"`
	Pull   string `yaml:"pull"`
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

func (w wire) isKey() bool           { return w.section == "keys" }
func (w wire) path(key string) []any { return []any{w.section, string(w.role), key} }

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
	}, func(w wire) bool { return w.Line == nil })
}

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
	b.Sound.Volume, b.Sound.Gain = 100, 100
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
	b.Chip, b.Sound.Card = strings.TrimSpace(b.Chip), strings.TrimSpace(b.Sound.Card)
	switch physical := b.Simulation == nil; {
	case physical && b.Chip == "":
		return b.file.Errorf(nil, "the board needs the label of its GPIO chip, such as: chip: pinctrl-bcm2711")
	case physical && b.Sound.Card == "":
		return b.file.Errorf([]any{"sound"}, "the board needs a sound card, such as: sound: {card: USB-Audio}")
	case b.Keys.PTT == nil:
		return b.file.Errorf([]any{"keys"}, "the board needs a PTT key, such as: keys: {ptt: {line: GPIO17}}")
	case b.Sound.Volume > 100 || b.Sound.Gain > 100:
		return b.file.Errorf([]any{"sound"}, "volume and gain must be 0 to 100")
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

// checkWire also fills in the defaults: a key closes to ground, a lamp lights on
// a high level, and the bias holds an open key inactive.
func (b *Board) checkWire(w wire) error {
	w.Name, w.Active, w.Pull = strings.TrimSpace(w.Name), keyword(w.Active), keyword(w.Pull)
	if w.Active == "" {
		w.Active = map[bool]string{true: "low", false: "high"}[w.isKey()]
	}
	idle, known := map[string]string{"low": "up", "high": "down"}[w.Active]
	switch {
	case w.Name == "":
		return b.file.Errorf(w.path("line"), "%s needs the name of its line, such as: line: GPIO17", w.role)
	case !known:
		return b.file.Errorf(w.path("active"), "active is %.40q, but must be low or high", w.Active)
	case w.Pull != "" && !w.isKey():
		return b.file.Errorf(w.path("pull"), "a lamp has no pull")
	case w.Pull == "":
		w.Pull = idle
	case w.Pull != idle && w.Pull != "none":
		return b.file.Errorf(w.path("pull"), "pull is %.40q, but a key that is active %s needs %s or none", w.Pull, w.Active, idle)
	}
	return nil
}

func keyword(text string) string { return strings.ToLower(strings.TrimSpace(text)) }
