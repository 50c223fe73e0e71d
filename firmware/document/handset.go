package document

import (
	"strconv"

	"keyup/firmware/mcptt"
	"keyup/firmware/xmltree"
)

var (
	ueNS     = xmltree.Namespace{Prefix: "mcpttuep", URI: "urn:3gpp:mcptt:mcpttUEConfig:1.0"}
	ueInitNS = xmltree.Namespace{Prefix: "mcpttiup", URI: "urn:3gpp:mcptt:mcpttUEinitConfig:1.0"}
)

// UEConfiguration is the UE configuration (TS 24.484 8.2) for a user's handset:
// the one that was given for all, or else one that follows from the profile.
func (s *Set) UEConfiguration(user string) Source {
	p := s.Profiles[user]
	if given := s.Handset[UERoot]; given != nil || p == nil {
		return given
	}
	root := ueNS.Root(UERoot)
	root.CreateAttr("domain", s.Domain)
	ueNS.Need(root, "common", "private-call", "Max-Simul-Call-N10").SetText("1")
	calls := ueNS.Need(root, "common", "MCPTT-Group-Call")
	ueNS.Add(calls, "Max-Simul-Call-N4", strconv.Itoa(orUnlimited(p.MaxCalls)))
	ueNS.Add(calls, "Max-Simul-Trans-N5", "1")
	priorities, groups := ueNS.Add(calls, "Prioritized-MCPTT-Group", ""), p.Groups
	if len(groups) == 0 {
		groups = []string{""} // the schema wants an entry
	}
	for _, id := range groups {
		entry := ueNS.Add(priorities, "MCPTT-Group-Priority", "")
		ueNS.Add(entry, "MCPTT-Group-ID", id)
		ueNS.Add(entry, "group-priority-hierarchy", "0")
	}
	writeSettings(ueNS, ueNS.Add(root, "on-network", ""), setting{"IPv6Preferred", new(false)}, setting{"Relay-Service", new(false)})
	return xmltree.Indented(root)
}

// Endpoints are the node's, as one handset reaches them.
type Endpoints struct{ Authorise, Token, KMS, XCAP, SIP string }

// UEInitialConfiguration is TS 24.484 7.2: the one that was given, or else one
// that leads to this node.
func (s *Set) UEInitialConfiguration(at Endpoints) Source {
	if given := s.Handset[UEInitialRoot]; given != nil {
		return given
	}
	root, psi := ueInitNS.Root(UEInitialRoot), mcptt.PSI(s.Domain)
	root.CreateAttr("domain", s.Domain)
	network := ueInitNS.Add(root, "on-network", "")
	add := func(parent *xmltree.Element, text string, names ...string) {
		for _, name := range names {
			ueInitNS.Add(parent, name, text)
		}
	}
	add(ueInitNS.Add(network, "Timers", ""), "1", "T100", "T101", "T103", "T104", "T132")
	home := ueInitNS.Add(network, "HPLMN", "")
	home.CreateAttr("PLMN", "99999") // the country code for private networks
	add(ueInitNS.Add(home, "service", ""), s.Domain, "MCPTT-to-con-ref", "MC-common-core-to-con-ref", "MC-ID-to-con-ref")
	servers := ueInitNS.Add(network, "App-Server-Info", "")
	add(servers, at.Authorise, "idms-auth-endpoint")
	add(servers, at.Token, "idms-token-endpoint")
	add(servers, "", "http-proxy")
	add(servers, psi, "gms", "cms")
	add(servers, at.KMS, "kms")
	add(ueInitNS.Add(servers, "tls-tunnel-auth-method", ""), "false", "mutual-authentication")
	add(network, psi, "GMS-URI", "group-creation-XUI")
	add(network, at.XCAP, "GMS-XCAP-root-URI", "CMS-XCAP-root-URI")
	add(network, strconv.FormatBool(s.Protected), "integrity-protection-enabled", "confidentiality-protection-enabled")
	details := ueInitNS.Need(network, "anyExt", "MCPTT-Service-Details")
	add(details, "false", "IPv6-Required")
	add(details, psi, "Server-URI")
	keyupNS.Add(details.Parent(), "sip-server", at.SIP) // which an IMS core would tell
	return xmltree.Indented(root)
}
