package document

import (
	"slices"

	"keyup/firmware/xmltree"
)

// The kinds of gateway, as a plan names them.
const (
	Browsers   = "browser"
	DeskPhones = "phone"
	Radio      = "radio"
)

// Security is the node's part of it.
type Security struct {
	// Protected is for all calls, and refuses SIP and XCAP in the clear.
	Protected bool     `json:"protected,omitempty"`
	Gateways  []string `json:"gateways,omitempty"` // that may hold any key
	Apps      []App    `json:"apps,omitempty"`
}

// An App is a handset's program, as the identity server knows it.
type App struct {
	ID        string   `json:"id" yaml:"id"`
	Redirects []string `json:"redirects" yaml:"redirects,flow"`
}

// Protects reports whether a group's calls are protected. g may be nil.
func (s *Set) Protects(g *Group) bool { return g != nil && (s.Protected || g.Protected) }

// GatewaysOf lists the kinds that may hold a protected group's key.
func (s *Set) GatewaysOf(g *Group) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(s.Gateways, g.Gateways))))
}

// Opens reports whether a kind of gateway can take part in a group.
func (s *Set) Opens(g *Group, kind string) bool {
	return !s.Protects(g) || slices.Contains(s.GatewaysOf(g), kind)
}

// readProtection takes an absent element for true, as a handset does.
func readProtection(service *xmltree.Element) (protected bool, err error) {
	protected = true
	err = readSettings(service, setting{"protect-media", &protected})
	return protected, err
}

// Protecting returns the service configuration with the protection of XML on or off.
func (s *Service) Protecting(on bool) (*Service, error) {
	root := s.tree()
	network := serviceNS.Need(root, "service-configuration-params", "on-network")
	section := xmltree.Child(network, "signalling-protection")
	if section == nil {
		section = serviceNS.Add(network, "signalling-protection", "")
		if before := xmltree.Child(network, "fc-timers-counters"); before != nil {
			network.InsertChildAt(before.Index()+1, section) // where the schema has it
		}
	}
	writeSettings(serviceNS, section, setting{"confidentiality-protection", &on}, setting{"integrity-protection", &on})
	return ParseService(xmltree.Indented(root))
}
