// Package emergency is the controlling function's one machine for emergency,
// imminent peril and alerts, of a group or a private call. It does no I/O: a
// condition and a request go in, and the next condition comes out.
package emergency

import (
	"slices"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
)

// A Condition is how things stand in one group or call. Once made it never
// changes, and it is stored as JSON.
type Condition struct {
	Urgency mcptt.Urgency `json:"urgency"`
	Users   []string      `json:"users,omitempty"` // who have declared that urgency
	By      string        `json:"by,omitempty"`    // who last declared or ended it
	Alerts  []Alert       `json:"alerts,omitempty"`
	// From has, for each user whose alarm is borrowed, the group that has passed it on.
	From map[string]string `json:"from,omitempty"`

	// Cleared is the user whose alert ended together with the urgency.
	Cleared string `json:"-"`
	// Version grows with each change that the members of a call must be told.
	Version uint64 `json:"-"`
}

// An Alert stands until it is cancelled, with or without a call.
type Alert struct {
	User         string          `json:"user"`
	Organisation string          `json:"organisation,omitempty"`
	Position     *mcptt.Position `json:"position,omitempty"`
}

// Quiet reports that nothing stands.
func (c Condition) Quiet() bool { return c.Urgency == mcptt.Normal && len(c.Alerts) == 0 }

// Alert returns a user's, or nil.
func (c Condition) Alert(user string) *Alert {
	if at := slices.IndexFunc(c.Alerts, func(a Alert) bool { return a.User == user }); at >= 0 {
		return &c.Alerts[at]
	}
	return nil
}

func (c Condition) alertsBut(user string) []Alert {
	return slices.DeleteFunc(slices.Clone(c.Alerts), func(a Alert) bool { return a.User == user })
}

// Rank is the urgency that a user has declared, if it still stands.
func (c Condition) Rank(user string) mcptt.Urgency {
	if slices.Contains(c.Users, user) {
		return c.Urgency
	}
	return mcptt.Normal
}

// Tell adds the condition to info, for a reader who knew the urgency was.
func (c Condition) Tell(info mcptt.Info, was mcptt.Urgency) mcptt.Info {
	if info = info.Telling(was, c.Urgency); c.Urgency != mcptt.Normal || was != mcptt.Normal {
		info.CallingUser = c.By
	}
	switch {
	case c.Urgency == mcptt.Emergency:
		info.Alert = mcptt.FlagOf(c.Alert(c.By) != nil)
	case was == mcptt.Emergency && c.Cleared != "":
		if info.Alert = mcptt.False; c.Cleared != c.By {
			info.OriginatedBy = c.Cleared
		}
	}
	return info
}

// Via is the kind of request.
type Via int

// The kinds.
const (
	Invite Via = iota // or a REFER that stands for one
	Reinvite
	Message
)

// A Request is what a user says about emergencies, which may be nothing.
type Request struct {
	Via      Via
	Info     mcptt.Info
	Claimed  mcptt.Urgency // by Resource-Priority
	Position *mcptt.Position
}

// Asks is the urgency that the request would declare. A MESSAGE declares none.
func (r Request) Asks() mcptt.Urgency {
	if r.Via == Message {
		return mcptt.Normal
	}
	return r.Info.Urgency(mcptt.Normal)
}

// An Actor is a user, and the group or pair that the request is about.
type Actor struct {
	*document.Profile
	Group          *document.Group
	Private, AdHoc bool
}

// may is 6.3.3.1.13: the profile and the group must both allow it.
func (a Actor) may(right document.Right, action document.Action) bool {
	dedicated := a.Dedicated[action]
	return a.Rights[right] && a.Group.Allows(a.ID, action) && (a.Private || a.AdHoc || dedicated == "" || dedicated == a.Group.ID)
}

func (a Actor) mayDeclare(u mcptt.Urgency) bool {
	switch {
	case a.AdHoc:
		return a.Rights[map[mcptt.Urgency]document.Right{mcptt.Peril: document.PerilAdHocCalls, mcptt.Emergency: document.EmergencyAdHocCalls}[u]]
	case u == mcptt.Peril:
		return a.may(document.ImminentPerilCalls, document.ImminentPerilCall)
	case a.Private:
		return a.may(document.EmergencyPrivateCalls, document.EmergencyCall)
	}
	return a.may(document.EmergencyGroupCalls, document.EmergencyCall)
}

// mayEnd is about what others have declared.
func (a Actor) mayEnd(u mcptt.Urgency) bool {
	if u == mcptt.Peril {
		return a.Rights[document.CancelImminentPeril]
	}
	return a.Rights[document.CancelGroupEmergency]
}

func (a Actor) mayCancelAlert(whose string) bool {
	return a.Rights[document.CancelAlert] && (whose == a.ID || a.mayEnd(mcptt.Emergency))
}

// An Outcome is the next condition, which holds even if the request is refused:
// an authorised alert goes out with an unauthorised call.
type Outcome struct {
	Condition
	Refusal *mcptt.Refusal
	Answer  mcptt.Info // the indications for the response
	Partly  bool       // it is accepted, but not as asked: warning 149
}

// After is steps 9 to 11, 12f and 13e to 13k of 10.1.1.4.2, and their likes for
// re-INVITE and MESSAGE.
func (c Condition) After(a Actor, r Request) Outcome {
	o, info, asks := Outcome{Condition: c}, r.Info, r.Asks()
	forbid := func() { o.Refusal = &mcptt.Refusal{Status: 403} }
	ends := r.Via != Invite && asks == mcptt.Normal && c.Urgency != mcptt.Normal && *info.Indicator(c.Urgency) == mcptt.False
	switch {
	case info.Emergency == mcptt.True && info.ImminentPeril == mcptt.True, info.Alert == mcptt.True && asks != mcptt.Emergency && r.Via != Message:
		o.Refusal = mcptt.InvalidCombination.Refusal()
		return o
	case asks != mcptt.Normal && !a.mayDeclare(asks):
		forbid()
	case r.Claimed > max(asks, c.Urgency) && r.Via != Message:
		o.Refusal = mcptt.Refuse(403, "the Resource-Priority is that of an %v, and there is none", r.Claimed)
	case asks != mcptt.Normal:
		o.declare(a.ID, asks)
	case ends && !o.end(a):
		forbid()
	}
	alertDone := o.alert(a, r)
	if r.Via == Message && !alertDone {
		forbid()
	}
	o.Partly = o.Refusal == nil && (!alertDone || asks != mcptt.Normal && asks != o.Urgency)

	was := max(asks, c.Urgency)
	if asks != mcptt.Normal && asks < c.Urgency {
		was = asks
	}
	o.Answer.Emergency, o.Answer.ImminentPeril = indications(was, o.Urgency, o.Refusal != nil, asks, r.Claimed)
	if o.Urgency != c.Urgency || o.By != c.By || o.Urgency == mcptt.Emergency && (o.Alert(o.By) == nil) != (c.Alert(o.By) == nil) {
		o.Version++
	}
	if o.Refusal != nil {
		o.Refusal = o.Refusal.WithInfo(o.Answer)
	}
	return o
}

// indications tell the requester how the urgency stands. A declaration that is
// refused gets a plain no (6.3.3.1.14), whatever others have declared.
func indications(was, now mcptt.Urgency, refused bool, asks, claimed mcptt.Urgency) (emergency, peril mcptt.Flag) {
	info := mcptt.Info{}.Telling(was, now)
	switch {
	case refused && asks != mcptt.Normal:
		info = mcptt.Info{}.Telling(asks, mcptt.Normal)
	case refused && claimed > now:
		info = mcptt.Info{}.Telling(claimed, now)
	}
	return info.Emergency, info.ImminentPeril
}

// declare lets an emergency replace a peril, and a peril pass under an emergency.
func (c *Condition) declare(user string, u mcptt.Urgency) {
	if u > c.Urgency {
		c.Urgency, c.Users = u, nil
	}
	if u == c.Urgency {
		c.Users, c.By, c.Cleared = append(without(c.Users, user), user), user, ""
	}
}

// end reports whether the urgency is over. Who may not end others' takes back only
// their own, and the urgency stands for as long as anybody's does.
func (c *Condition) end(a Actor) bool {
	if a.Private && !a.Rights[document.CancelPrivateEmergency] {
		return false
	}
	if c.Users = without(c.Users, a.ID); len(c.Users) > 0 && !a.mayEnd(c.Urgency) {
		c.By = c.Users[len(c.Users)-1]
		return false
	}
	c.Urgency, c.Users, c.By = mcptt.Normal, nil, a.ID
	return true
}

func without(users []string, user string) []string {
	return slices.DeleteFunc(slices.Clone(users), func(other string) bool { return other == user })
}

// alert raises or cancels one, and reports whether that went as asked.
func (o *Outcome) alert(a Actor, r Request) bool {
	whose, raises := a.ID, r.Info.Alert == mcptt.True
	if !raises && r.Info.OriginatedBy != "" {
		whose = r.Info.OriginatedBy
	}
	others := o.alertsBut(whose)
	switch {
	case r.Info.Alert == "":
		return true
	case raises && a.may(document.RaiseAlert, document.EmergencyAlert):
		o.Alerts = slices.Concat(others, []Alert{{a.ID, a.Organisation, r.Position}})
	case raises:
	case r.Via == Invite || r.Asks() != mcptt.Normal: // there, false only says that none is raised
		o.Answer.Alert = mcptt.False
		return true
	case o.Alert(whose) != nil && a.mayCancelAlert(whose):
		o.Alerts, o.Cleared = others, whose
	}
	o.Answer.Alert = mcptt.FlagOf(o.Alert(whose) != nil)
	return o.Answer.Alert == r.Info.Alert
}

// Without is the condition once the actor has cancelled all that one user has raised.
// What others have raised stands. allowed is false if the actor lacks a right for that.
func (c Condition) Without(a Actor, user string) (next Condition, allowed bool) {
	declared, alerted := slices.Contains(c.Users, user), c.Alert(user) != nil
	if declared && user != a.ID && !a.mayEnd(c.Urgency) || alerted && !a.mayCancelAlert(user) {
		return c, false
	}
	if alerted {
		c.Alerts, c.Cleared = c.alertsBut(user), user
	}
	if declared {
		c.withdraw(user, a.ID)
	}
	if declared || alerted {
		c.Version++
	}
	return c, true
}

// withdraw takes one user's declaration away.
func (c *Condition) withdraw(user, by string) {
	if c.Users = without(c.Users, user); len(c.Users) == 0 {
		c.Urgency, c.Users, c.By = mcptt.Normal, nil, by
	} else {
		c.By = c.Users[len(c.Users)-1]
	}
}

// Expired is the condition after TNG2 (6.3.3.1.16). Alerts still stand.
func (c Condition) Expired() Condition {
	return Condition{Alerts: c.Alerts, From: c.From, Version: c.Version + 1}
}
