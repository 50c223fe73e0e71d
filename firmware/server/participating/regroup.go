package participating

import (
	"maps"
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/link"
	"keyup/firmware/server/regroup"
)

// This is what a regroup with a preconfigured group (clause 16) means to a client.

// regrouped lists the regroups of users that the user is in, and so is affiliated to.
func (c *client) regrouped() (ids []string) {
	f := c.function
	for _, id := range c.profile().Groups {
		if g := f.documents.Groups[id]; g != nil && g.Temporary {
			ids = append(ids, id)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(f.regroups)) {
		if c.link == nil && slices.Contains(f.regroups[id].Users, c.user.id) {
			ids = append(ids, id)
		}
	}
	return ids
}

// tellRegroups sends the body of each that the client has come into, or out of.
func (c *client) tellRegroups() {
	if c.gone || c.link != nil {
		return
	}
	f, now := c.function, map[string]mcptt.Regroup{}
	for _, id := range slices.Concat(c.affiliated, c.regrouped()) {
		body := f.regroups[id]
		if g := f.documents.Groups[id]; g != nil && g.Lender != "" {
			body = g.Regroup()
		}
		if body.ID != "" {
			now[body.ID] = body
		}
	}
	for id, body := range now {
		if c.regroups[id].ID == "" {
			c.enqueue(notice{controlling.Notice{Topic: id}, body.On})
		}
	}
	for id := range c.regroups {
		if now[id].ID == "" {
			c.enqueue(notice{controlling.Notice{Topic: id}, mcptt.Regroup{ID: id, Remove: true}.On})
		}
	}
	c.regroups = now
}

// farRegroup takes a peer's regroup of some of our users. It lasts as long as the link.
func (f *Function) farRegroup(l *link.Link, r *dialog.Request) error {
	body, err := mcptt.RegroupOf(r.Content)
	switch p := f.documents.Peer(l.Domain); {
	case err != nil:
		return err
	case !l.Speaks(body.ID):
		return link.NotItsOwn(body.ID)
	case body.Remove:
		f.dropRegroups(func(id string) bool { return id == body.ID })
	case p == nil || p.NoPrivate || len(f.regroups) >= regroup.MaxTemporary:
		return mcptt.NotAuthorisedByPeer.Refusal()
	case !slices.ContainsFunc(body.Users, func(id string) bool { return f.documents.Profiles[id] != nil }):
		return mcptt.UnknownUser.Refusal()
	default:
		f.regroups[body.ID] = body
		f.reaffiliateAll()
	}
	r.Respond(200, dialog.Content{})
	return nil
}

func (f *Function) dropRegroups(gone func(id string) bool) {
	before := len(f.regroups)
	if maps.DeleteFunc(f.regroups, func(id string, _ mcptt.Regroup) bool { return gone(id) }); len(f.regroups) < before {
		f.reaffiliateAll()
	}
}
