package document

import (
	"cmp"
	"errors"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"keyup/firmware/mcptt"
	"keyup/firmware/xmltree"
)

var profileNS = xmltree.Namespace{Prefix: "mcpttup", URI: "urn:3gpp:mcptt:user-profile:1.0"}

// unlimited is written where a handset would take an absent limit for a low one.
const unlimited = 65535

func orUnlimited(limit int) int { return cmp.Or(limit, unlimited) }

// ProfileSettings is the part of a user profile that a plan can state.
type ProfileSettings struct {
	ID              string
	Name            string
	Role            string
	Organisation    string
	Tags            []string
	Disabled        bool
	Priority        int
	MaxAffiliations int            // N2; zero is no limit
	MaxCalls        int            // N6, likewise
	Rights          map[Right]bool // holds only those granted
	Groups          []string       // the handset's list
	Implicit        []string       // affiliated to at log-on
	Aliases         []string       // the handset's list
	Forwarding      Forwarding
}

// Forwarding sends a user's private calls to another user or an alias: at once, or After so long
// without an answer (TNP1). Without To, it is off.
type Forwarding struct {
	To    string
	After time.Duration
}

// A Profile is a user profile (TS 24.484 8.3). It never changes once parsed.
type Profile struct {
	ProfileSettings
	Source
	Callees    []string          // whom the user may call without CallAnyUser
	Callers    []string          // who may call the user without BeCalledByAnyUser
	Dedicated  map[Action]string // the one group for an urgent action, if there is one
	SelectsFor []string          // whose group the user may select without SelectForAnyUser

	aliasLimits map[string]AliasLimits
}

// ParseProfile reads a user profile.
func ParseProfile(source Source) (*Profile, error) {
	root, err := xmltree.Parse(source, ProfileRoot)
	if err != nil {
		return nil, err
	}
	common, network := xmltree.Child(root, "Common"), xmltree.Child(root, "OnNetwork")
	p := &Profile{Source: source, ProfileSettings: ProfileSettings{
		ID:   mcptt.Canonical(cmp.Or(xmltree.Text(common, "MCPTTUserID", "uri-entry"), xmltree.Attr(root, "XUI-URI"))),
		Name: xmltree.Text(common, "UserAlias", "alias-entry"), Rights: readRights(root),
		Groups: entries(network, "MCPTTGroupInfo"), Implicit: entries(network, "ImplicitAffiliations"),
	}}
	if p.ID == "" {
		return nil, errors.New("the profile has neither <MCPTTUserID> nor an XUI-URI")
	}
	for _, tag := range xmltree.Children(xmltree.Child(common, "anyExt"), "tag") {
		p.Tags = append(p.Tags, xmltree.Text(tag))
	}
	p.readTargets(common, network)
	enabled := true
	err = errors.Join(
		p.Forwarding.read(xmltree.Child(network, "anyExt")),
		readSettings(root, setting{"Status", &enabled}),
		readSettings(common, p.commonSettings()...),
		readSettings(xmltree.Child(common, "MCPTT-group-call"), p.callSettings()...),
		readSettings(network, setting{"MaxAffiliationsN2", &p.MaxAffiliations}))
	p.Disabled, p.MaxAffiliations, p.MaxCalls = !enabled, p.MaxAffiliations%unlimited, p.MaxCalls%unlimited
	return p, err
}

// urgentEntries are where the profile names a group for each urgent action.
func urgentEntries() map[Action][]string {
	return map[Action][]string{
		EmergencyCall:     {"EmergencyCall", "MCPTTGroupInitiation", "entry"},
		ImminentPerilCall: {"ImminentPerilCall", "MCPTTGroupInitiation", "entry"},
		EmergencyAlert:    {"EmergencyAlert", "entry"},
	}
}

func (p *Profile) readTargets(common, network *xmltree.Element) {
	users := func(list *xmltree.Element) (ids []string) {
		for _, entry := range xmltree.Children(list, "*") {
			ids = append(ids, entryID(entry))
		}
		return ids
	}
	p.Callees, p.Callers = users(xmltree.Child(common, "PrivateCall", "PrivateCallList")), users(xmltree.Child(network, "anyExt", "IncomingPrivateCallList"))
	extensions := xmltree.Child(network, "anyExt")
	p.Aliases, p.SelectsFor = entries(extensions, aliasList), entries(extensions, "RemoteGroupSelectionURIList")
	for _, entry := range xmltree.Children(xmltree.Child(extensions, aliasList), "entry") {
		if p.aliasLimits == nil {
			p.aliasLimits = map[string]AliasLimits{}
		}
		p.aliasLimits[entryID(entry)] = readAliasLimits(entry)
	}
	p.Dedicated = map[Action]string{}
	for action, path := range urgentEntries() {
		if entry := xmltree.Child(xmltree.Child(common, "MCPTT-group-call"), path...); xmltree.Attr(entry, "entry-info") == "DedicatedGroup" {
			p.Dedicated[action] = entryID(entry)
		}
	}
}

const aliasList = "FunctionalAliasList"

// defaultTNP1 is for a profile that gives none.
const defaultTNP1 = 20 * time.Second

func (f *Forwarding) settings(on *bool, condition *string) []setting {
	return []setting{{"call-forwarding-on", on}, {"call-forwarding-condition", condition}, {"call-forwarding-no-answer-timeout", &f.After}, {"call-forwarding-target", &f.To}}
}

func (f *Forwarding) read(extensions *xmltree.Element) error {
	on, condition := false, ""
	err := readSettings(extensions, f.settings(&on, &condition)...)
	switch f.To, f.After = mcptt.Canonical(f.To), cmp.Or(f.After, defaultTNP1); {
	case !on || f.To == "":
		*f = Forwarding{}
	case condition != mcptt.NoAnswer:
		f.After = 0
	}
	return err
}

func (f *Forwarding) write(network *xmltree.Element) {
	if f.To != "" {
		writeSettings(profileNS, profileNS.Need(network, "anyExt"), f.settings(new(true), new(map[bool]string{true: mcptt.Immediate, false: mcptt.NoAnswer}[f.After == 0]))...)
	} else if on := xmltree.Child(network, "anyExt", "call-forwarding-on"); on != nil {
		on.SetText("false")
	}
}

func (s *ProfileSettings) commonSettings() []setting {
	return []setting{{"ParticipantType", &s.Role}, {"MissionCriticalOrganization", &s.Organisation}}
}

func (s *ProfileSettings) callSettings() []setting {
	return []setting{{"MaxSimultaneousCallsN6", &s.MaxCalls}, {"Priority", &s.Priority}}
}

func entryID(entry *xmltree.Element) string { return mcptt.Canonical(xmltree.Text(entry, "uri-entry")) }

func entries(parent *xmltree.Element, name string) (ids []string) {
	for _, list := range xmltree.Children(parent, name) {
		for _, entry := range xmltree.Children(list, "entry") {
			ids = append(ids, entryID(entry))
		}
	}
	return ids
}

// rightElements are the elements of all rules that grant or deny a right.
func rightElements(root *xmltree.Element) map[Right][]*xmltree.Element {
	found := map[Right][]*xmltree.Element{}
	for _, rule := range xmltree.Children(xmltree.Child(root, "ruleset"), "rule") {
		actions := xmltree.Child(rule, "actions")
		for _, e := range slices.Concat(xmltree.Children(actions, "*"), xmltree.Children(xmltree.Child(actions, "anyExt"), "*")) {
			if name, ok := strings.CutPrefix(e.Tag, "allow-"); ok {
				found[Right(name)] = append(found[Right(name)], e)
			}
		}
	}
	return found
}

// readRights takes an absent right as denied, as the standard does. Our own
// rights for group calls are the exception: no other profile could have them.
func readRights(root *xmltree.Element) map[Right]bool {
	granted, elements := map[Right]bool{}, rightElements(root)
	for right, info := range rights {
		isTrue := func(e *xmltree.Element) bool { yes, _ := xmltree.Bool(xmltree.Text(e)); return yes }
		if slices.ContainsFunc(elements[right], isTrue) || elements[right] == nil && info == (rightInfo{inKeyup, everybody}) {
			granted[right] = true
		}
	}
	return granted
}

// Write returns a profile with these settings. It edits old, if not nil, so
// that all else in it survives.
func (s ProfileSettings) Write(old *Profile) (*Profile, error) {
	var root *xmltree.Element
	switch {
	case old == nil:
		root = newProfileTree(s.ID)
	case reflect.DeepEqual(s, old.ProfileSettings):
		return old, nil
	default:
		root = old.tree()
	}
	common, network := profileNS.Need(root, "Common"), profileNS.Need(root, "OnNetwork")
	profileNS.Set(root, "Status", strconv.FormatBool(!s.Disabled))
	profileNS.Set(profileNS.Need(common, "UserAlias"), "alias-entry", s.Name)
	s.MaxCalls, s.MaxAffiliations = orUnlimited(s.MaxCalls), orUnlimited(s.MaxAffiliations)
	writeSettings(profileNS, common, s.commonSettings()...)
	writeSettings(profileNS, profileNS.Need(common, "MCPTT-group-call"), s.callSettings()...)
	writeSettings(profileNS, network, setting{"MaxAffiliationsN2", &s.MaxAffiliations})
	if len(s.Tags) > 0 || xmltree.Child(common, "anyExt") != nil {
		text := func(e *xmltree.Element) string { return xmltree.Text(e) }
		for i, tag := range syncChildren(keyupNS, profileNS.Need(common, "anyExt"), "tag", s.Tags, text) {
			tag.SetText(s.Tags[i])
		}
	}
	writeEntries(profileNS, network, "MCPTTGroupInfo", s.Groups)
	writeEntries(profileNS, network, "ImplicitAffiliations", s.Implicit)
	if s.Forwarding.write(network); s.Aliases != nil || xmltree.Child(network, "anyExt") != nil {
		writeOptionalEntries(profileNS, profileNS.Need(network, "anyExt"), aliasList, s.Aliases)
	}
	s.writeEmergencyGroup(profileNS.Need(common, "MCPTT-group-call"))
	s.writeRights(root)
	return ParseProfile(xmltree.Indented(root))
}

// writeEntries gathers all entries in the first list of the name.
func writeEntries(ns xmltree.Namespace, parent *xmltree.Element, name string, ids []string) {
	list := ns.Need(parent, name)
	for _, other := range xmltree.Children(parent, name)[1:] {
		for _, entry := range xmltree.Children(other, "entry") {
			list.AddChild(entry)
		}
	}
	for i, entry := range syncChildren(ns, list, "entry", ids, entryID) {
		entry.CreateAttr("index", strconv.Itoa(i+1))
		ns.Set(entry, "uri-entry", ids[i])
	}
}

// writeOptionalEntries leaves an empty list out.
func writeOptionalEntries(ns xmltree.Namespace, parent *xmltree.Element, name string, ids []string) {
	if ns.Flag(parent, name, len(ids) > 0); len(ids) > 0 {
		writeEntries(ns, parent, name, ids)
	}
}

// writeEmergencyGroup points a handset's red key at its selected group. The
// entry must name some group too, for when none is selected.
func (s ProfileSettings) writeEmergencyGroup(calls *xmltree.Element) {
	for _, action := range []Action{EmergencyCall, ImminentPerilCall, EmergencyAlert} {
		if path := urgentEntries()[action]; len(s.Groups) > 0 && !slices.Contains(s.Groups, entryID(xmltree.Child(calls, path...))) {
			entry := profileNS.Need(calls, path...)
			entry.CreateAttr("entry-info", "UseCurrentlySelectedGroup")
			profileNS.Set(entry, "uri-entry", s.Groups[0])
		}
	}
}

func (s ProfileSettings) writeRights(root *xmltree.Element) {
	elements := rightElements(root)
	rule := policyNS.Need(root, "ruleset", "rule")
	rule.CreateAttr("id", cmp.Or(xmltree.Attr(rule, "id"), "rights"))
	actions := policyNS.Need(rule, "actions")
	byPlace := func(a, b Right) int { return cmp.Or(cmp.Compare(rights[a].place, rights[b].place), cmp.Compare(a, b)) }
	for _, right := range slices.SortedFunc(maps.Keys(rights), byPlace) {
		name, value, info := "allow-"+string(right), strconv.FormatBool(s.Rights[right]), rights[right]
		for _, e := range elements[right] {
			e.SetText(value)
		}
		// Write an element only where its absence would say something else.
		if elements[right] != nil || s.Rights[right] == (info == rightInfo{inKeyup, everybody}) {
			continue
		}
		switch info.place {
		case inActions:
			profileNS.Add(actions, name, value)
		case inAnyExt:
			profileNS.Add(profileNS.Need(actions, "anyExt"), name, value)
		case inKeyup:
			keyupNS.Add(profileNS.Need(actions, "anyExt"), name, value)
		}
	}
}

func newProfileTree(id string) *xmltree.Element {
	root := profileNS.Root(ProfileRoot)
	root.CreateAttr("XUI-URI", id)
	root.CreateAttr("user-profile-index", "1")
	profileNS.Add(root, "Status", "true")
	profileNS.Add(root, "Pre-selected-indication", "")
	profileNS.Need(root, "Common", "MCPTTUserID", "uri-entry").SetText(id)
	profileNS.Need(root, "OnNetwork", "MaxSimultaneousTransmissionsN7").SetText("1")
	return root
}
