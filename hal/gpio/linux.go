package gpio

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"periph.io/x/conn/v3/driver/driverreg"
	periph "periph.io/x/conn/v3/gpio"
	"periph.io/x/host/v3/gpioioctl"
)

// Open finds a chip by its label. It uses gpioioctl alone: periph's host.Init
// would let drivers that poke registers take over the lines' names.
func Open(label string) (Chip, error) {
	if _, err := driverreg.Init(); err != nil {
		return nil, err
	}
	var labels []string
	for _, chip := range gpioioctl.Chips {
		if chip.Label() == label {
			return linuxChip{chip}, nil
		}
		labels = append(labels, chip.Label())
	}
	if labels == nil {
		return nil, fmt.Errorf("there is no GPIO chip %q: no /dev/gpiochip* can be opened", label)
	}
	return nil, fmt.Errorf("there is no GPIO chip %q, only: %s", label, strings.Join(labels, ", "))
}

type linuxChip struct{ chip *gpioioctl.GPIOChip }

// A linuxLine is a set of one line. Unlike periph's pins, a set reports errors
// and can be read without being reconfigured.
type linuxLine struct{ set *gpioioctl.LineSet }

func (c linuxChip) claim(name string, direction gpioioctl.LineDir, edge periph.Edge, pull periph.Pull) (linuxLine, error) {
	if c.chip.ByName(name) == nil {
		return linuxLine{}, fmt.Errorf("chip %s has no line %q", c.chip.Label(), name)
	}
	set, err := c.chip.LineSet(direction, edge, pull, name)
	if err != nil {
		return linuxLine{}, fmt.Errorf("line %s cannot be claimed: %w", name, err)
	}
	return linuxLine{set}, nil
}

func (c linuxChip) Input(name string, pull Pull) (Input, error) {
	bias := [...]periph.Pull{Floating: periph.Float, PullUp: periph.PullUp, PullDown: periph.PullDown}[pull]
	return c.claim(name, gpioioctl.LineInput, periph.BothEdges, bias)
}

// Output drives the line low for an instant before high, as periph cannot claim
// it with a level.
func (c linuxChip) Output(name string, high bool) (Output, error) {
	line, err := c.claim(name, gpioioctl.LineOutput, periph.NoEdge, periph.PullNoChange)
	if err != nil {
		return nil, err
	}
	if err := line.Write(high); err != nil {
		line.Close()
		return nil, fmt.Errorf("line %s cannot be driven: %w", name, err)
	}
	return line, nil
}

func (l linuxLine) Read() (bool, error) {
	bits, err := l.set.Read(1)
	return bits == 1, err
}

func (l linuxLine) Wait(timeout time.Duration) bool {
	_, _, err := l.set.WaitForEdge(max(timeout, time.Microsecond)) // zero would be for ever
	if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		time.Sleep(timeout) // a chip without interrupts is polled
	}
	return err == nil
}

func (l linuxLine) Write(high bool) error {
	return l.set.Out(map[bool]periph.GPIOValue{true: 1}[high], 1)
}

func (l linuxLine) Close() { _ = l.set.Close() }
