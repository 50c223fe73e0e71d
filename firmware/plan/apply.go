package plan

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/media/floor"
)

// A Secret was generated for a user who had none. It is stored only as a hash,
// so this is the one chance to tell somebody.
type Secret struct{ User, Secret string }

// DescribeSecrets is a table for people, or nothing.
func DescribeSecrets(secrets []Secret) string {
	if len(secrets) == 0 {
		return ""
	}
	text := []byte("These secrets were generated. Note them now: they are stored only as hashes.\n")
	for _, s := range secrets {
		text = fmt.Appendf(text, "  %-20s %s\n", s.User, s.Secret)
	}
	return string(text)
}

// Apply makes set say what the plan says. Users and groups that the plan lacks
// are removed. What a plan cannot state, such as a group's rules or a temporary group, is kept.
func (p *Plan) Apply(set *document.Set) ([]Secret, error) {
	old := *set
	set.Groups, set.Profiles, set.Accounts = map[string]*document.Group{}, map[string]*document.Profile{}, map[string]document.Account{}
	set.Domain, set.PanelUser, set.PanelGroups, set.Panel = p.Domain, "", nil, document.PanelSettings{}
	if p.Panel != nil {
		set.Panel = document.PanelSettings{Hold: p.Panel.Hold, HotMic: p.Panel.HotMic, Position: p.Panel.Position, OnDemand: p.Panel.OnDemand, Ambient: p.Panel.Ambient}
		set.PanelUser = p.id(p.Panel.User)
		set.PanelGroups = p.ids(p.Panel.Groups)
	}
	set.Radio = p.radioSettings()
	p.applyLinks(set)
	p.applyLocation(set)
	set.RecordingLimit = cmp.Or(p.Recording, &Recording{}).MaxMegabytes
	var err error
	if set.Service, err = document.WriteService(old.Service, p.Domain, p.service()); err != nil {
		return nil, err
	}
	if err := p.applySecurity(set); err != nil {
		return nil, err
	}
	var secrets []Secret
	groupsOf, aliasesOf := p.groupsByMember(), p.aliasesByUser()
	for _, u := range p.Users {
		id := p.id(u.ID)
		if p.Protected {
			u.Allow = slices.Concat(u.Allow, protectingRights)
		}
		settings := u.settings(id, groupsOf[id], old.Profiles[id])
		p.applyServices(&settings, u.Forward, aliasesOf[id], &old)
		if set.Profiles[id], err = settings.Write(old.Profiles[id]); err != nil {
			return nil, fmt.Errorf("user %s: %w", u.ID, err)
		}
		if u.Secret == "" && (old.Accounts[id] == nil || old.Domain != p.Domain) {
			u.Secret = newSecret()
			secrets = append(secrets, Secret{mcptt.Name(id, p.Domain), u.Secret})
		}
		if set.Accounts[id] = old.Accounts[id]; u.Secret != "" {
			set.Accounts[id] = document.NewAccount(id, p.Domain, u.Secret)
		}
	}
	for _, g := range p.Groups {
		id := p.id(g.ID)
		if set.Groups[id], err = p.groupSettings(g, &old, set).Write(old.Groups[id]); err != nil {
			return nil, fmt.Errorf("group %s: %w", g.ID, err)
		}
	}
	for id, g := range old.Groups {
		if g.Temporary && (set.Groups[id] != nil || set.Profiles[id] != nil) {
			return nil, fmt.Errorf("%s is the ID of a temporary group; dissolve that first", mcptt.Name(id, p.Domain))
		} else if g.Temporary && old.Cached[id] == "" && old.Domain == p.Domain {
			set.Groups[id] = g
		}
	}
	return secrets, p.applyUpstreams(&old, set)
}

// applyUpstreams keeps the cached groups, which may be out of reach for long,
// unless the plan has given them up or has taken them over.
func (p *Plan) applyUpstreams(old, set *document.Set) error {
	set.Upstreams, set.Cached = nil, map[string]string{}
	for _, u := range p.Upstreams {
		now, was := document.Upstream{Domain: u.Domain, SIP: sipAddress(u.SIP), User: mcptt.Name(mcptt.ID(u.User, u.Domain), u.Domain)}, old.Upstream(u.Domain)
		switch {
		case u.Secret != "":
			now.Hash = document.HashSecret(now.User, u.Domain, u.Secret)
		case was.User == now.User:
			now.Hash = was.Hash
		default:
			return fmt.Errorf("upstream %s needs the secret of its user %s", u.Domain, u.User)
		}
		for _, name := range u.Groups {
			now.Groups = append(now.Groups, mcptt.ID(strings.TrimSpace(name), u.Domain))
		}
		for id, domain := range old.Cached {
			if domain == u.Domain && set.Groups[id] == nil && (slices.Contains(now.Groups, id) || !slices.Contains(was.Groups, id)) {
				set.Groups[id], set.Cached[id] = old.Groups[id], domain
			}
		}
		set.Upstreams = append(set.Upstreams, now)
	}
	return nil
}

// newSecret has 80 bits, in groups that can be read out and typed on a handset.
func newSecret() string {
	text := strings.ToLower(rand.Text())
	return text[:4] + "-" + text[4:8] + "-" + text[8:12] + "-" + text[12:16]
}

func (p *Plan) service() document.ServiceSettings {
	s := document.ServiceSettings{AdHoc: document.AdHoc{Enabled: true}, MaxDevices: cmp.Or(p.Login, &Login{}).MaxDevices, Aliases: p.aliasSettings()}
	if p.AdHoc != nil {
		s.AdHoc = document.AdHoc{
			Enabled: p.AdHoc.Enabled == nil || *p.AdHoc.Enabled, MaxParticipants: p.AdHoc.MaxParticipants, HangTime: p.AdHoc.HangTime, MaxDuration: p.AdHoc.MaxDuration,
		}
	}
	if p.Emergency != nil {
		s.EmergencyLimit = p.Emergency.TimeLimit
	}
	return s
}

func (u *User) settings(id string, groups []string, old *document.Profile) document.ProfileSettings {
	s := document.ProfileSettings{
		ID: id, Name: u.Name, Role: u.Role, Organisation: u.Organisation, Disabled: u.Disabled, Priority: u.Priority,
		MaxAffiliations: u.MaxAffiliations, MaxCalls: u.MaxCalls, Rights: map[document.Right]bool{}, Groups: groups, Implicit: groups,
	}
	for _, tag := range u.Tags {
		if tag != "" && !slices.Contains(s.Tags, tag) {
			s.Tags = append(s.Tags, tag)
		}
	}
	for _, right := range document.AllRights() {
		if (right.HeldBy(u.Role) || slices.Contains(u.Allow, string(right))) && !slices.Contains(u.Deny, string(right)) {
			s.Rights[right] = true
		}
	}
	if old == nil {
		return s
	}
	// A profile from elsewhere may name another participant type, and may have
	// its own lists. Those follow the groups' membership: see FollowMembership.
	if s.Role == "" && old.Role != document.Commander {
		s.Role = old.Role
	}
	s.Groups, s.Implicit = old.Groups, old.Implicit
	return s
}

func (p *Plan) groupSettings(g Group, old, set *document.Set) document.GroupSettings {
	s := document.GroupSettings{
		ID: p.id(g.ID), Name: g.Name, Prearranged: g.Type != mcptt.Chat, Disabled: g.Disabled,
		MaxParticipants: g.MaxParticipants, MinToStart: g.MinToStart, MinAffiliated: g.MinAffiliated,
		HangTime: g.HangTime, TalkLimit: g.TalkLimit, MaxDuration: g.MaxDuration,
		RequiredTimeout: g.RequiredTimeout, Proceed: g.RequiredAction != "abandon", Record: g.Record, Dial: g.Dial, ICS205: g.ICS205,
		PreconfiguredOnly: g.Preconfigured, Protected: p.Protected || g.Protected, Gateways: slices.Concat(g.Gateways),
		Floor: floor.Mode(max(0, slices.Index(floorModes, g.Floor))), Area: g.Area.shape(),
	}
	if s.Floor == floor.Multi {
		s.MaxTalkers = cmp.Or(g.MaxTalkers, document.DefaultTalkers)
	}
	required, receiveOnly, alone := p.idSet(g.Required), p.idSet(g.ReceiveOnly), p.idSet(g.SingleTalkers)
	for _, name := range g.Members {
		id := p.id(name)
		m, known := document.Member{ID: id}, false
		if was := old.Groups[s.ID]; was != nil && was.Member(id) != nil {
			m, known = *was.Member(id), true
		}
		// An entry may have a name and a priority of its own in each group. They
		// give way when the user's are changed.
		if user, was := set.Profiles[id], old.Profiles[id]; user != nil {
			if !known || was == nil || was.Name != user.Name {
				m.Name = user.Name
			}
			if !known || was == nil || was.Priority != user.Priority {
				m.Priority = user.Priority
			}
		}
		m.Required, m.ReceiveOnly, m.MayShare = required[id], receiveOnly[id], s.Floor == floor.Multi && !alone[id]
		s.Members = append(s.Members, m)
	}
	return s
}
