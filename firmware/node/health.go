package node

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"time"

	"keyup/firmware/gateway/radio"
	"keyup/firmware/panel"
	"keyup/firmware/server/link"
	"keyup/firmware/server/upstream"
	"keyup/images/system"
)

// stallTime is how long SIP may take to get to a request for its health.
const stallTime = 2 * time.Second

// Health is the body of GET /healthz, which docs/openapi.yaml describes.
type Health struct {
	Ready       bool              `json:"ready"`
	Faults      []string          `json:"faults"`
	Clients     int               `json:"clients"`
	Calls       int               `json:"calls"`
	Emergencies int               `json:"emergencies"` // groups in which one, a peril or an alert stands
	Memory      int               `json:"memory_bytes"`
	Dropped     Dropped           `json:"dropped"`
	Key         string            `json:"key"`
	Peers       []link.Status     `json:"peers,omitempty"`
	Cache       []upstream.Status `json:"cache,omitempty"`
	Panel       *panel.Status     `json:"panel,omitempty"`
	Radio       *radio.Status     `json:"radio,omitempty"`
	System      *system.Status    `json:"system,omitempty"`
}

// Dropped counts, since the start, what came in and was not acted on.
type Dropped struct {
	SIPMalformed    uint64 `json:"sip_malformed"`
	SIPOverload     uint64 `json:"sip_overload"`
	FloorMalformed  uint64 `json:"floor_malformed"`
	FloorStranger   uint64 `json:"floor_stranger"`
	FloorUnproved   uint64 `json:"floor_unproved"`
	SpeechMalformed uint64 `json:"speech_malformed"`
	SpeechNoFloor   uint64 `json:"speech_no_floor"`
	SpeechUnsent    uint64 `json:"speech_unsent"`
	UnknownPeer     uint64 `json:"unknown_peer"`
	SIPExcess       uint64 `json:"sip_excess"`
	FloorExcess     uint64 `json:"floor_excess"`
	SpeechExcess    uint64 `json:"speech_excess"`
	HTTPExcess      uint64 `json:"http_excess"`
}

// Health is ready if calls can be made. Other faults do not stop them.
func (n *Node) Health() Health {
	sip, calls, speech := n.endpoint.Stats(), n.calls.Stats(), n.relay.Stats()
	h := Health{Faults: []string{}, Calls: calls.Calls, Cache: n.cache.Status(), Key: n.links.Fingerprint(), Peers: n.links.Status(), Dropped: Dropped{
		sip.Malformed, sip.Overloaded, calls.FloorMalformed, calls.FloorRefused, calls.FloorUnproved, speech.Malformed, speech.Refused, speech.Unsent, n.links.Strangers(),
		sip.Excess, calls.FloorExcess, speech.Excess, n.web.excess.Load() + n.web.listener.Refused(),
	}}
	for id := range n.calls.Conditions() {
		if g := n.Library.Current().Groups[id]; g == nil || !g.IsPatch() {
			h.Emergencies++
		}
	}
	clients := make(chan int, 1)
	n.endpoint.Loop().Post(func() { clients <- n.clients.Clients() })
	select {
	case h.Clients = <-clients:
		if h.Ready = n.Library.Current().Domain != ""; !h.Ready {
			h.Faults = append(h.Faults, "the node has no plan yet")
		}
	case <-time.After(stallTime):
		h.Faults = append(h.Faults, "SIP is making no progress")
	}
	h.Faults, h.Memory = append(h.Faults, n.faults()...), residentBytes()
	if status := n.troubles.system.Load(); status != nil {
		h.System = new(*status)
		h.System.Faults = nil // they are among the node's
	}
	if n.Panel != nil {
		h.Panel = new(n.Panel.Status())
	}
	if n.Radio != nil {
		h.Radio = new(n.Radio.Status())
	}
	return h
}

func residentBytes() int {
	var size, resident int
	pages, _ := os.ReadFile("/proc/self/statm")
	_, _ = fmt.Sscan(string(pages), &size, &resident)
	return resident * os.Getpagesize()
}

func (n *Node) serveHealth(w http.ResponseWriter, _ *http.Request) {
	h := n.Health()
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	if !h.Ready {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	_ = json.NewEncoder(w).Encode(h)
}
