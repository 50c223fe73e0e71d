package document

import (
	"cmp"
	"fmt"
	"slices"

	"keyup/firmware/mcptt"
	"keyup/firmware/xmltree"
)

// Regrouping is a group's part in a temporary group (TS 24.481 7.2.4.2). No plan
// states it, and only the regroup procedures change it.
type Regrouping struct {
	// Temporary marks the temporary group itself. One without constituents is a
	// regroup of users, who are its members.
	Temporary bool
	// Into is the temporary group that a constituent is part of, at By's request.
	Into, By     string
	Constituents []string
	// Lender is the preconfigured group of a regroup that was made with one.
	Lender string
	// WithKey says that a constituent was protected when it was regrouped.
	WithKey bool
}

const constituentList = "constituent-MCPTT-group-IDs"

// RegroupingIn reads a <list-service>.
func RegroupingIn(service *xmltree.Element) (r Regrouping) {
	e := xmltree.Child(service, "on-network-temporary")
	if r.Temporary = e != nil; e == nil {
		e = xmltree.Child(service, "on-network-regrouped")
		r.Into, r.By = mcptt.Canonical(xmltree.Attr(e, "temporary-MCPTT-group-ID")), xmltree.Attr(e, "temporary-MCPTT-group-requestor")
		r.WithKey, _ = xmltree.Bool(xmltree.Text(e, "protect-media"))
	}
	r.Constituents, r.Lender = mcptt.IDsIn(xmltree.Child(e, constituentList)), xmltree.Attr(service, "preconfigured-group")
	return r
}

// Regrouped returns the document with r in place of any regrouping that it had.
func (g *Group) Regrouped(r Regrouping) (*Group, error) {
	root := g.tree()
	service := xmltree.Child(root, "list-service")
	groupInfoNS.Flag(service, "on-network-temporary", false)
	groupInfoNS.Flag(service, "on-network-regrouped", false)
	keyupNS.SetAttr(service, "preconfigured-group", r.Lender)
	if r.Temporary || r.Into != "" {
		e := groupInfoNS.Add(service, map[bool]string{true: "on-network-temporary", false: "on-network-regrouped"}[r.Temporary], "")
		if !r.Temporary {
			e.CreateAttr("temporary-MCPTT-group-ID", r.Into)
			e.CreateAttr("temporary-MCPTT-group-requestor", r.By)
		}
		list := groupInfoNS.Add(e, constituentList, "")
		for _, id := range r.Constituents {
			groupInfoNS.Add(list, "constituent-MCPTT-group-ID", id)
		}
		if !r.Temporary {
			writeSettings(groupInfoNS, e, setting{"protect-media", &r.WithKey}, setting{"protect-floor-control-signalling", &r.WithKey})
		}
	}
	return ParseGroup(xmltree.Indented(root))
}

// Regroup is the body that tells of a temporary group, or of a constituent's part in one.
func (g *Group) Regroup() mcptt.Regroup {
	r := mcptt.Regroup{ID: cmp.Or(g.Into, g.ID), Preconfigured: g.Lender, Groups: g.Constituents}
	for _, m := range g.Members {
		if g.Temporary {
			r.Users = append(r.Users, m.ID)
		}
	}
	return r
}

// IsPatch reports a temporary group of groups, whose call has them for its participants.
func (g *Group) IsPatch() bool { return g.Temporary && g.Constituents != nil }

// Neighbours are the groups that share a call with one of ours directly: a temporary
// group's constituents, or a constituent's temporary group.
func (s *Set) Neighbours(group string) []string {
	switch g := s.Groups[group]; {
	case g == nil || s.Cached[group] != "":
	case g.Temporary:
		return g.Constituents
	case g.Into != "":
		return []string{g.Into}
	}
	return nil
}

// Entrance is the group by which a user takes part in a call: for a temporary group,
// a constituent on this node that the user is a member of, if there is one.
func (s *Set) Entrance(group, user, associated string) string {
	var candidates []string
	if g := s.Groups[group]; g != nil {
		candidates = g.Constituents
	} else if p := s.Profiles[user]; p != nil {
		candidates = p.Groups
	}
	for _, id := range candidates {
		if g := s.Groups[id]; g != nil && g.Into == group && group != "" && g.Member(user) != nil && cmp.Or(associated, id) == id {
			return id
		}
	}
	return group
}

// Reliance lists the groups whose nodes a regrouped or temporary group needs a link to.
func (g *Group) Reliance(s *Set) []string {
	if temporary := s.Groups[g.Into]; temporary != nil {
		return temporary.Constituents
	}
	return s.Neighbours(g.ID)
}

// keepsRegrouping refuses an ordinary write that would touch it.
func keepsRegrouping(old, now *Group) error {
	var was Regrouping
	if old != nil {
		was = old.Regrouping
	}
	if was.Temporary != now.Temporary || was.Into != now.Into || !slices.Equal(was.Constituents, now.Constituents) {
		return ConflictError(fmt.Sprintf("only regrouping can change <on-network-temporary> or <on-network-regrouped> of %s", now.ID))
	}
	return nil
}
