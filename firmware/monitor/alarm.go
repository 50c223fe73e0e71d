package monitor

import (
	"reflect"
	"slices"
	"strings"
	"time"

	"keyup/firmware/incident"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/emergency"
)

// An Alarm is all that one user has raised in one group. It gets a new Number
// when it grows worse, so that an acknowledgement covers only what was seen.
type Alarm struct {
	Number         uint64
	Group, User    string
	Urgency        mcptt.Urgency
	Alert          bool
	Position       *mcptt.Position
	Since          time.Time
	Restored       bool // it is older than Since, which is the node's start
	AcknowledgedBy string
}

// Alarms returns those that stand, the oldest first.
func (m *Monitor) Alarms() []Alarm {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.alarms)
}

// Acknowledge notes the first user to have seen an alarm, and reports whether it stands.
func (m *Monitor) Acknowledge(number uint64, by string) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	at := slices.IndexFunc(m.alarms, func(a Alarm) bool { return a.Number == number })
	if at >= 0 && m.alarms[at].AcknowledgedBy == "" {
		m.alarms[at].AcknowledgedBy = by
		m.Note(incident.Acknowledged, by, m.alarms[at].Group, m.words(m.alarms[at].User))
	}
	return at >= 0
}

func (m *Monitor) words(user string) string {
	p := Party(m.library.Current(), user)
	if p.Name == "" {
		return p.ID
	}
	return p.Name + " (" + p.ID + ")"
}

// ConditionChanged implements controlling.Observer. An emergency in a private
// call is logged, but is between its two users.
func (m *Monitor) ConditionChanged(group string, old, now emergency.Condition, by string) {
	if strings.HasPrefix(group, controlling.SessionPrefix) {
		m.noteCondition("", old, now, by, "in a private call")
		return
	}
	m.noteCondition(group, old, now, by, map[bool]string{true: "from before the node started"}[by == ""])
	m.mu.Lock()
	defer m.mu.Unlock()
	m.alarms = slices.DeleteFunc(m.alarms, func(a Alarm) bool {
		return a.Group == group && now.Rank(a.User) == mcptt.Normal && now.Alert(a.User) == nil
	})
	for _, user := range now.Users {
		m.raise(group, user, now, by == "")
	}
	for _, alert := range now.Alerts {
		m.raise(group, alert.User, now, by == "")
	}
}

func (m *Monitor) raise(group, user string, now emergency.Condition, restored bool) {
	at := slices.IndexFunc(m.alarms, func(a Alarm) bool { return a.Group == group && a.User == user })
	if at < 0 {
		at, m.alarms = len(m.alarms), append(m.alarms, Alarm{Group: group, User: user})
	}
	a, alert := &m.alarms[at], now.Alert(user)
	if now.Rank(user) > a.Urgency || alert != nil && !a.Alert {
		m.raised++
		a.Number, a.Since, a.Restored, a.AcknowledgedBy = m.raised, time.Now(), restored, ""
	}
	if a.Urgency, a.Alert = now.Rank(user), alert != nil; alert != nil && alert.Position != nil {
		a.Position = alert.Position
	}
}

func (m *Monitor) noteCondition(group string, old, now emergency.Condition, by, remark string) {
	for _, user := range now.Users {
		if now.Urgency > old.Rank(user) {
			m.Note(map[mcptt.Urgency]incident.Kind{mcptt.Peril: incident.Peril, mcptt.Emergency: incident.Emergency}[now.Urgency], user, group, remark)
		}
	}
	for _, a := range now.Alerts {
		if text := remark; !reflect.DeepEqual(old.Alert(a.User), &a) {
			if a.Position != nil {
				text = strings.TrimSpace("at " + a.Position.String() + " " + remark)
			}
			m.Note(incident.Alert, a.User, group, text)
		}
	}
	for _, a := range old.Alerts {
		if now.Alert(a.User) == nil {
			m.Note(incident.AlertCancelled, by, group, m.words(a.User))
		}
	}
	for _, user := range old.Users {
		if now.Urgency <= old.Urgency && now.Rank(user) == mcptt.Normal {
			m.Note(incident.Normal, by, group, "the "+old.Urgency.String()+" of "+m.words(user))
		}
	}
}
