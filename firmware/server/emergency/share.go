package emergency

import (
	"maps"
	"reflect"
	"slices"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
)

// This is for conditions that span nodes: user by user among the groups of a temporary
// group, and as a whole from a far call to a client of ours.

// Concerned lists the users who have anything standing.
func (c Condition) Concerned() []string {
	users := slices.Clone(c.Users)
	for _, a := range c.Alerts {
		if !slices.Contains(users, a.User) {
			users = append(users, a.User)
		}
	}
	return users
}

// Since says what one user has raised or lost since old. It has no indication if that is nothing.
func (c Condition) Since(old Condition, user string) (info mcptt.Info, place *mcptt.Position) {
	if info.CallingUser = user; c.Rank(user) != old.Rank(user) {
		info = info.Telling(old.Rank(user), c.Rank(user))
	}
	if now := c.Alert(user); !reflect.DeepEqual(now, old.Alert(user)) {
		if info.Alert = mcptt.FlagOf(now != nil); now != nil {
			info.Organisation, place = now.Organisation, now.Position
		}
	}
	return info, place
}

// With is the reverse of Since. The rights were checked where it happened.
func (c Condition) With(info mcptt.Info, place *mcptt.Position) Condition {
	next, user := c, info.CallingUser
	if rank := c.Rank(user); rank != mcptt.Normal && *info.Indicator(rank) == mcptt.False {
		next.withdraw(user, user)
	}
	if u := info.Urgency(mcptt.Normal); u > next.Rank(user) {
		next.declare(user, u)
	}
	switch alert := (Alert{user, info.Organisation, place}); {
	case info.Alert == mcptt.True && !reflect.DeepEqual(c.Alert(user), &alert):
		next.Alerts = append(c.alertsBut(user), alert)
	case info.Alert == mcptt.False && c.Alert(user) != nil:
		next.Alerts, next.Cleared = c.alertsBut(user), user
	}
	if !reflect.DeepEqual(next, c) {
		next.Version++
	}
	return next
}

// Noting records which group a user's alarm has come from; "" is this one. It forgets
// that of users who have none.
func (c Condition) Noting(user, from string) Condition {
	origins, concerned := map[string]string{}, c.Concerned()
	maps.Copy(origins, c.From)
	if user != "" {
		origins[user] = from
	}
	maps.DeleteFunc(origins, func(user, from string) bool { return from == "" || !slices.Contains(concerned, user) })
	if c.From = origins; len(origins) == 0 {
		c.From = nil
	}
	return c
}

// Told is the reverse of Tell, as far as a client needs it.
func (c Condition) Told(info mcptt.Info, place *mcptt.Position) Condition {
	if info.Emergency == "" && info.ImminentPeril == "" {
		return c
	}
	next := Condition{Urgency: info.Urgency(c.Urgency), By: c.By, Version: c.Version + 1}
	if info.CallingUser != "" {
		next.By = info.CallingUser
	}
	switch {
	case info.Alert == mcptt.True:
		next.Alerts = []Alert{{User: next.By, Position: place}}
	case info.Alert == mcptt.False && info.OriginatedBy != "":
		next.Cleared = info.OriginatedBy
	case info.Alert == mcptt.False && next.Urgency != mcptt.Emergency:
		next.Cleared = next.By
	}
	return next
}

// Screen is the participating function's check of a request for another node's group,
// which does not know the user's profile. An alert that is not allowed is left out.
func Screen(p *document.Profile, r Request) (Request, *mcptt.Refusal) {
	a := Actor{Profile: p, Group: document.Meeting(document.GroupSettings{ID: r.Info.RequestURI, Members: []document.Member{{ID: p.ID}}})}
	a.Private, a.AdHoc = r.Info.SessionType == mcptt.Private, r.Info.SessionType == mcptt.AdHoc
	forbidden := &mcptt.Refusal{Status: 403}
	switch asks, alerts := r.Asks(), r.Info.Alert == mcptt.True; {
	case asks != mcptt.Normal && !a.mayDeclare(asks):
		return r, forbidden.WithInfo(mcptt.Info{}.Telling(asks, mcptt.Normal))
	case alerts && a.may(document.RaiseAlert, document.EmergencyAlert), !alerts && (r.Info.Alert == "" || a.Rights[document.CancelAlert]):
	case r.Via == Message:
		return r, forbidden.WithInfo(mcptt.Info{Alert: mcptt.FlagOf(!alerts)})
	default:
		r.Info.Alert = ""
	}
	return r, nil
}
