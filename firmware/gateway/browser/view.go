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
	Type        string           `json:"type"`
	User        incident.Party   `json:"user"`
	Online      bool             `json:"online"`
	Sound       bool             `json:"sound"`
	Selected    string           `json:"selected,omitempty"`
	Key         key              `json:"key"`
	Groups      []groupState     `json:"groups"`
	Private     *groupState      `json:"private,omitempty"`
	AdHoc       bool             `json:"ad_hoc,omitempty"`  // Private is that
	Ambient     bool             `json:"ambient,omitempty"` // or that
	Setup       string           `json:"setup,omitempty"`   // of Private: calling or ringing, until it is up
	CallFailed  string           `json:"call_failed,omitempty"`
	Aliases     []incident.Party `json:"aliases,omitempty"`
	CallBacks   []incident.Party `json:"call_backs,omitempty"`
	InAlertArea bool             `json:"in_alert_area,omitempty"`
	News        *news            `json:"news,omitempty"`
	Alarms      []alarm          `json:"alarms"`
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
	Alias   incident.Party `json:"alias,omitzero"`
	Problem string         `json:"problem,omitempty"`
}

// news is the last that has come of a request, to or by the user.
type news struct {
	Number int    `json:"number"`
	Text   string `json:"text"`
	Failed bool   `json:"failed,omitempty"`
}

type alarm struct {
	monitor.Shown
	Own bool `json:"own"`
}

// A view is what a station's events add up to.
type view struct {
	online         bool
	selected       int
	groups         []party
	private        *party
	adHoc, ambient bool
	setup          string
	callBacks      []string
	inAlertArea    bool
	news           *client.Event
	newsCount      int
	callFailed     string
	key            key
	forbidden      string
}

type party struct {
	name, talker, alias, problem string
	pending                      bool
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
	case client.Joined, client.Ringing, client.Redirected, client.Left:
		if p.talker = ""; e.Private {
			v.calling(e.Group)
			v.setup = map[client.Kind]string{client.Ringing: "ringing", client.Redirected: "calling"}[e.Kind]
			if v.adHoc, v.ambient, v.callFailed = e.AdHoc, e.Ambient, e.Why; e.Kind == client.Left {
				v.private = nil
			}
		}
		if e.Private && e.Kind == client.Joined && !e.Ambient {
			v.callBack(e.Group, false)
		}
	case client.Hearing, client.Quiet:
		p.talker, p.alias = e.Talker, e.Alias
	case client.Asked, client.Answered, client.Entered, client.Exited:
		v.hear(e)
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

func (v *view) calling(name string) {
	v.private, v.setup, v.adHoc, v.ambient, v.callFailed = &party{name: name}, "calling", false, false, ""
}

// maxCallBacks are kept; the oldest gives way.
const maxCallBacks = 20

func (v *view) callBack(user string, wanted bool) {
	if v.callBacks = slices.DeleteFunc(v.callBacks, func(other string) bool { return other == user }); wanted {
		v.callBacks = append(v.callBacks[max(0, len(v.callBacks)+1-maxCallBacks):], user)
	}
}

// hear keeps what stands until it is undone, and else only the last.
func (v *view) hear(e client.Event) {
	switch {
	case e.Kind == client.Asked && (e.Service == mcptt.CallBack || e.Service == mcptt.CancelCallBack):
		v.callBack(e.User, e.Service == mcptt.CallBack)
	case (e.Kind == client.Entered || e.Kind == client.Exited) && e.Group == "":
		v.inAlertArea = e.Kind == client.Entered
	default:
		if v.news, v.newsCount = &e, v.newsCount+1; e.Kind == client.Asked && e.Service == mcptt.SelectGroup {
			v.selected = max(0, v.place(e.Group))
		}
	}
}

// state has the alarms as the console does, with their times and acknowledgements.
func (v *view) state(set *document.Set, user string, alarms []monitor.Alarm, aliases []string, sound bool) state {
	s := state{
		Type: "state", User: monitor.Party(set, user), Online: v.online, Sound: sound, Key: v.key, Forbidden: v.forbidden, CallFailed: v.callFailed,
		Groups: []groupState{}, Alarms: []alarm{},
	}
	named := func(name string) incident.Party {
		if name == "" {
			return incident.Party{}
		}
		return monitor.Party(set, mcptt.ID(name, set.Domain))
	}
	show := func(p party) groupState {
		return groupState{Party: named(p.name), Talker: named(p.talker), Alias: named(p.alias), Problem: p.problem}
	}
	for _, id := range aliases {
		s.Aliases = append(s.Aliases, named(id))
	}
	for _, name := range v.callBacks {
		s.CallBacks = append(s.CallBacks, named(name))
	}
	if s.InAlertArea = v.inAlertArea; v.news != nil {
		e := *v.news
		e.User, e.Group = named(e.User).Label(), named(e.Group).Label()
		s.News = &news{v.newsCount, e.String(), e.Why != ""}
	}
	for i, p := range v.groups {
		if s.Groups, s.Pending = append(s.Groups, show(p)), s.Pending || p.pending; i == v.selected {
			s.Selected = p.name
		}
	}
	if v.private != nil {
		s.Private, s.AdHoc, s.Ambient, s.Setup = new(show(*v.private)), v.adHoc, v.ambient, v.setup
	}
	for _, a := range alarms {
		if v.place(mcptt.Name(a.Group, set.Domain)) >= 0 {
			s.Alarms = append(s.Alarms, alarm{a.Show(set), a.User == user})
		}
	}
	return s
}
