package controlling

import (
	"cmp"
	"reflect"
	"time"

	"keyup/firmware/mcptt"
	"keyup/firmware/server/emergency"
	"keyup/media/floor"
)

// A group's condition outlasts its calls, so the function keeps it, and each call
// follows. Changes are made under the function's lock, which orders them for all.

type standing struct {
	emergency.Condition
	tng2 *time.Timer
	// A temporary group only passes alarms on. They are shown and timed in its constituents.
	patch bool
}

func (s *standing) stopTNG2() {
	if s.tng2 != nil {
		s.tng2.Stop()
		s.tng2 = nil
	}
}

// A Notice is news of a group for one client: an alert, or else its urgency.
type Notice struct {
	Info     mcptt.Info
	Position *mcptt.Position
	// Topic is the same for notices of which the later outdates the earlier.
	Topic string
	// OfUrgency marks what a client in the group's call may learn there.
	OfUrgency bool
}

func urgencyNotice(group string, c emergency.Condition, was mcptt.Urgency) Notice {
	info := mcptt.Info{CallingGroup: group, CallingUser: c.By}.Telling(was, c.Urgency)
	return Notice{Info: info, Topic: group + " " + max(was, c.Urgency).String(), OfUrgency: true}
}

func alertNotice(group string, a emergency.Alert) Notice {
	info := mcptt.Info{CallingGroup: group, CallingUser: a.User, Alert: mcptt.True, Organisation: a.Organisation}
	return Notice{Info: info, Position: a.Position, Topic: group + " " + a.User}
}

// Conditions returns what stands in each group, for storing and showing.
func (f *Function) Conditions() map[string]emergency.Condition {
	f.mu.Lock()
	defer f.mu.Unlock()
	all := map[string]emergency.Condition{}
	for group, s := range f.conditions {
		if !s.Quiet() && !f.fleeting(group) {
			all[group] = s.Condition
		}
	}
	return all
}

// Message takes an alert or a cancellation outside any call (12.1.3). No load
// makes it refuse one.
func (f *Function) Message(client Client, r emergency.Request) (mcptt.Info, *mcptt.Refusal) {
	f.mu.Lock()
	defer f.mu.Unlock()
	group := f.documents.Groups[r.Info.RequestURI]
	switch {
	case group == nil:
		return mcptt.Info{}, mcptt.NoSuchGroup.Refusal()
	case group.Member(client.User()) == nil:
		return mcptt.Info{}, mcptt.NotAffiliated.Refusal()
	case group.Disabled && r.Info.Alert == mcptt.True:
		return mcptt.Info{}, mcptt.GroupDisabled.Refusal()
	case group.PreconfiguredOnly:
		return mcptt.Info{}, mcptt.AlertOnPreconfigured.Refusal()
	}
	o := f.decide(client, emergency.Actor{Group: group}, r)
	was := f.condition(group.ID).Urgency
	if f.apply(group.ID, o, client, r); o.Urgency < was { // an earlier notice may still be on its way
		client.Tell(urgencyNotice(group.ID, o.Condition, was))
	}
	return o.Answer, o.Refusal
}

// Retell gives a client the group's urgency. That there is none is news only to a
// client that may have heard of one.
func (f *Function) Retell(group string, client Client, heard bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	now := f.condition(group)
	n := urgencyNotice(group, now, mcptt.Emergency)
	if n.Info.ImminentPeril = cmp.Or(n.Info.ImminentPeril, mcptt.False); f.affiliated[group][client] && (heard || now.Urgency != mcptt.Normal) {
		client.Tell(n)
	}
}

// The methods from here on are called with f.mu held.

func (f *Function) condition(group string) emergency.Condition {
	if s := f.conditions[group]; s != nil {
		return s.Condition
	}
	return emergency.Condition{}
}

// fleeting reports a group that exists only for its call.
func (f *Function) fleeting(group string) bool {
	c := f.calls[group]
	return c != nil && (c.private != nil || c.adHoc != nil)
}

// clear is for a group that has gone.
func (f *Function) clear(group string) {
	if s := f.conditions[group]; s != nil {
		f.commit(group, emergency.Condition{Version: s.Version + 1}, nil)
		delete(f.conditions, group)
	}
}

func (f *Function) decide(client Client, a emergency.Actor, r emergency.Request) emergency.Outcome {
	now, profile := f.condition(a.Group.ID), f.documents.Profile(client.User())
	if profile == nil {
		return emergency.Outcome{Condition: now, Refusal: mcptt.UnknownUser.Refusal()}
	}
	a.Profile = profile
	o := now.After(a, r)
	if o.Refusal == nil && raises(r.Info) { // so it is this group's own, whoever had it before
		o.Condition = o.Noting(a.ID, "")
	}
	return o
}

// apply commits the outcome of a request. What it did to an alert of a group is
// confirmed by a receipt (6.3.3.1.20), also if it came in a call: responses and
// notices may overtake each other, so the notices must tell the whole story.
func (f *Function) apply(group string, o emergency.Outcome, from Client, r emergency.Request) {
	changed := !reflect.DeepEqual(f.condition(group).Alerts, o.Alerts) && !f.fleeting(group)
	f.commit(group, o.Condition, from)
	if r.Info.Alert == "" || !changed && (r.Via != emergency.Message || o.Refusal != nil) {
		return
	}
	receipt := mcptt.Info{CallingGroup: group, Alert: o.Answer.Alert, AlertReceived: mcptt.True, ClientID: r.Info.ClientID}
	if receipt.Alert == mcptt.False {
		receipt.OriginatedBy = r.Info.OriginatedBy
	}
	from.Tell(Notice{Info: receipt, Topic: group + " receipt " + cmp.Or(receipt.OriginatedBy, from.User())})
}

// commit puts a condition in force. from, who has asked for it, may be nil.
func (f *Function) commit(group string, next emergency.Condition, from Client) {
	old := f.condition(group)
	if next = next.Noting("", ""); reflect.DeepEqual(old, next) {
		return
	}
	if f.conditions[group] == nil {
		f.conditions[group] = &standing{patch: f.documents.Groups[group] != nil && f.documents.Groups[group].IsPatch()}
	}
	f.conditions[group].Condition = next
	f.spread(group, old, next, from)
	if c := f.calls[group]; c != nil {
		c.post(func() { c.follow(next) })
	}
	if f.config.Changed(); !f.conditions[group].patch {
		f.keepTNG2(group)
		f.announce(group, old, next, from)
	}
}

func (f *Function) announce(group string, old, next emergency.Condition, from Client) {
	if old.Urgency != next.Urgency || old.By != next.By {
		f.config.Log.Warn(next.Urgency.String(), "group", group, "by", next.By)
	}
	for _, n := range f.news(group, old, next, from) {
		for client := range f.affiliated[group] {
			if client != from {
				client.Tell(n)
			}
		}
	}
	var by string
	if from != nil {
		by = from.User()
	}
	f.config.Observer.ConditionChanged(group, old, next, by)
}

// news leaves out a rise in urgency, which invites everybody to the call.
func (f *Function) news(group string, old, next emergency.Condition, from Client) (notices []Notice) {
	for _, a := range next.Alerts {
		if !reflect.DeepEqual(old.Alert(a.User), &a) {
			f.config.Log.Warn("alert", "group", group, "by", a.User, "position", a.Position)
			notices = append(notices, alertNotice(group, a))
		}
	}
	for _, a := range old.Alerts {
		if next.Alert(a.User) != nil {
			continue
		}
		n := alertNotice(group, emergency.Alert{User: a.User})
		if n.Info.Alert = mcptt.False; from != nil && from.User() != a.User {
			n.Info.CallingUser, n.Info.OriginatedBy = from.User(), a.User
		}
		f.config.Log.Warn("alert cancelled", "group", group, "of", a.User, "by", n.Info.CallingUser)
		notices = append(notices, n)
	}
	if next.Urgency < old.Urgency {
		notices = append(notices, urgencyNotice(group, next, old.Urgency))
	}
	return notices
}

func (f *Function) tellStanding(group string, client Client) {
	now := f.condition(group)
	if now.Urgency != mcptt.Normal {
		client.Tell(urgencyNotice(group, now, mcptt.Normal))
	}
	for _, a := range now.Alerts {
		client.Tell(alertNotice(group, a))
	}
}

// keepTNG2 is 6.3.3.1.16. After a restart it runs afresh.
func (f *Function) keepTNG2(group string) {
	s := f.conditions[group]
	if s.Urgency != mcptt.Emergency || f.documents.Service == nil || f.closed {
		s.stopTNG2()
		return
	}
	limit := f.documents.Service.EmergencyLimit
	if f.sessions[group] != nil {
		limit = f.documents.Service.Private.EmergencyLimit
	}
	if limit == 0 || s.tng2 != nil {
		return
	}
	var own *time.Timer
	own = time.AfterFunc(limit, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		if s.tng2 == own {
			f.commit(group, s.Expired(), nil)
		}
	})
	s.tng2 = own
}

// The rest is the call's.

// follow takes a condition, unless the call has a later one already.
func (c *call) follow(next emergency.Condition) {
	if next.Version <= c.condition.Version {
		return
	}
	rose := next.Urgency > c.condition.Urgency
	c.condition = next
	c.broadcast = c.broadcast && next.Urgency == mcptt.Normal // it would end with its one talker
	c.indicate()
	c.keepTNG3()
	for _, s := range c.connected {
		c.setRights(s)
	}
	for _, s := range c.connected {
		c.floor.Review(time.Now(), &s.participant)
	}
	for _, s := range c.seats {
		s.leg.Update(next)
	}
	if rose && c.private == nil && c.adHoc == nil {
		c.function.mu.Lock()
		c.spare = c.function.invitees(c.group)
		c.function.mu.Unlock()
		c.inviteSpare()
		c.inviteEdges()
	}
}

func (c *call) indicate() {
	if c.floor.Indicator = [...]uint16{mcptt.Peril: floor.ImminentPeril, mcptt.Emergency: floor.Emergency}[c.condition.Urgency]; c.broadcast {
		c.floor.Indicator |= floor.Broadcast
	}
	if c.patch || c.above != nil {
		c.floor.Indicator |= floor.Temporary
	}
}

// modify is a participant's re-INVITE: new media, an upgrade or a cancellation.
func (c *call) modify(s *seat, offer mcptt.Media, r emergency.Request, reply func(Terms, *mcptt.Refusal)) {
	if refusal := suits(c.protected, offer, s.trunk != nil); refusal != nil {
		reply(Terms{}, refusal)
		return
	}
	if c.is(mcptt.Ambient) && r.Asks() != mcptt.Normal {
		reply(Terms{}, mcptt.InvalidCombination.Refusal())
		return
	}
	f := c.function
	f.mu.Lock()
	s.outcome = f.decide(s.client, emergency.Actor{Group: c.group, Private: c.private != nil, AdHoc: c.adHoc != nil}, r)
	f.apply(c.groupID, s.outcome, s.client, r)
	f.mu.Unlock()
	if c.follow(s.outcome.Condition); s.outcome.Refusal != nil {
		reply(Terms{}, s.outcome.Refusal)
		return
	}
	c.connect(s, offer)
	asks := offer.Options.ImplicitRequest && r.Asks() != mcptt.Normal && !c.duplex
	if asks {
		c.floor.Ask(time.Now(), &s.participant)
	}
	terms := c.answer(s)
	c.grantInAnswer(s, asks, &terms)
	if reply(terms, nil); s.outcome.Partly {
		s.leg.Inform(s.outcome.Answer)
	}
}
