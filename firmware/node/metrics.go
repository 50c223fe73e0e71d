package node

import (
	"fmt"
	"io"
	"reflect"
	"slices"

	"keyup/firmware/server/link"
)

// writeMetrics writes Prometheus's text format. No label holds a user's text.
func (n *Node) writeMetrics(w io.Writer) {
	h, log := n.Health(), n.Incidents.Usage()
	metric := func(kind, name, help string, value any) {
		fmt.Fprintf(w, "# HELP keyup_%[2]s %[3]s\n# TYPE keyup_%[2]s %[1]s\n", kind, name, help)
		if value != nil {
			fmt.Fprintf(w, "keyup_%s %v\n", name, value)
		}
	}
	metric("gauge", "ready", "1 if calls can be made.", map[bool]int{true: 1}[h.Ready])
	metric("gauge", "faults", "Faults that /healthz lists.", len(h.Faults))
	metric("gauge", "clients", "Devices logged on.", h.Clients)
	metric("gauge", "stations", "Browsers and desk phones on groups.", n.gateway.Stations())
	metric("gauge", "peers_down", "Peers of the plan that there is no link to.", len(slices.DeleteFunc(h.Peers, func(p link.Status) bool { return p.Up })))
	metric("gauge", "calls", "Calls going on.", h.Calls)
	metric("gauge", "alarms", "Users with an emergency, a peril or an alert standing, once for each group.", len(n.monitor.Alarms()))
	metric("gauge", "memory_bytes", "Resident memory.", h.Memory)
	metric("gauge", "log_bytes", "The incident log on disk.", log.LogBytes)
	metric("gauge", "recording_bytes", "The recordings on disk.", log.RecordingBytes)
	metric("gauge", "recording_limit_bytes", "The room for recordings.", log.RecordingLimitBytes)
	metric("counter", "log_entries_lost_total", "Entries that the disk did not take in time.", log.Lost)
	metric("counter", "bursts_total", "Grants of the floor.", n.monitor.Bursts())
	metric("counter", "speech_forwarded_total", "Copies of speech packets that the relay has sent.", n.relay.Stats().Forwarded)
	metric("counter", "dropped_total", "What came in and was not acted on, by the causes of /healthz.", nil)
	for field, count := range reflect.ValueOf(h.Dropped).Fields() {
		fmt.Fprintf(w, "keyup_dropped_total{cause=%q} %v\n", field.Tag.Get("json"), count)
	}
}
