package document

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"reflect"
	"slices"
	"strings"
	"time"

	"keyup/firmware/mcptt"
	"keyup/firmware/xmltree"
	"keyup/media/floor"
)

var (
	groupNS     = xmltree.Namespace{Prefix: "ls", URI: "urn:oma:xml:poc:list-service"}
	groupInfoNS = xmltree.Namespace{Prefix: "mcpttgi", URI: "urn:3gpp:ns:mcpttGroupInfo:1.0"}
	listsNS     = xmltree.Namespace{Prefix: "rl", URI: "urn:ietf:params:xml:ns:resource-lists"}
	xdmNS       = xmltree.Namespace{Prefix: "oxe", URI: "urn:oma:xml:xdm:extensions"}
)

// An Action is something that a group's rules can allow (TS 24.481 7.2.4.2).
type Action string

// The actions.
const (
	Initiate          Action = "allow-initiate-conference"
	Join              Action = "join-handling"
	EmergencyCall     Action = "allow-MCPTT-emergency-call"
	ImminentPerilCall Action = "allow-imminent-peril-call"
	EmergencyAlert    Action = "allow-MCPTT-emergency-alert"
	GetMemberList     Action = "on-network-allow-getting-member-list"
	WatchConference   Action = "on-network-allow-conference-state"
)

// AllActions lists them, those of OMA's namespace first.
func AllActions() []Action {
	return []Action{Initiate, Join, EmergencyCall, ImminentPerilCall, EmergencyAlert, GetMemberList, WatchConference}
}

// GroupSettings is the part of a group document that a plan can state.
// A limit of zero is no limit; a time of zero is the node's default.
type GroupSettings struct {
	ID              string
	Name            string
	Members         []Member
	Prearranged     bool
	Disabled        bool
	MaxParticipants int
	MinToStart      int
	MinAffiliated   int
	HangTime        time.Duration // T4
	TalkLimit       time.Duration // T2
	MaxDuration     time.Duration // TNG3
	RequiredTimeout time.Duration // TNG1
	Proceed         bool          // when TNG1 expires; else abandon
	Record          bool          // its speech is kept on disk
	Dial            string        // the number that desk phones reach it by
	ICS205          Channel
	// PreconfiguredOnly is for a group that takes no calls, and lends its settings to others.
	PreconfiguredOnly bool
	Protected         bool
	Gateways          []string // that may hold its key
	Floor             floor.Mode
	MaxTalkers        int // with floor.Multi
	Area              *mcptt.Area
}

// A Channel is what an ICS-205 says of a group. The node keeps it only to write
// the form again.
type Channel struct {
	Zone       string `yaml:"zone,omitempty"`
	Number     string `yaml:"number,omitempty"`
	Function   string `yaml:"function,omitempty"`
	Assignment string `yaml:"assignment,omitempty"`
	RXFreq     string `yaml:"rx-freq,omitempty"`
	RXTone     string `yaml:"rx-tone,omitempty"`
	TXFreq     string `yaml:"tx-freq,omitempty"`
	TXTone     string `yaml:"tx-tone,omitempty"`
	Mode       string `yaml:"mode,omitempty"`
	Remarks    string `yaml:"remarks,omitempty"`
}

// Fields gives the channel's texts by their keys in a plan.
func (c *Channel) Fields() iter.Seq2[string, *string] {
	return func(yield func(string, *string) bool) {
		for field, value := range reflect.ValueOf(c).Elem().Fields() {
			key, _, _ := strings.Cut(field.Tag.Get("yaml"), ",")
			if text, _ := reflect.TypeAssert[*string](value.Addr()); !yield(key, text) {
				return
			}
		}
	}
}

// A Member is an entry of a group's list.
type Member struct {
	ID            string
	Name          string
	Priority      int
	Required      bool
	MustAffiliate bool // or no call can start
	ReceiveOnly   bool
	MayShare      bool // a multi-talker floor
}

// A Group is a group document (TS 24.481 7.2). It never changes once parsed.
type Group struct {
	GroupSettings
	Source
	Regrouping
	Speech bool         // it is a group for MCPTT, not only for video or data
	Areas  []mcptt.Area // all, where Area is the one that a plan can state

	places map[string]int // in Members
	rules  []rule
}

type rule struct {
	everyone, members bool
	users             []string
	actions           []Action
}

// Member returns a user's entry, or nil.
func (g *Group) Member(user string) *Member {
	if at, ok := g.places[user]; ok {
		return &g.Members[at]
	}
	return nil
}

// Meeting is a group that has no document: that of a private or an ad hoc call, or a
// temporary group as its call sees it. Its members may do all that their profiles allow.
func Meeting(s GroupSettings) *Group {
	g := &Group{GroupSettings: s, Speech: true, places: map[string]int{}, rules: []rule{{members: true, actions: AllActions()}}}
	for i, m := range s.Members {
		g.places[m.ID] = i
	}
	return g
}

// Allows reports whether the user is a member for whom some rule allows a.
func (g *Group) Allows(user string, a Action) bool {
	return g.Member(user) != nil && slices.ContainsFunc(g.rules, func(r rule) bool {
		return (r.everyone || r.members || slices.Contains(r.users, user)) && slices.Contains(r.actions, a)
	})
}

// SessionType is the <session-type> of the group's calls.
func (s *GroupSettings) SessionType() string {
	if s.Prearranged {
		return mcptt.Prearranged
	}
	return mcptt.Chat
}

func (s *GroupSettings) settings(action *string) []setting {
	return []setting{
		{"on-network-invite-members", &s.Prearranged},
		{"on-network-disabled", flag{&s.Disabled}},
		{"on-network-max-participant-count", &s.MaxParticipants},
		{"on-network-minimum-number-to-start", &s.MinToStart},
		{"on-network-minimum-number-of-affiliated-members", &s.MinAffiliated},
		{"on-network-hang-timer", &s.HangTime},
		{"on-network-maximum-duration", &s.MaxDuration},
		{"on-network-timeout-for-acknowledgement-of-required-members", &s.RequiredTimeout},
		{"on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members", action},
	}
}

func (m *Member) settings() []setting {
	return []setting{
		{"user-priority", &m.Priority},
		{"on-network-required", flag{&m.Required}},
		{"on-network-affiliation-to-group-required", flag{&m.MustAffiliate}},
		{"on-network-recvonly", flag{&m.ReceiveOnly}},
		{"multi-talker-allowed", flag{&m.MayShare}},
	}
}

// ParseGroup reads a group document.
func ParseGroup(source Source) (*Group, error) {
	root, err := xmltree.Parse(source, GroupRoot)
	if err != nil {
		return nil, err
	}
	service := xmltree.Child(root, "list-service")
	g := &Group{Source: source, Regrouping: RegroupingIn(service), places: map[string]int{}}
	if g.ID, g.Name = mcptt.Canonical(xmltree.Attr(service, "uri")), xmltree.Text(service, "display-name"); g.ID == "" {
		return nil, errors.New("the group has no <list-service> with a uri")
	}
	var action string
	settings := append([]setting{ // OMA's elements, which those of 3GPP override
		{"invite-members", &g.Prearranged},
		{"max-participant-count", &g.MaxParticipants},
		{"preconfigured-group-use-only", &g.PreconfiguredOnly},
	}, g.settings(&action)...)
	if err := readSettings(service, settings...); err != nil {
		return nil, err
	}
	for name, value := range map[string]any{"talk-limit": &g.TalkLimit, "record": &g.Record, "dial": &g.Dial} {
		if text := xmltree.Attr(service, name); text != "" {
			if err := (setting{name, value}).set(text); err != nil {
				return nil, err
			}
		}
	}
	g.Protected, err = readProtection(service)
	if err := errors.Join(err, g.readFloor(service), g.readAreas(service)); err != nil {
		return nil, err
	}
	g.Gateways = slices.Collect(strings.FieldsSeq(xmltree.Attr(service, "gateways")))
	for key, text := range g.ICS205.Fields() {
		*text = xmltree.Attr(service, "ics205-"+key)
	}
	g.Proceed, g.MaxDuration, g.Speech = action == "proceed", limitOrZero(g.MaxDuration), offersSpeech(service)
	for _, e := range xmltree.Children(xmltree.Child(service, "ruleset"), "rule") {
		g.rules = append(g.rules, readRule(e))
	}
	return g, g.readMembers(xmltree.Child(service, "list"))
}

const cutInTag, multiTag, talkersTag = "mcptt-on-network-audio-cut-in", "multi-talker-control", "max-number-simultaneous-talkers"

// readFloor takes dual floor from an attribute of ours: the standard leaves it to local policy.
func (g *Group) readFloor(service *xmltree.Element) error {
	var cutIn, multi bool
	var talkers int
	err := readSettings(service, setting{cutInTag, &cutIn}, setting{multiTag, &multi}, setting{talkersTag, &talkers})
	switch {
	case multi:
		g.Floor, g.MaxTalkers = floor.Multi, min(cmp.Or(talkers, DefaultTalkers), floor.MaxTalkers)
	case cutIn:
		g.Floor = floor.CutIn
	case xmltree.Attr(service, "dual-floor") == "true":
		g.Floor = floor.Dual
	}
	return err
}

// DefaultTalkers is how many share a multi-talker floor, unless the group says.
const DefaultTalkers = 3

func (s *GroupSettings) writeFloor(service *xmltree.Element) {
	yes := map[floor.Mode]string{s.Floor: "true"}
	groupInfoNS.Set(service, cutInTag, yes[floor.CutIn])
	groupInfoNS.Set(service, multiTag, yes[floor.Multi])
	keyupNS.SetAttr(service, "dual-floor", yes[floor.Dual])
	writeSettings(groupInfoNS, service, setting{talkersTag, &s.MaxTalkers})
}

func (g *Group) readMembers(list *xmltree.Element) error {
	for i, entry := range xmltree.Children(list, "entry") {
		m := Member{ID: memberID(entry), Name: xmltree.Text(entry, "display-name")}
		if err := readSettings(entry, m.settings()...); err != nil {
			return fmt.Errorf("member %s: %w", m.ID, err)
		}
		switch {
		case m.ID == "":
			return fmt.Errorf("member %d has no uri", i+1)
		case g.Member(m.ID) != nil:
			return fmt.Errorf("member %s is listed twice", m.ID)
		case m.Priority > 255:
			return fmt.Errorf("member %s: <user-priority> is above 255", m.ID)
		}
		g.places[m.ID] = len(g.Members)
		g.Members = append(g.Members, m)
	}
	return nil
}

func memberID(entry *xmltree.Element) string { return mcptt.Canonical(xmltree.Attr(entry, "uri")) }

// offersSpeech is condition 3 of TS 24.379 6.3.5.4.
func offersSpeech(service *xmltree.Element) bool {
	supported := xmltree.Child(service, "supported-services")
	return supported == nil || slices.ContainsFunc(xmltree.Children(supported, "service"), func(e *xmltree.Element) bool {
		media := xmltree.Child(e, "group-media")
		return xmltree.Attr(e, "enabler") == mcptt.ICSI && (media == nil || xmltree.Child(media, "mcptt-speech") != nil)
	})
}

// readRule follows RFC 4745: no conditions match everyone, unknown ones nobody.
func readRule(e *xmltree.Element) rule {
	conditions := xmltree.Child(e, "conditions")
	r := rule{everyone: conditions == nil || len(conditions.ChildElements()) == 0}
	identity := xmltree.Child(conditions, "identity")
	r.members = identity == nil && xmltree.Child(conditions, "is-list-member") != nil
	for _, one := range xmltree.Children(identity, "one") {
		r.users = append(r.users, mcptt.Canonical(xmltree.Attr(one, "id")))
	}
	for _, action := range xmltree.Children(xmltree.Child(e, "actions"), "*") {
		if allowed, _ := xmltree.Bool(xmltree.Text(action)); allowed || xmltree.Text(action) == "allow" {
			r.actions = append(r.actions, Action(action.Tag))
		}
	}
	return r
}

// Write returns a document with these settings. It edits old, if not nil, so
// that all else in it survives.
func (s GroupSettings) Write(old *Group) (*Group, error) {
	var root *xmltree.Element
	switch {
	case old == nil:
		root = newGroupTree()
	case s.equal(old.GroupSettings):
		return old, nil
	default:
		root = old.tree()
	}
	service := groupNS.Need(root, "list-service")
	service.CreateAttr("uri", s.ID)
	keyupNS.SetAttr(service, "talk-limit", formatDuration(s.TalkLimit))
	keyupNS.SetAttr(service, "record", map[bool]string{true: "true"}[s.Record])
	keyupNS.SetAttr(service, "dial", s.Dial)
	keyupNS.SetAttr(service, "gateways", strings.Join(s.Gateways, " "))
	writeSettings(groupInfoNS, service, setting{"protect-media", &s.Protected}, setting{"protect-floor-control-signalling", &s.Protected})
	for key, text := range s.ICS205.Fields() {
		keyupNS.SetAttr(service, "ics205-"+key, *text)
	}
	groupNS.Need(service, "display-name").SetText(s.Name)
	groupNS.Flag(service, "max-participant-count", false)
	action := map[bool]string{true: "proceed", false: "abandon"}[s.Proceed]
	s.MaxDuration = orNoLimit(s.MaxDuration) // a prearranged group must have one
	writeSettings(groupInfoNS, service, s.settings(&action)...)
	groupInfoNS.Set(service, "preconfigured-group-use-only", map[bool]string{true: "true"}[s.PreconfiguredOnly])

	s.writeFloor(service)
	writeArea(service, s.Area, old)

	ids := make([]string, len(s.Members))
	for i, m := range s.Members {
		ids[i] = m.ID
	}
	for i, entry := range syncChildren(groupNS, groupNS.Need(service, "list"), "entry", ids, memberID) {
		entry.CreateAttr("uri", ids[i])
		listsNS.Set(entry, "display-name", s.Members[i].Name)
		writeSettings(groupInfoNS, entry, s.Members[i].settings()...)
	}
	return ParseGroup(xmltree.Indented(root))
}

func (s GroupSettings) equal(other GroupSettings) bool { return reflect.DeepEqual(s, other) }

// newGroupTree spells out all that would lock a handset out by its absence.
func newGroupTree() *xmltree.Element {
	root := groupNS.Root(GroupRoot)
	service := groupNS.Add(root, "list-service", "")
	groupNS.Add(service, "display-name", "")
	groupNS.Add(service, "list", "")
	rule := policyNS.Need(service, "ruleset", "rule")
	rule.CreateAttr("id", "members")
	groupNS.Add(policyNS.Add(rule, "conditions", ""), "is-list-member", "")
	actions := policyNS.Add(rule, "actions", "")
	for _, a := range AllActions()[:2] {
		groupNS.Add(actions, string(a), "true")
	}
	for _, a := range AllActions()[2:] {
		groupInfoNS.Add(actions, string(a), "true")
	}
	enabler := xdmNS.Need(service, "supported-services", "service")
	enabler.CreateAttr("enabler", mcptt.ICSI)
	groupInfoNS.Add(xdmNS.Add(enabler, "group-media", ""), "mcptt-speech", "")
	groupInfoNS.Need(service, "preferred-voice-encodings", "encoding").CreateAttr("name", "AMR-WB")
	return root
}

// WithoutMembers is the document as GMOP's get-excluding-memberlist gives it.
func (g *Group) WithoutMembers() *xmltree.Element {
	root := g.tree()
	groupNS.Flag(xmltree.Child(root, "list-service"), "list", false)
	return root
}
