package mcptt

import (
	"strconv"

	"keyup/firmware/xmltree"
)

// The conference event package (10.1.3, RFC 4575).
const (
	ConferenceType  = "application/conference-info+xml"
	ConferenceEvent = "conference"
)

var conferenceNS = xmltree.Namespace{Prefix: "ci", URI: "urn:ietf:params:xml:ns:conference-info"}

// Conference is who is in a group's call.
type Conference struct {
	Group   string
	Version int
	Users   []string
}

// Marshal writes the full state.
func (c Conference) Marshal() []byte {
	root := conferenceNS.Root("conference-info")
	root.CreateAttr("entity", c.Group)
	root.CreateAttr("state", "full")
	root.CreateAttr("version", strconv.Itoa(c.Version))
	users := conferenceNS.Add(root, "users", "")
	for _, id := range c.Users {
		user := conferenceNS.Add(users, "user", "")
		user.CreateAttr("entity", id)
		endpoint := conferenceNS.Add(user, "endpoint", "")
		endpoint.CreateAttr("entity", id)
		conferenceNS.Add(endpoint, "status", "connected")
	}
	return xmltree.Bytes(root)
}
