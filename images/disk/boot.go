package disk

import (
	"strconv"
	"strings"
)

// tries is how often a new system is booted before it is given up. The ignition
// may cut one try short.
const tries = 2

// A Slot holds one system.
type Slot string

// The slots.
const (
	A Slot = "a"
	B Slot = "b"
)

// Other is the idle slot, while s runs.
func (s Slot) Other() Slot { return map[Slot]Slot{A: B, B: A}[s] }

// Partition is where the slot lies.
func (s Slot) Partition() Partition { return map[Slot]Partition{A: slotA, B: slotB}[s] }

// Boot is what images/boot.cmd goes by.
type Boot struct {
	Confirmed Slot
	Trial     Slot     // or ""
	Tries     int      // that it has left
	Needs     []string // what must work before it is confirmed
}

// Boot reads the records as U-Boot does.
func (d *Disk) Boot() Boot {
	b := Boot{Confirmed: A}
	if d.load(confirmedRecord)["slot"] == string(B) {
		b.Confirmed = B
	}
	if trial := d.load(trialRecord); trial["trial"] == string(b.Confirmed.Other()) {
		b.Trial, b.Needs = b.Confirmed.Other(), strings.Fields(trial["needs"])
		b.Tries, _ = strconv.Atoi(trial["tries"])
	}
	return b
}

// Confirm makes s the slot to boot, and ends any trial.
func (d *Disk) Confirm(s Slot) error {
	if err := d.store(confirmedRecord, "slot="+string(s)); err != nil {
		return err
	}
	return d.store(trialRecord)
}

// Try has the next starts boot s, until it is confirmed or its tries are used up.
func (d *Disk) Try(s Slot, needs []string) error {
	return d.store(trialRecord, "trial="+string(s), "tries="+strconv.Itoa(tries), "needs="+strings.Join(needs, " "))
}
