package mcptt

import (
	"errors"
	"fmt"

	"keyup/firmware/dialog"
	"keyup/firmware/xmltree"
)

// RegroupType is the content type of a regroup request (clause 16).
const RegroupType = "application/vnd.3gpp.mcptt-regroup+xml"

var regroupNS = xmltree.Namespace{Prefix: "regroup", URI: "urn:3gpp:ns:preconfiguredRegroup:1.0"}

// A Regroup makes a temporary group of groups or of users, or removes one.
type Regroup struct {
	ID            string
	Preconfigured string // the group that lends its configuration
	Groups, Users []string
	Remove        bool
}

// On adds the body to a message.
func (r Regroup) On(c dialog.Content) dialog.Content {
	root := regroupNS.Root("mcpttregroup")
	params := regroupNS.Add(root, "mcpttregroup-Params", "")
	if r.Preconfigured != "" {
		regroupNS.Need(params, "preconfig-group-id", "preconfigured-group").SetText(r.Preconfigured)
	}
	regroupNS.Need(params, "mcptt-regroup-uri", "mcptt-regroup-uri").SetText(r.ID)
	for _, id := range r.Groups {
		regroupNS.Add(regroupNS.Need(params, "groups-for-regroup"), "group", id)
	}
	for _, id := range r.Users {
		regroupNS.Add(regroupNS.Need(params, "users-for-regroup"), "user", id)
	}
	regroupNS.Add(params, "regroup-action", map[bool]string{false: "create", true: "remove"}[r.Remove])
	return c.WithPart(RegroupType, xmltree.Bytes(root))
}

// RegroupOf reads a message's body.
func RegroupOf(c dialog.Content) (r Regroup, err error) {
	root, err := xmltree.Parse(c.Part(RegroupType), "mcpttregroup")
	if err != nil {
		return r, fmt.Errorf("regroup: %w", err)
	}
	params := xmltree.Child(root, "mcpttregroup-Params")
	r.ID = Canonical(xmltree.Text(params, "mcptt-regroup-uri", "mcptt-regroup-uri"))
	r.Preconfigured = Canonical(xmltree.Text(params, "preconfig-group-id", "preconfigured-group"))
	r.Groups, r.Users = IDsIn(xmltree.Child(params, "groups-for-regroup")), IDsIn(xmltree.Child(params, "users-for-regroup"))
	action := xmltree.Text(params, "regroup-action")
	if r.Remove = action == "remove"; r.ID == "" || !r.Remove && action != "create" {
		return r, errors.New("regroup: it needs a <mcptt-regroup-uri>, and create or remove as its <regroup-action>")
	}
	return r, nil
}

// IDsIn reads the texts of an element's children, each once.
func IDsIn(list *xmltree.Element) (ids []string) {
	seen := map[string]bool{"": true}
	for _, e := range xmltree.Children(list, "*") {
		if id := Canonical(xmltree.Text(e)); !seen[id] {
			ids, seen[id] = append(ids, id), true
		}
	}
	return ids
}
