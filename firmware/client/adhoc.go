package client

import (
	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
)

// An ad hoc call, or that of a regroup of users, is a group call that the user has no group
// for. It takes the place of the private call, and so a press is for it while it lasts.

// Gather starts an ad hoc call (17.2.2) to users, or else to all who meet the criteria. It
// reports Joined or Left, as Call does.
func (c *Client) Gather(users []string, criteria string, emergency bool) {
	c.call(&party{name: "those called", private: &Calling{Emergency: emergency}, meeting: mcptt.AdHoc, invited: users, info: mcptt.Info{Criteria: criteria}})
}

// EndForAll is HangUp that also ends the user's ad hoc call for the others.
func (c *Client) EndForAll() {
	c.loop.Post(func() {
		if g := c.private; g != nil && g.meeting == mcptt.AdHoc && g.call != nil && g.call.up {
			g.call.bearer.session.EndWith(mcptt.ForAll("User requested release"))
		}
		c.endPrivate("")
	})
}

// withCallees adds the list that a private or an ad hoc call starts with.
func (c *Client) withCallees(content dialog.Content, g *party) dialog.Content {
	names := g.invited
	if g.private != nil && g.meeting == "" && names == nil {
		names = []string{g.name}
	}
	return c.listing(content, names...)
}

func (c *Client) listing(content dialog.Content, names ...string) dialog.Content {
	if len(names) == 0 {
		return content
	}
	return content.WithPart(mcptt.ListType, mcptt.MarshalList(c.idsOf(names...)...))
}

// regrouped notes a regroup of users, whose calls are then taken (clause 16).
func (c *Client) regrouped(r *dialog.Request) error {
	body, err := mcptt.RegroupOf(r.Content)
	if err != nil {
		return err
	}
	if delete(c.regroups, body.ID); !body.Remove && body.Users != nil {
		if c.regroups[body.ID] = true; !c.config.GroupKeysOnly {
			c.watchKeys(body.ID)
		}
	}
	r.Respond(200, dialog.Content{})
	return nil
}
