package participating

import (
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/emergency"
)

// message takes an alert or a cancellation (12.1.2.1).
func (c *client) message(r *dialog.Request) error {
	request, err := c.function.urgencyIn(r.Content, emergency.Message)
	if err != nil {
		return err
	}
	info := request.Info
	if info.Alert == "" && info.Emergency != mcptt.False && info.ImminentPeril != mcptt.False {
		return mcptt.NotAllowedBy("local policy")
	}
	answer, refusal := c.function.controlling.Message(c, request)
	if refusal != nil {
		return refusal
	}
	if r.Respond(200, answer.On(dialog.Content{})); info.Alert == mcptt.True {
		c.affiliateTo(info.RequestURI)
	}
	return nil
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
		c.enqueue(n)
	})
}

func (c *client) enqueue(n controlling.Notice) {
	c.notices = append(slices.DeleteFunc(c.notices, func(old controlling.Notice) bool { return old.Topic == n.Topic }), n)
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
	f.endpoint.Send("MESSAGE", dialog.Outgoing{
		Flow: c.binding.Flow, URI: c.binding.Contact, From: f.psi(), To: c.user.id, Content: n.Position.On(n.Info.On(content)),
	}, func(m *dialog.Message) {
		outdated := slices.ContainsFunc(c.notices, func(later controlling.Notice) bool { return later.Topic == n.Topic })
		if c.sending = false; m.Status == 408 && m.CallID == "" && !outdated { // our own, for silence
			c.notices = slices.Insert(c.notices, 0, n)
		}
		c.sendNotice()
	})
}
