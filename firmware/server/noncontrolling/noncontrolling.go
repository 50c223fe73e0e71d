// Package noncontrolling is the SIP between the controlling function of a temporary group
// and the non-controlling function of each constituent, for both ends. What they do with
// it is in package controlling. It runs on the endpoint's loop. Clause numbers refer to
// TS 24.379.
package noncontrolling

import (
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/link"
	"keyup/media/protect"
)

// A Function is a controlling.Network and a link.Service. Its fields must be set before
// the endpoint serves.
type Function struct {
	Endpoint    *dialog.Endpoint
	Links       *link.Links
	Library     *document.Library
	Controlling *controlling.Function
	// Forming reports a temporary group of ours whose constituents are still being asked.
	Forming func(temporary string) bool
	// Parted, which must not block, says that the far group knows nothing of ours.
	Parted func(own, far string)

	branches map[*branch]bool
}

// LinkUp implements link.Service.
func (f *Function) LinkUp(l *link.Link) { f.Controlling.Reach(l.Domain, true) }

// LinkDown implements link.Service.
func (f *Function) LinkDown(l *link.Link) {
	f.Controlling.Reach(l.Domain, false)
	for b := range f.branches {
		if b.link == l {
			b.end(link.Lost(l.Domain))
		}
	}
}

// Serve implements link.Service. Its requests are those for a group that come from a
// focus, or name another group as their sender.
func (f *Function) Serve(l *link.Link, r *dialog.Request, info mcptt.Info) (bool, error) {
	set := f.Library.Current()
	if r.Method == "OPTIONS" {
		return true, authorise(set, l, r, info)
	}
	own, far := info.RequestURI, info.CallingGroup
	if r.Method == "INVITE" && far == "" { // a constituent is its own calling user: 6.3.4.1.x
		far = info.CallingUser
	}
	if set.Profiles[own] != nil || (r.Method != "INVITE" || !mcptt.HasFocus(r.Content)) && (r.Method != "MESSAGE" || far == "") {
		return false, nil
	}
	switch joined := slices.Contains(set.Neighbours(own), far); {
	case !l.Speaks(far):
		return true, link.NotItsOwn(far)
	case !joined && r.Method == "INVITE":
		return true, mcptt.FocusAssigned.Refusal()
	case !joined && (f.Forming(own) || slices.Contains(f.Library.Current().Neighbours(own), far)):
		return true, mcptt.Refuse(480, "the temporary group is being made")
	case !joined:
		return true, mcptt.NoSuchGroup.Refusal()
	case r.Method == "INVITE":
		return true, f.invited(l, r, info, far)
	}
	f.Controlling.Hear(own, far, controlling.Notice{Info: info, Position: mcptt.PositionOf(r.Content)})
	r.Respond(200, dialog.Content{})
	return true, nil
}

// Tell implements controlling.Network.
func (f *Function) Tell(own, far string, n controlling.Notice) {
	n.Info.RequestURI, n.Info.CallingGroup = far, own
	f.Endpoint.Loop().Post(func() {
		l := f.Links.To(far)
		if l == nil { // all is told again when it returns
			return
		}
		content := n.Position.On(n.Info.On(dialog.Content{}))
		if n.Info.CallingUser != "" {
			content = f.Library.Current().Service.Priorities.On(content, mcptt.Emergency) // for the reserve of a node that is full
		}
		l.InOrder("MESSAGE", content, func(m *dialog.Message) {
			if mcptt.WarningOf(m) == mcptt.NoSuchGroup {
				f.Parted(own, far)
			}
		})
	})
}

// FloorKey implements controlling.Network.
func (f *Function) FloorKey(far string) *protect.Control { return f.Links.FloorKey(far) }
