package mcptt

import (
	"fmt"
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

// ParseConference reads the body.
func ParseConference(body []byte) (Conference, error) {
	root, err := xmltree.Parse(body, "conference-info")
	if err != nil {
		return Conference{}, fmt.Errorf("conference-info: %w", err)
	}
	c := Conference{Group: Canonical(xmltree.Attr(root, "entity"))}
	c.Version, _ = strconv.Atoi(xmltree.Attr(root, "version"))
	for _, user := range xmltree.Children(xmltree.Child(root, "users"), "user") {
		c.Users = append(c.Users, Canonical(xmltree.Attr(user, "entity")))
	}
	return c, nil
}
