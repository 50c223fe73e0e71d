package mcptt

import (
	"fmt"

	"keyup/firmware/xmltree"
)

// The bodies and events of log-on.
const (
	PresenceType  = "application/pidf+xml"
	PresenceEvent = "presence"
	SettingsType  = "application/poc-settings+xml"
	SettingsEvent = "poc-settings"
)

var (
	pidfNS        = xmltree.Namespace{Prefix: "pidf", URI: "urn:ietf:params:xml:ns:pidf"}
	affiliationNS = xmltree.Namespace{Prefix: "mcpttPI10", URI: "urn:3gpp:ns:mcpttPresInfo:1.0"}
	aliasNS       = xmltree.Namespace{Prefix: "mcpttPIFA10", URI: "urn:3gpp:ns:mcpttPresInfoFA:1.0"}
	settingsNS    = xmltree.Namespace{Prefix: "poc", URI: "urn:oma:params:xml:ns:poc:poc-settings"}
)

// The statuses of an affiliation and of a functional alias.
const (
	Affiliated       = "affiliated"
	Activated        = "activated"
	TakeOverPossible = "take-over-possible"
)

// Presence is a user's affiliations (9.3.1), wanted or standing.
type Presence struct {
	User      string
	Clients   []ClientPresence
	PublishID string // p-id: ties a NOTIFY to the PUBLISH that caused it
}

// ClientPresence is the tuple of one client.
type ClientPresence struct {
	ClientID     string
	Affiliations []Affiliation
}

// An Affiliation has no status in a PUBLISH.
type Affiliation struct{ Group, Status string }

// Marshal writes the body.
func (p Presence) Marshal() []byte {
	root := pidfNS.Root("presence")
	root.CreateAttr("entity", p.User)
	for _, client := range p.Clients {
		tuple := pidfNS.Add(root, "tuple", "")
		tuple.CreateAttr("id", client.ClientID)
		status := pidfNS.Add(tuple, "status", "")
		for _, a := range client.Affiliations {
			e := affiliationNS.Add(status, "affiliation", "")
			if e.CreateAttr("group", a.Group); a.Status != "" {
				e.CreateAttr("status", a.Status)
			}
		}
	}
	affiliationNS.Set(root, "p-id", p.PublishID)
	return xmltree.Bytes(root)
}

// ParsePresence reads the body.
func ParsePresence(body []byte) (Presence, error) {
	root, err := xmltree.Parse(body, "presence")
	if err != nil {
		return Presence{}, fmt.Errorf("pidf: %w", err)
	}
	p := Presence{User: Canonical(xmltree.Attr(root, "entity")), PublishID: xmltree.Text(root, "p-id")}
	for _, tuple := range xmltree.Children(root, "tuple") {
		client := ClientPresence{ClientID: xmltree.Attr(tuple, "id")}
		for _, e := range xmltree.Children(xmltree.Child(tuple, "status"), "affiliation") {
			client.Affiliations = append(client.Affiliations, Affiliation{Canonical(xmltree.Attr(e, "group")), xmltree.Attr(e, "status")})
		}
		p.Clients = append(p.Clients, client)
	}
	return p, nil
}

// Aliases are a user's functional aliases (9A.3.1), wanted or standing.
type Aliases struct {
	User, ClientID string
	Activations    []Activation
	TakeOver       bool
	PublishID      string
}

// An Activation has no status in a PUBLISH.
type Activation struct{ Alias, Status string }

// Marshal writes the body. It always has p-id-fa, by which an empty one is known.
func (a Aliases) Marshal() []byte {
	root := pidfNS.Root("presence")
	root.CreateAttr("entity", a.User)
	pidfNS.Add(root, "tuple", "").CreateAttr("id", a.ClientID)
	status := pidfNS.Need(root, "tuple", "status")
	for _, each := range a.Activations {
		e := aliasNS.Add(status, "functionalAlias", "")
		if e.CreateAttr("functionalAliasID", each.Alias); each.Status != "" {
			e.CreateAttr("status", each.Status)
		}
	}
	aliasNS.Set(status, "take-over", map[bool]string{true: "true"}[a.TakeOver])
	aliasNS.Add(root, "p-id-fa", a.PublishID)
	return xmltree.Bytes(root)
}

// ParseAliases returns nil for a body that is about affiliations, or cannot be read.
func ParseAliases(body []byte) *Aliases {
	root, _ := xmltree.Parse(body, "presence")
	a := &Aliases{User: Canonical(xmltree.Attr(root, "entity")), PublishID: xmltree.Text(root, "p-id-fa")}
	for _, tuple := range xmltree.Children(root, "tuple") {
		status := xmltree.Child(tuple, "status")
		for _, e := range xmltree.Children(status, "functionalAlias") {
			a.Activations = append(a.Activations, Activation{Canonical(xmltree.Attr(e, "functionalAliasID")), xmltree.Attr(e, "status")})
		}
		if e := xmltree.Child(status, "take-over"); e != nil {
			value, given := xmltree.Bool(xmltree.Text(e))
			a.TakeOver = value || !given
		}
		a.ClientID = xmltree.Attr(tuple, "id")
	}
	if a.Activations == nil && xmltree.Child(root, "p-id-fa") == nil {
		return nil
	}
	return a
}

// Settings are one client's service settings (7.4.1).
type Settings struct {
	ClientID     string
	ManualAnswer bool
}

// MarshalSettings writes a poc-settings body.
func MarshalSettings(clients ...Settings) []byte {
	root := settingsNS.Root("poc-settings")
	for _, s := range clients {
		entity := settingsNS.Add(root, "entity", "")
		entity.CreateAttr("id", s.ClientID)
		settingsNS.Need(entity, "am-settings", "answer-mode").SetText(map[bool]string{false: "automatic", true: "manual"}[s.ManualAnswer])
	}
	return xmltree.Bytes(root)
}

// ParseSettings reads the poc-settings body that a client publishes.
func ParseSettings(body []byte) (Settings, error) {
	root, err := xmltree.Parse(body, "poc-settings")
	if err != nil {
		return Settings{}, fmt.Errorf("poc-settings: %w", err)
	}
	entity := xmltree.Child(root, "entity")
	mode := xmltree.Text(entity, "am-settings", "answer-mode")
	if mode != "" && mode != "automatic" && mode != "manual" {
		return Settings{}, fmt.Errorf("poc-settings: the answer mode is %q, not automatic or manual", mode)
	}
	return Settings{ClientID: xmltree.Attr(entity, "id"), ManualAnswer: mode == "manual"}, nil
}
