package monitor

import (
	"reflect"
	"slices"
	"strings"
	"time"

	"keyup/firmware/document"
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

// Shown is an Alarm as the API gives it.
type Shown struct {
	Number         uint64          `json:"number"`
	Kind           incident.Kind   `json:"kind"` // the worst of emergency, alert and peril
	Group          incident.Party  `json:"group"`
	User           incident.Party  `json:"user"`
	Position       *mcptt.Position `json:"position,omitempty"`
	Since          time.Time       `json:"since"`
	Restored       bool            `json:"restored,omitempty"`
	AcknowledgedBy incident.Party  `json:"acknowledged_by,omitzero"`
}

// Show dates the alarm by the clock as it is now, which may have been set since.
func (a Alarm) Show(set *document.Set) Shown {
	now, kind := time.Now(), incident.Peril
	if a.Urgency == mcptt.Emergency {
		kind = incident.Emergency
	} else if a.Alert {
		kind = incident.Alert
	}
	step := now.Round(0).Sub(a.Since.Round(0)) - now.Sub(a.Since)
	return Shown{a.Number, kind, Party(set, a.Group), Party(set, a.User), a.Position, a.Since.Add(step.Round(time.Second)).UTC(), a.Restored, Party(set, a.AcknowledgedBy)}
}

// Alarms returns those that stand, the oldest first.
func (m *Monitor) Alarms() []Alarm {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.alarms)
}

// Same reports one alarm as two groups of a temporary group have it.
func (a Alarm) Same(b Alarm, set *document.Set) bool {
	first, second := set.Groups[a.Group], set.Groups[b.Group]
	return a.User == b.User && (a.Group == b.Group || first != nil && second != nil && first.Into != "" && first.Into == second.Into)
}

// Acknowledge notes the first user to have seen an alarm.
func (m *Monitor) Acknowledge(seen Alarm, by string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for i, a := range m.alarms {
		if a.AcknowledgedBy == "" && (a.Number == seen.Number || a.Group != seen.Group && a.Same(seen, m.library.Current())) {
			m.alarms[i].AcknowledgedBy = by
			m.Note(incident.Acknowledged, by, a.Group, m.words(a.User))
		}
	}
}

func (m *Monitor) words(user string) string { return Party(m.library.Current(), user).String() }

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
