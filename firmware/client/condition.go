package client

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"time"

	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
)

// retellTime is how long after a log-on the server has to repeat what still stands.
const retellTime = 3 * time.Second

// A condition is one machine for emergency and imminent peril, in a group or a
// private call. It holds what the server has said, what the user wants, and what of
// that is confirmed. Requests follow from the differences, and so do the states of
// annex G, so that no order of events can leave them at odds.
type condition struct {
	urgency   mcptt.Urgency
	by        string
	alerts    map[string]*mcptt.Position // of others, as told by MESSAGE
	callAlert string                     // the user whose alert the call last spoke of
	callPlace *mcptt.Position
	stale     map[string]bool // alerts from before the last log-on; "" is the urgency

	wish, granted      mcptt.Urgency
	wishAlert, alerted bool
	cancel             cancellation

	request           *request // one at a time, so that the server takes them in order
	retry, alertRetry loop.Timer
	published         *Condition
}

// A cancellation is what is yet to be cancelled.
type cancellation struct {
	urgency mcptt.Urgency
	alerts  []string
}

func (c cancellation) pending() bool { return c.urgency != mcptt.Normal || len(c.alerts) > 0 }

func (s *condition) raise(u mcptt.Urgency) {
	if u < s.wish {
		return
	}
	s.wish, s.granted, s.cancel.urgency = u, mcptt.Normal, mcptt.Normal
	if s.retry.Stop(); u == mcptt.Emergency {
		s.wishAlert, s.alerted, s.cancel.alerts = true, false, nil
		s.alertRetry.Stop()
	}
}

// suspend is for a lost link. What the user wants is asked for anew after it,
// since the server may have lost it with the power.
func (s *condition) suspend() {
	s.granted, s.alerted, s.request = mcptt.Normal, false, nil
	s.retry.Stop()
	s.alertRetry.Stop()
}

// doubtConditions keeps others' alarms up until the server has had time to repeat them.
func (c *Client) doubtConditions() {
	for _, g := range c.groups {
		g.stale = map[string]bool{"": true}
		for user := range g.alerts {
			g.stale[user] = true
		}
	}
	c.forget.Start(c.loop, retellTime, func() {
		for _, g := range c.groups {
			if maps.DeleteFunc(g.alerts, func(user string, _ *mcptt.Position) bool { return g.stale[user] }); g.stale[""] {
				g.urgency, g.callAlert = mcptt.Normal, ""
			}
			c.publish(g)
		}
	})
}

// observe takes what the server says within a call. Of a group's alerts that is
// only early news: MESSAGEs come in order, and have the last word.
func (c *Client) observe(g *party, info mcptt.Info, place *mcptt.Position) {
	if info.Emergency == "" && info.ImminentPeril == "" {
		return
	}
	c.observeInCall(g, info)
	g.callAlert, g.callPlace = "", nil
	if user := cmp.Or(info.OriginatedBy, info.CallingUser); info.Alert == mcptt.True && user != c.link.User() {
		g.callAlert, g.callPlace = user, place
	} else if info.Alert != "" && g.private != nil {
		c.observeAlert(g, user, info.Alert == mcptt.True, nil)
	}
}

func (c *Client) observeInCall(g *party, info mcptt.Info) {
	if c.observeUrgency(g, info); g.call != nil {
		g.call.spoke, g.call.deferred = g.call.spoke || g.urgency != mcptt.Normal, nil
	}
}

// observeOutsideCall leaves the word to a call that has taken it, until that ends.
func (c *Client) observeOutsideCall(g *party, info mcptt.Info) {
	if g.call != nil && g.call.spoke {
		g.call.deferred = &info
	} else {
		c.observeUrgency(g, info)
	}
}

func (c *Client) observeUrgency(g *party, info mcptt.Info) {
	delete(g.stale, "")
	if g.urgency = info.Urgency(g.urgency); g.urgency != mcptt.Normal {
		g.by = cmp.Or(info.CallingUser, g.by)
	} else {
		g.callAlert = ""
	}
	if g.granted != mcptt.Normal && g.granted != g.urgency { // cancelled by another, expired, or outranked
		g.wish, g.granted = mcptt.Normal, mcptt.Normal
	}
}

func (c *Client) observeAlert(g *party, user string, stands bool, place *mcptt.Position) {
	switch delete(g.stale, user); {
	case user == c.link.User():
		g.wishAlert, g.alerted = g.wishAlert && (stands || !g.alerted), stands
	case stands && g.alerts == nil:
		g.alerts = map[string]*mcptt.Position{user: place}
	case stands:
		g.alerts[user] = place
	default:
		if delete(g.alerts, user); g.callAlert == user {
			g.callAlert = ""
		}
	}
}

// othersAlerts are those of both sources.
func (s *condition) othersAlerts() map[string]*mcptt.Position {
	all := map[string]*mcptt.Position{}
	if s.callAlert != "" {
		all[s.callAlert] = s.callPlace
	}
	maps.Copy(all, s.alerts)
	return all
}

// machines are the group's state (MEG, MIG) and the call's (MEGC, MIGC) for one urgency.
func (s *condition) machines(u mcptt.Urgency) (group, call int) {
	group, call = 1, 1
	switch {
	case s.cancel.urgency == u:
		group = 3
	case s.urgency == u:
		group = 2
	case s.wish == u:
		group = 4
	}
	switch {
	case s.granted == u:
		call = 3
	case s.wish == u:
		call = 2
	}
	return group, call
}

func (s *condition) alertState(own string) int {
	switch {
	case slices.Contains(s.cancel.alerts, own):
		return 4
	case s.alerted:
		return 3
	case s.wishAlert:
		return 2
	}
	return 1
}

// publish tells the user of a change.
func (c *Client) publish(g *party) {
	now := &Condition{Urgency: g.urgency, Own: g.wish, Pending: g.wish > g.granted || g.wishAlert && !g.alerted}
	if now.Cancelling = g.cancel.pending(); g.urgency != mcptt.Normal && g.by != "" {
		now.By, now.Mine = c.nameOf(g.by), g.by == c.link.User()
	}
	alerts := g.othersAlerts()
	for _, user := range slices.Sorted(maps.Keys(alerts)) {
		now.Alerts = append(now.Alerts, Alert{c.nameOf(user), alerts[user]})
	}
	now.MEA = g.alertState(c.link.User())
	now.MEG, now.MEGC = g.machines(mcptt.Emergency)
	now.MIG, now.MIGC = g.machines(mcptt.Peril)
	if !reflect.DeepEqual(now, cmp.Or(g.published, &Condition{States: States{1, 1, 1, 1, 1}})) {
		g.published = now
		c.tell(g, Event{Kind: Changed, Condition: now})
	}
}
