package document

import (
	"errors"
	"reflect"
	"slices"
	"strings"
	"time"

	"keyup/firmware/mcptt"
	"keyup/firmware/xmltree"
	"keyup/media/floor"
)

var serviceNS = xmltree.Namespace{Prefix: "mcpttsc", URI: "urn:3gpp:ns:mcpttServiceConfig:1.0"}

// AdHoc is about ad hoc group calls.
type AdHoc struct {
	Enabled               bool
	MaxParticipants       int
	HangTime, MaxDuration time.Duration // T4 and TNG3
}

// A Service is the service configuration (TS 24.484 8.4). It never changes once
// parsed.
type Service struct {
	Source
	Domain string
	Floor  floor.ServerConfig
	ServiceSettings
	Priorities     mcptt.Priorities
	Private        PrivateTimes
	MaxForwardings int // of one call
}

// ServiceSettings is the part of the service configuration that a plan can state.
type ServiceSettings struct {
	AdHoc AdHoc
	// EmergencyLimit is TNG2. With zero, an emergency stands until it is cancelled.
	EmergencyLimit time.Duration
	MaxDevices     int // that a user may have authorised by token at once; zero is no limit
	Aliases        []Alias
}

// Equal reports the same settings.
func (s ServiceSettings) Equal(other ServiceSettings) bool { return reflect.DeepEqual(s, other) }

// PrivateTimes are those of private calls. Zero is the default, or no limit.
type PrivateTimes struct{ Hang, MaxWithFloor, MaxWithoutFloor, EmergencyLimit time.Duration }

func (a *AdHoc) settings() []setting {
	return []setting{
		{"allow-adhoc-group-call-support", &a.Enabled},
		{"max-no-participants", &a.MaxParticipants},
		{"hang-time", &a.HangTime},
		{"max-duration-of-call", &a.MaxDuration},
	}
}

// floorSettings are the children of <fc-timers-counters>, in the schema's order.
// All are required, so those that the node does not use have their defaults.
func floorSettings(c *floor.ServerConfig) []setting {
	return []setting{
		{"T1-end-of-rtp-media", &c.T1},
		{"T3-stop-talking-grace", &c.T3},
		{"T7-floor-idle", &c.T7},
		{"T8-floor-revoke", &c.T8},
		{"T11-end-of-RTP-dual", new(4 * time.Second)},
		{"T12-stop-talking-dual", new(30 * time.Second)},
		{"T15-conversation", new(30 * time.Second)},
		{"T16-map-group-to-bearer", new(500 * time.Millisecond)},
		{"T17-unmap-group-to-bearer", new(200 * time.Millisecond)},
		{"T20-floor-granted", &c.T20},
		{"T55-connect", new(2 * time.Second)},
		{"T56-disconnect", new(2 * time.Second)},
		{"C7-floor-idle", &c.C7},
		{"C17-unmap-group-to-bearer", new(3)},
		{"C20-floor-granted", &c.C20},
		{"C55-connect", new(3)},
		{"C56-disconnect", new(3)},
	}
}

var priorityElements = [...]string{
	mcptt.Normal: "normal-resource-priority", mcptt.Peril: "imminent-peril-resource-priority", mcptt.Emergency: "emergency-resource-priority",
}

// ParseService reads a service configuration.
func ParseService(source Source) (*Service, error) {
	root, err := xmltree.Parse(source, ServiceRoot)
	if err != nil {
		return nil, err
	}
	params := xmltree.Child(root, "service-configuration-params")
	network := xmltree.Child(params, "on-network")
	s := &Service{Source: source, Domain: xmltree.Attr(params, "domain"), Floor: floor.DefaultServerConfig(), MaxForwardings: 3}
	err = errors.Join(
		readSettings(xmltree.Child(network, "fc-timers-counters"), floorSettings(&s.Floor)...),
		readSettings(xmltree.Child(network, "transmit-time"), setting{"time-limit", &s.Floor.T2}),
		readSettings(xmltree.Child(network, "floor-control-queue"), setting{"depth", &s.Floor.QueueDepth}),
		readSettings(xmltree.Child(network, "emergency-call"),
			setting{"group-time-limit", &s.EmergencyLimit}, setting{"private-cancel-timeout", &s.Private.EmergencyLimit}),
		readSettings(xmltree.Child(network, "private-call"), setting{"hang-time", &s.Private.Hang},
			setting{"max-duration-with-floor-control", &s.Private.MaxWithFloor}, setting{"max-duration-without-floor-control", &s.Private.MaxWithoutFloor}),
		readSettings(xmltree.Child(network, "anyExt"), setting{"max-simultaneous-authorizations", &s.MaxDevices}, setting{"max-immediate-forwardings", &s.MaxForwardings}),
		s.readAliases(xmltree.Child(network, "anyExt")),
		readSettings(xmltree.Child(network, "anyExt", "adhoc-group-call"), s.AdHoc.settings()...))
	// A repeating timer of zero would flood the network, and T1 or T2 end all speech.
	const shortest = 100 * time.Millisecond
	if f := s.Floor; err == nil && slices.Min([]time.Duration{f.T1, f.T2, f.T7, f.T8, f.T20}) < shortest {
		err = errors.New("the floor timers T1, T2, T7, T8 and T20 must be at least PT0.1S")
	}
	s.AdHoc.MaxParticipants, s.Priorities = s.AdHoc.MaxParticipants%unlimited, mcptt.DefaultPriorities()
	for urgency, name := range priorityElements {
		if e := xmltree.Child(network, name); e != nil {
			s.Priorities[urgency] = xmltree.Text(e, "resource-priority-namespace") + "." + xmltree.Text(e, "resource-priority-priority")
		}
	}
	return s, err
}

// WriteService returns a service configuration for a domain. It edits old, if
// not nil, so that all else in it survives.
func WriteService(old *Service, domain string, s ServiceSettings) (*Service, error) {
	var root *xmltree.Element
	switch {
	case old == nil:
		root = newServiceTree()
	case old.Domain == domain && old.Equal(s):
		return old, nil
	default:
		root = old.tree()
	}
	params := serviceNS.Need(root, "service-configuration-params")
	params.CreateAttr("domain", domain)
	network := serviceNS.Need(params, "on-network")
	s.AdHoc.MaxParticipants = orUnlimited(s.AdHoc.MaxParticipants)
	writeSettings(serviceNS, serviceNS.Need(network, "anyExt", "adhoc-group-call"), s.AdHoc.settings()...)
	writeSettings(serviceNS, serviceNS.Need(network, "anyExt"), setting{"max-simultaneous-authorizations", &s.MaxDevices})
	writeAliases(serviceNS.Need(network, "anyExt"), s.Aliases)
	if s.EmergencyLimit != 0 || xmltree.Child(network, "emergency-call") != nil {
		emergency := serviceNS.Need(network, "emergency-call")
		network.InsertChildAt(0, emergency) // where the schema has it
		writeSettings(serviceNS, emergency, setting{"group-time-limit", &s.EmergencyLimit})
	}
	return ParseService(xmltree.Indented(root))
}

func newServiceTree() *xmltree.Element {
	root, defaults := serviceNS.Root(ServiceRoot), floor.DefaultServerConfig()
	network := serviceNS.Need(root, "service-configuration-params", "on-network")
	section := func(name string, settings ...setting) {
		writeSettings(serviceNS, serviceNS.Add(network, name, ""), settings...)
	}
	serviceNS.Add(network, "num-levels-priority-hierarchy", "256")
	section("transmit-time", setting{"time-limit", &defaults.T2})
	section("floor-control-queue", setting{"depth", &defaults.QueueDepth})
	section("fc-timers-counters", floorSettings(&defaults)...)
	// Absent, these mean true, and a handset would wait for keys that never come.
	section("signalling-protection", setting{"confidentiality-protection", new(false)}, setting{"integrity-protection", new(false)})
	for urgency, name := range slices.Backward(priorityElements[:]) {
		namespace, priority, _ := strings.Cut(mcptt.DefaultPriorities()[urgency], ".")
		section(name, setting{"resource-priority-namespace", &namespace}, setting{"resource-priority-priority", &priority})
	}
	return root
}
