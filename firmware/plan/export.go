package plan

import (
	"maps"
	"slices"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/media/floor"
)

// Export is the file for a plan that Of has returned.
func (p *Plan) Export() []byte {
	return append([]byte("# Secrets are stored only as hashes, so none is here. This node keeps them on import.\n"), p.Marshal()...)
}

// Of is the reverse of Apply: applied to set, its result changes nothing. It has
// no secrets, because the set has only their hashes.
func Of(set *document.Set) *Plan {
	p := frameOf(set)
	for _, id := range slices.Sorted(maps.Keys(set.Profiles)) {
		u := UserOf(set.Profiles[id], p.Domain)
		if !canStateForwarding(set.Profiles[id], set) {
			u.Forward = nil
		}
		p.Users = append(p.Users, u)
	}
	for _, id := range slices.Sorted(maps.Keys(set.Groups)) {
		if set.Cached[id] == "" && !set.Groups[id].Temporary {
			p.Groups = append(p.Groups, GroupOf(set.Groups[id], p.Domain))
			// In a plan, a short name is a promise that there is such a user.
			for i, m := range set.Groups[id].Members {
				if set.Profiles[m.ID] == nil {
					p.Groups[len(p.Groups)-1].Members[i] = m.ID
				}
			}
		}
	}
	p.leaveImplied()
	return p
}

// frameOf is Of without the users and the groups.
func frameOf(set *document.Set) *Plan {
	p := &Plan{Domain: set.Domain}
	for _, u := range set.Upstreams {
		p.Upstreams = append(p.Upstreams, Upstream{Domain: u.Domain, SIP: u.SIP.String(), User: u.User, Groups: names(u.Groups, u.Domain)})
	}
	if s := set.Service; s != nil && s.AdHoc != (document.AdHoc{Enabled: true}) {
		p.AdHoc = &AdHoc{Enabled: new(s.AdHoc.Enabled), MaxParticipants: s.AdHoc.MaxParticipants, HangTime: s.AdHoc.HangTime, MaxDuration: s.AdHoc.MaxDuration}
	}
	if s := set.Service; s != nil && s.EmergencyLimit != 0 {
		p.Emergency = &Emergency{TimeLimit: s.EmergencyLimit}
	}
	if set.RecordingLimit != 0 {
		p.Recording = &Recording{MaxMegabytes: set.RecordingLimit}
	}
	if set.Profiles[set.PanelUser] != nil {
		usable := slices.DeleteFunc(slices.Clone(set.PanelGroups), func(id string) bool { return !mayUse(set, set.PanelUser, id) })
		p.Panel = &Panel{
			User: mcptt.Name(set.PanelUser, p.Domain), Groups: names(usable, p.Domain),
			Hold: set.Panel.Hold, HotMic: set.Panel.HotMic, Position: set.Panel.Position, OnDemand: set.Panel.OnDemand, Ambient: set.Panel.Ambient,
		}
	}
	p.Radio = radioOf(set)
	p.readLinks(set)
	p.readAliases(set)
	p.readLocation(set)
	p.readSecurity(set)
	return p
}

// mayUse reports whether a plan could give the group to the user's panel or radio.
func mayUse(set *document.Set, user, group string) bool {
	listed := slices.Contains(set.Upstream(set.UpstreamOf(group)).Groups, group)
	return listed || set.PeerOf(group) != nil || set.Groups[group] != nil && set.Groups[group].Member(user) != nil
}

func names(ids []string, domain string) (short []string) {
	for _, id := range ids {
		short = append(short, mcptt.Name(id, domain))
	}
	return short
}

// UserOf is a profile as a plan for the domain would state it.
func UserOf(p *document.Profile, domain string) User {
	u := User{
		ID: mcptt.Name(p.ID, domain), Name: p.Name, Organisation: p.Organisation, Priority: p.Priority, Tags: slices.Clone(p.Tags),
		MaxAffiliations: p.MaxAffiliations, MaxCalls: p.MaxCalls, Disabled: p.Disabled,
	}
	if f := p.Forwarding; f.To != "" {
		u.Forward = &Forward{mcptt.Name(f.To, domain), f.After}
	}
	if p.Role == document.Commander {
		u.Role = p.Role
	}
	for _, right := range document.AllRights() {
		if usual := right.HeldBy(u.Role); p.Rights[right] && !usual {
			u.Allow = append(u.Allow, string(right))
		} else if !p.Rights[right] && usual {
			u.Deny = append(u.Deny, string(right))
		}
	}
	return u
}

// GroupOf is a group document as a plan for the domain would state it.
func GroupOf(d *document.Group, domain string) Group {
	g := Group{
		ID: mcptt.Name(d.ID, domain), Name: d.Name, Members: []string{}, RequiredTimeout: d.RequiredTimeout,
		MinToStart: d.MinToStart, MinAffiliated: d.MinAffiliated, MaxParticipants: d.MaxParticipants,
		TalkLimit: d.TalkLimit, HangTime: d.HangTime, MaxDuration: d.MaxDuration, Disabled: d.Disabled,
		Record: d.Record, Dial: d.Dial, ICS205: d.ICS205, Preconfigured: d.PreconfiguredOnly, Protected: d.Protected, Gateways: slices.Clone(d.Gateways),
		Area: areaOf("", d.Area),
	}
	if d.Floor != floor.Single {
		g.Floor = floorModes[d.Floor]
	}
	if d.MaxTalkers != document.DefaultTalkers {
		g.MaxTalkers = d.MaxTalkers
	}
	if !d.Prearranged {
		g.Type = mcptt.Chat
	}
	if !d.Proceed {
		g.RequiredAction = "abandon"
	}
	for _, m := range d.Members {
		name := mcptt.Name(m.ID, domain)
		if g.Members = append(g.Members, name); m.Required {
			g.Required = append(g.Required, name)
		}
		if m.ReceiveOnly {
			g.ReceiveOnly = append(g.ReceiveOnly, name)
		}
		if d.Floor == floor.Multi && !m.MayShare {
			g.SingleTalkers = append(g.SingleTalkers, name)
		}
	}
	return g
}
