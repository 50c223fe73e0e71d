package noncontrolling

import (
	"cmp"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/link"
)

// authorise is 10.1.1.5.x and 10.1.2.5.1.x: whether a user may start a temporary group's
// call by a group of ours.
func authorise(set *document.Set, l *link.Link, r *dialog.Request, info mcptt.Info) error {
	g := set.Groups[info.RequestURI]
	switch {
	case g == nil:
		return mcptt.NoGroupDocument.Refusal()
	case g.Into == "" || !l.Speaks(g.Into): // only the temporary group's server may ask
		return &mcptt.Refusal{Status: 403}
	case g.Disabled || !g.Speech || !g.Allows(info.CallingUser, map[bool]document.Action{true: document.Initiate, false: document.Join}[g.Prearranged]):
		return mcptt.MayNotInitiate.Refusal()
	}
	r.Respond(200, mcptt.Info{SessionType: g.SessionType(), RequestURI: g.ID}.On(mcptt.MayStartTemporary.On(l.Identity(dialog.Content{}))))
	return nil
}

// Authorise is 6.3.3.1.13.x, for a caller who is in none of a temporary group's
// constituents on this node. done gets the answer to the INVITE, which is a 302 at best.
func (f *Function) Authorise(temporary *document.Group, user, associated string, done func(*mcptt.Refusal)) {
	var absent, forbidden *mcptt.Refusal
	open, answered := 1, false
	settle := func() {
		if open--; open == 0 && !answered {
			done(cmp.Or(absent, forbidden, &mcptt.Refusal{Status: 403}))
		}
	}
	asked := false
	for _, id := range temporary.Constituents {
		l := f.Links.To(id)
		if l == nil || l.Own() || associated != "" && associated != id {
			continue
		}
		open, asked = open+1, true
		l.Send("OPTIONS", mcptt.Info{RequestURI: id, CallingUser: user}.On(dialog.Content{}), func(m *dialog.Message) {
			switch refusal := mcptt.RefusalOf(m); {
			case m.OK() && refusal.Warning == mcptt.MayStartTemporary && !answered:
				answered = true
				info, _ := mcptt.OptionalInfoOf(m.Content)
				done(mcptt.Redirect(cmp.Or(mcptt.Asserted(m.Content), mcptt.PSI(l.Domain)), mcptt.Info{RequestURI: cmp.Or(info.RequestURI, id), SessionType: info.SessionType}))
			case m.Status == 404 && refusal.Warning == mcptt.NoGroupDocument:
				absent = refusal
			case m.Status == 403 && refusal.Warning != 0:
				forbidden = refusal
			}
			settle()
		})
	}
	if !asked {
		forbidden = mcptt.NotAMember.Refusal()
	}
	settle()
}
