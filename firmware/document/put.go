package document

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"keyup/firmware/mcptt"
	"keyup/firmware/xmltree"
)

// The root elements of the documents.
const (
	GroupRoot     = "group"
	ProfileRoot   = "mcptt-user-profile"
	ServiceRoot   = "service-configuration-info"
	UERoot        = "mcptt-UE-configuration"
	UEInitialRoot = "mcptt-UE-initial-configuration"
)

// maxID lets an ID fit into a Floor Taken.
const maxID = 200

// A ConflictError is a good document that the set cannot take.
type ConflictError string

func (e ConflictError) Error() string { return string(e) }

// Put stores any of the documents as it is, and returns the ID of its group or
// user, if it is about one.
func (s *Set) Put(source Source) (id string, err error) {
	root, err := xmltree.Parse(source)
	if err != nil {
		return "", err
	}
	switch root.Tag {
	case GroupRoot:
		g, err := ParseGroup(source)
		if err != nil {
			return "", err
		}
		old := s.Groups[g.ID]
		s.Groups[g.ID] = g
		return g.ID, cmp.Or(s.CheckOwn(g.ID), keepsRegrouping(old, g), s.checkID(g.ID, s.Profiles[g.ID] != nil))
	case ProfileRoot:
		p, err := ParseProfile(source)
		if err != nil {
			return "", err
		}
		s.Profiles[p.ID] = p
		return p.ID, s.checkID(p.ID, s.Groups[p.ID] != nil)
	case ServiceRoot:
		s.Service, err = ParseService(source)
	case UERoot, UEInitialRoot:
		s.Handset[root.Tag] = source
	default:
		err = fmt.Errorf("<%.60s> is not a group document, a user profile, or a service or UE configuration", root.Tag)
	}
	return "", err
}

// CheckOwn refuses changes to a group that is an upstream's.
func (s *Set) CheckOwn(group string) error {
	for _, u := range s.Upstreams {
		if s.Cached[group] == u.Domain || slices.Contains(u.Groups, group) {
			return ConflictError(fmt.Sprintf("group %s belongs to %s; change it there", group, u.Domain))
		}
	}
	return nil
}

func (s *Set) checkID(id string, taken bool) error {
	switch {
	case len(id) > maxID || !strings.Contains(id, ":") || strings.ContainsFunc(id, func(r rune) bool { return r <= ' ' }):
		return fmt.Errorf("the ID %.60q is not a URI of at most %d bytes", id, maxID)
	case taken || id == mcptt.PSI(s.Domain):
		return ConflictError(fmt.Sprintf("the ID %s is in use for something else", id))
	}
	return nil
}
