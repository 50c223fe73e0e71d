package node

import (
	"slices"
	"sync"
	"sync/atomic"

	"keyup/images/system"
)

// troubles are what the node is told from outside.
type troubles struct {
	reported sync.Map // texts, by what they are about
	system   atomic.Pointer[system.Status]
}

// Report shows a fault in the node's health and on its lamp, or clears it if it is nil.
func (n *Node) Report(about string, fault error) {
	if fault == nil {
		n.troubles.reported.Delete(about)
	} else if was, _ := n.troubles.reported.Swap(about, fault.Error()); was != fault.Error() {
		n.log.Error(fault.Error())
	}
}

// ShowSystem does likewise for what init has said, and logged.
func (n *Node) ShowSystem(s system.Status) { n.troubles.system.Store(&s) }

// Saving reports whether changes reach the disk.
func (n *Node) Saving() bool { return n.store.Fault() == nil }

// faults are those that do not stop calls.
func (n *Node) faults() (faults []string) {
	if err := n.store.Fault(); err != nil {
		faults = append(faults, "the disk cannot be written: "+err.Error())
	} else if err := n.Incidents.Fault(); err != nil {
		faults = append(faults, "the incident log: "+err.Error())
	}
	if err := n.authority.Fault(); err != nil {
		faults = append(faults, err.Error())
	}
	if s := n.troubles.system.Load(); s != nil {
		faults = append(faults, s.Faults...)
	}
	for _, text := range n.troubles.reported.Range {
		faults = append(faults, text.(string))
	}
	faults = append(faults, n.alone()...)
	slices.Sort(faults)
	return faults
}
