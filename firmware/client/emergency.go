package client

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/media/floor"
)

// repeatTime is the pause between attempts. They go on until the server answers.
const repeatTime = time.Second

// Raise declares an emergency, with an alert, or an imminent peril: in the selected
// group, or else in the private call. With talk it is a Press as well, whose request
// for the floor goes with it. The client keeps at it until the server has answered.
func (c *Client) Raise(u mcptt.Urgency, private, talk bool) {
	c.loop.Post(func() {
		g := c.selected
		if private {
			g = c.private
		}
		if g == nil || g.kind == mcptt.Ambient {
			return
		}
		if g.raise(u); talk {
			c.press(g)
		}
		c.advance(g)
	})
}

// Cancel takes back whatever this user has raised. If that is nothing, it asks to
// end what others have: in the private call, the selected group or any other.
func (c *Client) Cancel() { c.cancel(true) }

// CancelOwn is Cancel that never touches what others have raised.
func (c *Client) CancelOwn() { c.cancel(false) }

func (c *Client) cancel(orOthers bool) {
	c.loop.Post(func() {
		parties, own := slices.DeleteFunc(append([]*party{c.private, c.selected}, c.groups...), func(g *party) bool { return g == nil }), false
		for _, g := range parties {
			if c.cancelOwn(g) {
				own = true
				c.advance(g)
			}
		}
		for _, g := range parties {
			if alerts := slices.Sorted(maps.Keys(g.othersAlerts())); orOthers && !own && (g.urgency != mcptt.Normal || alerts != nil) {
				g.cancel = cancellation{max(g.urgency, g.cancel.urgency), alerts}
				c.advance(g)
				return
			}
		}
	})
}

// cancelOwn also covers what this user raised from another device, or before a restart.
func (c *Client) cancelOwn(g *party) bool {
	own := cancellation{urgency: g.wish}
	if g.by == c.link.User() || g.alerted && g.urgency == mcptt.Emergency {
		own.urgency = max(own.urgency, g.urgency)
	}
	if g.wishAlert || g.alerted || slices.Contains(g.cancel.alerts, c.link.User()) {
		own.alerts = []string{c.link.User()}
	}
	if own.urgency == mcptt.Normal && own.alerts == nil {
		return false
	}
	own.urgency = max(own.urgency, g.cancel.urgency) // a second Cancel drops nothing of the first
	g.wish, g.wishAlert, g.cancel = mcptt.Normal, false, own
	g.retry.Stop()
	return true
}

// A request is one declaration or cancellation on its way.
type request struct {
	raises  bool
	upgrade bool          // it raises within a call
	urgency mcptt.Urgency // Normal for an alert alone
	alert   string        // whose; empty for none
	call    *call         // that carries it; nil for a MESSAGE
	crossed bool          // a MESSAGE about that alert has come meanwhile, and may be newer than the response
}

// advance takes the next step towards what the user wants of a party.
func (c *Client) advance(g *party) {
	if c.online && g.request == nil && (g.private == nil || g == c.private) {
		c.pursueCondition(g)
	}
	c.publish(g)
	if b := c.burst; b != nil && b.party == g {
		c.pursueFloor()
	}
}

func (c *Client) pursueCondition(g *party) {
	r, k := &request{}, g.call
	if g.wishAlert && !g.alerted {
		r.alert = c.link.User()
	}
	switch {
	case g.cancel.pending() && !g.retry.Running():
		if r = (&request{urgency: g.cancel.urgency}); len(g.cancel.alerts) > 0 {
			r.alert = g.cancel.alerts[0]
		}
		switch {
		case k != nil && k.up && (r.urgency != mcptt.Normal || g.private != nil):
			c.reinvite(g, r)
		case g.private == nil && (k == nil || r.urgency == mcptt.Normal):
			c.sendMessage(g, r)
		}
	case g.wish > g.granted && !g.retry.Running() && (k != nil && k.up || !c.awaitsKeys(g)): // else the alert goes ahead
		if r.raises, r.urgency = true, g.wish; g.wish != mcptt.Emergency {
			r.alert = "" // it goes with no peril
		}
		if k != nil && k.outgoing && !k.up { // it may be waiting for a required member
			k.close()
		}
		switch {
		case g.call == nil:
			g.request = r
			c.originate(g, r)
		case k.up:
			c.reinvite(g, r)
		}
	case r.alert != "" && g.private == nil && !g.alertRetry.Running(): // an alert needs no call
		r.raises = true
		c.sendMessage(g, r)
	}
}

// holdOff pauses between attempts at a call.
func (c *Client) holdOff(g *party) { g.retry.Start(c.loop, repeatTime, func() { c.advance(g) }) }

// withRequest adds the mcptt-info of a request for the party, with what r, if not
// nil, asks (6.2.8.1.1 to 6.2.8.1.3, 6.2.8.1.9, 6.2.8.1.11 and 6.2.8.1.12).
func (c *Client) withRequest(content dialog.Content, g *party, r *request) dialog.Content {
	info, priority := mcptt.Info{}, g.urgency
	if g.private == nil {
		info.RequestURI = c.idOf(g)
	} else if g.call == nil || !g.call.up {
		info = g.info
	}
	if info.SessionType, info.ClientID = g.sessionType(), c.id; len(c.aliases.wanted) == 1 && g.private != nil { // a group may be bound to another
		info.Alias = c.idsOf(c.aliases.wanted...)[0]
	}
	if r == nil && priority == mcptt.Normal {
		return info.On(content)
	}
	if r != nil && r.urgency != mcptt.Normal {
		*info.Indicator(r.urgency), priority = mcptt.FlagOf(r.raises), mcptt.Normal
	}
	if r != nil && r.raises {
		priority = cmp.Or(r.urgency, mcptt.Emergency)
	}
	if r != nil && r.alert != "" {
		if info.Alert = mcptt.FlagOf(r.raises); r.alert != c.link.User() {
			info.OriginatedBy = r.alert
		}
	}
	if r != nil && r.call == nil {
		info.SessionType = ""
	}
	if content = info.On(mcptt.DefaultPriorities().On(content, priority)); info.Alert == mcptt.True {
		content = c.config.Position.On(content)
	}
	return content
}

// reinvite is an upgrade (10.1.1.2.1.3, 10.1.2.2.1.4, 11.1.1.2.1.5) or a cancellation
// (10.1.1.2.1.4 and 5, 10.1.2.2.1.3 and 5, 11.1.1.2.1.4).
func (c *Client) reinvite(g *party, r *request) {
	k := g.call
	r.call, r.upgrade, g.request = k, r.raises, r
	k.bearer.session.Reinvite(func() (dialog.Content, bool) {
		b := c.burstOn(k)
		asks := r.raises && !k.duplex && b != nil && b.encoder == nil
		if state := k.floor.State(); asks && (state == floor.HasNoPermission || state == floor.PendingRelease) {
			k.floor.Requested(time.Now(), false) // now, since the grant may overtake the answer
			k.applyFloor()
		}
		return c.withRequest(k.bearer.offer(dialog.Content{}, asks, false), g, r), g.request == r
	}, func(m *dialog.Message) {
		c.settle(g, r, m)
		c.advance(g)
	})
}

// sendMessage is an alert (12.1.1.1) or a cancellation (12.1.1.2) outside any call.
func (c *Client) sendMessage(g *party, r *request) {
	g.request = r
	o := c.link.Outgoing(c.withRequest(mcptt.RequiringTags(mcptt.FromClient()), g, r))
	c.endpoint.Send("MESSAGE", o, func(m *dialog.Message) {
		c.settle(g, r, m)
		c.advance(g)
	})
}

// settle takes the final response to a request.
func (c *Client) settle(g *party, r *request, m *dialog.Message) {
	if g.request != r {
		return
	}
	g.request = nil
	info, _ := mcptt.OptionalInfoOf(m.Content)
	alert := info.Alert
	if r.alert != "" {
		info.Alert = "" // it answers the request, and is not about whoever declared the urgency
	}
	if r.raises {
		c.settleRaise(g, r, m, info, alert)
	} else {
		c.settleCancel(g, r, m, info, alert)
	}
}

// settleRaise is 6.2.8.1.4 and 6.2.8.1.5. Only a plain no ends the attempts.
func (c *Client) settleRaise(g *party, r *request, m *dialog.Message, info mcptt.Info, alert mcptt.Flag) {
	switch {
	case r.urgency == mcptt.Normal:
	case m.OK():
		if g.wish == r.urgency {
			g.granted = r.urgency
		}
		if info.Emergency == "" && info.ImminentPeril == "" {
			info = info.Telling(mcptt.Normal, r.urgency)
		}
		info.CallingUser = cmp.Or(info.CallingUser, c.link.User())
		c.observe(g, info, nil)
	case *info.Indicator(r.urgency) == mcptt.False && g.wish == r.urgency:
		g.wish = mcptt.Normal
		c.tell(g, Event{Kind: Forbidden, Why: fmt.Sprintf("this user may not declare an %v here", r.urgency)})
	default:
		c.holdOff(g)
	}
	switch {
	case r.alert == "" || !g.wishAlert:
	case alert == mcptt.False:
		c.alertForbidden(g)
	case r.call == nil: // only its receipt confirms a MESSAGE
		g.alertRetry.Start(c.loop, repeatTime, func() { c.advance(g) })
	case (alert == mcptt.True || m.OK()) && !r.crossed:
		g.alerted = true
	}
}

func (c *Client) alertForbidden(g *party) {
	g.wishAlert, g.alerted = false, false
	c.tell(g, Event{Kind: Forbidden, Why: "this user may not raise an alert here"})
}

// settleCancel takes a refusal for final, unless it only says "not now".
func (c *Client) settleCancel(g *party, r *request, m *dialog.Message, info mcptt.Info, alert mcptt.Flag) {
	if slices.Contains([]int{408, 480, 481, 491, 500, 503}, m.Status) {
		c.holdOff(g)
		return
	}
	if r.urgency != mcptt.Normal {
		if g.granted = mcptt.Normal; g.cancel.urgency == r.urgency {
			g.cancel.urgency = mcptt.Normal
		}
		if m.OK() && info.Urgency(mcptt.Normal) == mcptt.Normal {
			info = info.Telling(g.urgency, mcptt.Normal)
		}
		if r.call != nil {
			c.observeInCall(g, info)
		} else {
			c.observeOutsideCall(g, info)
		}
	}
	if r.alert != "" {
		g.cancel.alerts = slices.DeleteFunc(g.cancel.alerts, func(user string) bool { return user == r.alert })
		own, gone := r.alert == c.link.User(), alert == mcptt.False || alert == "" && m.OK()
		if !r.crossed && (gone && !own || own && !g.wishAlert && (gone || alert == mcptt.True)) {
			c.observeAlert(g, r.alert, !gone, nil)
		}
	}
	if !m.OK() {
		c.tell(g, Event{Kind: Forbidden, Why: "not everything was cancelled: it is another's, or this user lacks the right"})
	}
}

// informed takes the INFO that follows warning 149 (6.2.8.1.13). It is about our
// own request, and the response may have said it already.
func (c *Client) informed(g *party, info mcptt.Info) {
	if info.Alert == mcptt.False && info.Emergency == mcptt.True && g.wishAlert && g.request == nil {
		c.alertForbidden(g)
	}
	if info.ImminentPeril == mcptt.False && info.Emergency == mcptt.True && g.urgency == mcptt.Peril {
		c.observeUrgency(g, info)
	}
	c.advance(g)
}

// alarmed takes an alert, its cancellation, a receipt, or a group's urgency (12.1.1.3).
func (c *Client) alarmed(info mcptt.Info, place *mcptt.Position) {
	for _, g := range c.groups {
		if id := cmp.Or(info.CallingGroup, info.RequestURI); id != c.idOf(g) && (info.AlertReceived != mcptt.True || info.CallingGroup != "") {
			continue
		}
		if info.Alert != "" {
			c.alertMessage(g, info, place)
		}
		if info.Emergency != "" || info.ImminentPeril != "" {
			c.observeOutsideCall(g, info)
		}
		c.advance(g)
	}
}

func (c *Client) alertMessage(g *party, info mcptt.Info, place *mcptt.Position) {
	user, stands := cmp.Or(info.OriginatedBy, info.CallingUser, c.link.User()), info.Alert == mcptt.True
	if g.request != nil && g.request.alert == user {
		g.request.crossed = true
	}
	if info.AlertReceived == mcptt.True && user == c.link.User() {
		g.alerted = stands // the user's wish may have moved on
	} else {
		c.observeAlert(g, user, stands, place)
	}
}
