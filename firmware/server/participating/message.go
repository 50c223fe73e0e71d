package participating

import (
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/emergency"
)

// message takes an alert or a cancellation (12.1.2.1), a location report, or a regroup.
func (c *client) message(r *dialog.Request) error {
	f := c.function
	if r.Part(mcptt.RegroupType) != nil {
		return f.regroup(r, c.user.id)
	}
	request, err := f.urgencyIn(r.Content, emergency.Message)
	if err != nil {
		return err
	}
	info := &request.Info
	answered := func(answer mcptt.Info, refusal *mcptt.Refusal) {
		if refusal != nil {
			r.Respond(mcptt.Response(refusal))
		} else if r.Respond(200, answer.On(dialog.Content{})); info.Alert == mcptt.True && !c.gone {
			c.affiliateTo(info.RequestURI)
		}
	}
	switch info.RequestURI = f.documents.Entrance(info.RequestURI, c.user.id, info.AssociatedGroup); {
	case !indicates(*info) && request.Position != nil:
		r.Respond(200, dialog.Content{})
	case info.Alert == "" && info.Emergency != mcptt.False && info.ImminentPeril != mcptt.False:
		return mcptt.NotAllowedBy("local policy")
	case c.link != nil && !f.documents.Shares(c.link.Domain, info.RequestURI):
		return mcptt.NotAuthorisedByPeer.Refusal()
	case f.documents.PeerOf(info.RequestURI) != nil:
		f.far.Message(c, request, answered)
	default:
		answered(f.controlling.Message(c, request))
	}
	return nil
}

// A notice is a MESSAGE that is yet to be sent.
type notice struct {
	controlling.Notice
	regroup *mcptt.Regroup
}

// Tell implements controlling.Client.
func (c *client) Tell(n controlling.Notice) {
	c.function.loop.Post(func() {
		for l := range c.legs {
			if l.group != n.Info.CallingGroup || !n.OfUrgency {
				continue
			}
			if l.stirred = true; l.told.Urgency != mcptt.Normal || l.telling {
				return // the leg will tell it
			}
		}
		c.enqueue(notice{Notice: n})
	})
}

func (c *client) enqueue(n notice) {
	c.notices = append(slices.DeleteFunc(c.notices, func(old notice) bool { return old.Topic == n.Topic }), n)
	c.sendNotice()
}

// sendNotice has one MESSAGE open at a time, so that a cancellation never
// overtakes its alert, and repeats one that goes unanswered.
func (c *client) sendNotice() {
	if c.sending || c.gone || len(c.notices) == 0 {
		return
	}
	f, n := c.function, c.notices[0]
	c.notices, c.sending, n.Info.RequestURI = c.notices[1:], true, c.user.id
	content := mcptt.RequiringTags(mcptt.FromServer()).With("P-Asserted-Identity", "<"+f.psi()+">")
	if content = n.Position.On(c.addressed(n.Info).On(content)); n.regroup != nil {
		content = n.regroup.On(content)
	}
	f.endpoint.Send("MESSAGE", dialog.Outgoing{
		Flow: c.binding.Flow, URI: c.binding.Contact, From: f.psi(), To: c.user.id, Content: content,
	}, func(m *dialog.Message) {
		outdated := slices.ContainsFunc(c.notices, func(later notice) bool { return later.Topic == n.Topic })
		if c.sending = false; m.Status == 408 && m.CallID == "" && !outdated { // our own, for silence
			c.notices = slices.Insert(c.notices, 0, n)
		}
		c.sendNotice()
	})
}
