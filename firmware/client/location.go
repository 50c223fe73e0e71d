package client

import (
	"cmp"
	"slices"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
)

// reportTime is the least between two reports, until the server says otherwise.
const reportTime = 10 * time.Second

// A locator is what the client knows of its reports (13.3).
type locator struct {
	rules         mcptt.Reporting
	last          *mcptt.Position
	least, period loop.Timer
}

func (l *locator) reset() {
	l.least.Stop()
	l.period.Stop()
	*l = locator{}
}

// Locate sets the position that is reported, and goes with the next alert.
func (c *Client) Locate(p *mcptt.Position) {
	c.loop.Post(func() {
		c.config.Position = p
		c.reportMove()
	})
}

// reportMove reports any move if no distance is configured: the server chooses by it for ad hoc calls.
func (c *Client) reportMove() {
	l, p := &c.locator, c.config.Position
	if c.online && p != nil && !l.least.Running() && (l.last == nil || *p != *l.last && l.last.MetresTo(p) >= float64(l.rules.Distance)) {
		c.reportPosition(mcptt.Report{Trigger: l.rules.DistanceTrigger})
	}
}

// reportPosition is 13.3.4. Only a request is answered without a position.
func (c *Client) reportPosition(r mcptt.Report) {
	l := &c.locator
	if l.rules.Period > 0 {
		l.period.Start(c.loop, max(l.rules.Period, l.rules.Least), func() { c.reportPosition(mcptt.Report{Trigger: l.rules.PeriodTrigger}) })
	}
	if r.Position, l.last = c.config.Position, c.config.Position; r.Position == nil && r.Request == "" {
		return
	}
	r.Emergency = slices.ContainsFunc(c.groups, func(g *party) bool { return g.wish == mcptt.Emergency })
	c.endpoint.Send("MESSAGE", c.link.Outgoing(r.On(mcptt.RequiringTags(mcptt.FromClient()))), nil)
	l.least.Start(c.loop, cmp.Or(l.rules.Least, reportTime), c.reportMove)
}

// located takes a configuration (13.3.2), a request (13.3.3), or news of an area. That is only
// shown: nobody is taken off a group, or put in an emergency, by a position that may be wrong.
func (c *Client) located(content dialog.Content, info mcptt.Info) {
	if rules := mcptt.ReportingOf(content); rules != nil {
		c.locator.reset()
		c.locator.rules = *rules
		c.reportPosition(mcptt.Report{})
	}
	if id := mcptt.LocationRequestOf(content); id != "" {
		c.reportPosition(mcptt.Report{Request: id})
	}
	kinds := map[mcptt.Flag]Kind{mcptt.True: Entered, mcptt.False: Exited}
	if info.InAlertArea != "" {
		c.notify(Event{Kind: kinds[info.InAlertArea]})
	}
	if g := c.groupIn(info); g != nil && info.InGroupArea != "" {
		c.tell(g, Event{Kind: kinds[info.InGroupArea]})
	}
}
