package browser

import (
	"slices"

	"keyup/firmware/client"
	"keyup/firmware/document"
	"keyup/firmware/incident"
	"keyup/firmware/mcptt"
	"keyup/firmware/monitor"
)

// state is all that a page shows. It is sent whole.
type state struct {
	Type       string         `json:"type"`
	User       incident.Party `json:"user"`
	Online     bool           `json:"online"`
	Sound      bool           `json:"sound"`
	Selected   string         `json:"selected,omitempty"`
	Key        key            `json:"key"`
	Groups     []groupState   `json:"groups"`
	Private    *groupState    `json:"private,omitempty"`
	AdHoc      bool           `json:"ad_hoc,omitempty"` // Private is that
	CallFailed string         `json:"call_failed,omitempty"`
	Alarms     []alarm        `json:"alarms"`
	// Pending says that the node has yet to confirm the user's own emergency.
	Pending   bool   `json:"pending"`
	Forbidden string `json:"forbidden,omitempty"`
}

// key is what has come of the page's last press.
type key struct {
	Press int    `json:"press"`
	Floor string `json:"floor"` // idle, asking, queued, granted or refused
	Place int    `json:"place,omitempty"`
	Why   string `json:"why,omitempty"`
}

type groupState struct {
	incident.Party
	Talker  incident.Party `json:"talker,omitzero"`
	Problem string         `json:"problem,omitempty"`
}

type alarm struct {
	monitor.Shown
	Own bool `json:"own"`
}

// A view is what a station's events add up to.
type view struct {
	online     bool
	selected   int
	groups     []party
	private    *party
	adHoc      bool
	callFailed string
	key        key
	forbidden  string
}

type party struct {
	name, talker, problem string
	pending               bool
}

func newView(groups []string, domain string) view {
	v := view{key: key{Floor: "idle"}}
	for _, id := range groups {
		v.groups = append(v.groups, party{name: mcptt.Name(id, domain)})
	}
	return v
}

func (v *view) place(group string) int {
	return slices.IndexFunc(v.groups, func(p party) bool { return p.name == group })
}

// press keeps a grant, since the client carries on with a burst that is still draining.
func (v *view) press(number int) {
	v.key = key{Press: number, Floor: map[bool]string{false: "asking", true: "granted"}[v.key.Floor == "granted"]}
}

func (v *view) refuse(why string) { v.key = key{Press: v.key.Press, Floor: "refused", Why: why} }

func (v *view) learn(e client.Event) {
	p := &party{}
	if at := v.place(e.Group); e.Private && v.private != nil {
		p = v.private
	} else if !e.Private && at >= 0 {
		p = &v.groups[at]
	}
	switch e.Kind {
	case client.Online, client.Offline, client.Rejected:
		v.online = e.Kind == client.Online
	case client.Available, client.Unavailable:
		p.problem = e.Why
	case client.Joined, client.Left:
		if p.talker = ""; e.Private {
			v.private = map[client.Kind]*party{client.Joined: {name: e.Group}}[e.Kind]
			v.adHoc, v.callFailed = e.AdHoc, e.Why
		}
	case client.Hearing, client.Quiet:
		p.talker = e.Talker
	case client.Queued:
		v.key = key{Press: v.key.Press, Floor: "queued", Place: e.Position}
	case client.Granted:
		v.key = key{Press: v.key.Press, Floor: "granted"}
	case client.Sent:
		if v.key.Floor != "refused" {
			v.key.Floor = "idle"
		}
	case client.Refused, client.Revoked:
		v.refuse(e.Why)
	case client.Changed:
		p.pending = e.Condition.Pending
	case client.Forbidden:
		v.forbidden = e.Why
	default:
	}
}

// state has the alarms as the console does, with their times and acknowledgements.
func (v *view) state(set *document.Set, user string, alarms []monitor.Alarm, sound bool) state {
	s := state{
		Type: "state", User: monitor.Party(set, user), Online: v.online, Sound: sound, Key: v.key, Forbidden: v.forbidden, CallFailed: v.callFailed,
		Groups: []groupState{}, Alarms: []alarm{},
	}
	show := func(p party) groupState {
		g := groupState{Party: monitor.Party(set, mcptt.ID(p.name, set.Domain)), Problem: p.problem}
		if p.talker != "" {
			g.Talker = monitor.Party(set, mcptt.ID(p.talker, set.Domain))
		}
		return g
	}
	for i, p := range v.groups {
		if s.Groups, s.Pending = append(s.Groups, show(p)), s.Pending || p.pending; i == v.selected {
			s.Selected = p.name
		}
	}
	if v.private != nil {
		s.Private, s.AdHoc = new(show(*v.private)), v.adHoc
	}
	for _, a := range alarms {
		if v.place(mcptt.Name(a.Group, set.Domain)) >= 0 {
			s.Alarms = append(s.Alarms, alarm{a.Show(set), a.User == user})
		}
	}
	return s
}
