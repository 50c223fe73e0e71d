package participating

import (
	"crypto/rand"
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/emergency"
)

// message takes an alert or a cancellation (12.1.2.1), a location report, a regroup, or an errand.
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
	if !indicates(*info) && (info.RequestType != "" || info.ResponseType != "" || r.Part(mcptt.CommandType) != nil) {
		return c.runErrand(r, *info)
	}
	answered := func(answer mcptt.Info, refusal *mcptt.Refusal) {
		if refusal != nil {
			r.Respond(mcptt.Response(refusal))
		} else if r.Respond(200, answer.On(dialog.Content{})); info.Alert == mcptt.True && !c.gone {
			c.affiliateTo(info.RequestURI)
		}
	}
	switch info.RequestURI = f.documents.Entrance(info.RequestURI, c.user.id, info.AssociatedGroup); {
	case !indicates(*info) && r.Part(mcptt.LocationType) != nil:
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
	body func(dialog.Content) dialog.Content // adds any other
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
	n := c.notices[0]
	c.notices, c.sending = c.notices[1:], true
	c.send(n, func(m *dialog.Message) {
		outdated := slices.ContainsFunc(c.notices, func(later notice) bool { return later.Topic == n.Topic })
		if c.sending = false; m.Status == 408 && m.CallID == "" && !outdated { // our own, for silence
			c.notices = slices.Insert(c.notices, 0, n)
		}
		c.sendNotice()
	})
}

func (c *client) send(n notice, done func(*dialog.Message)) {
	f := c.function
	n.Info.RequestURI = c.user.id
	content := mcptt.RequiringTags(mcptt.FromServer()).With("P-Asserted-Identity", "<"+f.psi()+">")
	if content = n.Position.On(c.addressed(n.Info).On(content)); n.body != nil {
		content = n.body(content)
	}
	f.endpoint.Send("MESSAGE", dialog.Outgoing{Flow: c.binding.Flow, URI: c.binding.Contact, From: f.psi(), To: c.user.id, Content: content}, done)
}

// tellReporting is a location configuration (13.2.2).
func (c *client) tellReporting() {
	if now := c.function.reporting; c.link == nil && now != c.reporting {
		c.reporting = now
		c.enqueue(notice{controlling.Notice{Topic: "reporting"}, now.On})
	}
}

// Locate asks a user's devices for a report (13.2.3), and reports whether there are any.
// It may be called from any goroutine but the loop.
func (f *Function) Locate(user string) (asked bool) {
	f.loop.Do(func() {
		for _, c := range f.devicesOf(user) {
			asked = true
			c.enqueue(notice{controlling.Notice{Topic: "location"}, func(content dialog.Content) dialog.Content { return mcptt.LocationRequest(content, rand.Text()) }})
		}
	})
	return asked
}

// moveTo takes a report (13.2.4), and tells the user's devices of the areas entered and left.
// The standard cannot name an alert area, so they are told only of being in any.
func (c *client) moveTo(p *mcptt.Position) {
	if p == nil || c.link != nil || c.gone {
		return
	}
	var now []string
	for _, a := range c.function.places.Report(c.function.documents, c.profile(), p).Areas {
		now = append(now, a.Group)
	}
	for _, d := range c.user.clients {
		for _, group := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(d.areas, now)))) {
			inside := slices.Contains(now, group)
			info := mcptt.Info{AssociatedGroup: group, InGroupArea: mcptt.FlagOf(inside)}
			if group == "" {
				info = mcptt.Info{InAlertArea: mcptt.FlagOf(inside)}
			}
			if inside != slices.Contains(d.areas, group) {
				d.enqueue(notice{Notice: controlling.Notice{Info: info, Topic: "area " + group}})
			}
		}
		d.areas = now
	}
}
