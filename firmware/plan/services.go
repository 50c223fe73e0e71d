package plan

import (
	"cmp"
	"slices"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/media/floor"
)

const (
	maxAliases = 500
	// maxRinging is below the time after which the node gives a call up.
	maxRinging = 25 * time.Second
)

// An Alias is one entry of aliases.
type Alias struct {
	ID         string   `yaml:"id"`
	Name       string   `yaml:"name,omitempty"`
	Users      []string `yaml:"users,flow"`
	MaxHolders *int     `yaml:"max-holders,omitempty"`
	TakeOver   *bool    `yaml:"take-over,omitempty"`
	MayCall    []string `yaml:"may-call,omitempty,flow"`
	CalledBy   []string `yaml:"called-by,omitempty,flow"`
}

// Forward is where a user's private calls go instead.
type Forward struct {
	To    string        `yaml:"to"`
	After time.Duration `yaml:"after,omitempty"`
}

// floorModes are by their floor.Mode.
var floorModes = []string{floor.Single: "single", floor.CutIn: "cut-in", floor.Dual: "dual", floor.Multi: "multi"}

func (p *Plan) ids(names []string) (ids []string) {
	for _, name := range names {
		ids = append(ids, p.id(name))
	}
	return ids
}

// aliases follows the users and groups.
func (c *checker) aliases() {
	p := c.plan
	c.require(len(p.Aliases) <= maxAliases, place{"aliases"}, "there are more than %d aliases", maxAliases)
	for i := range p.Aliases {
		c.declare(p.Aliases[i].ID, "functional alias", place{"aliases", i})
	}
	for i := 0; i < len(p.Aliases) && c.fault == nil; i++ {
		a, at := &p.Aliases[i], place{"aliases", i}
		c.text(&a.Name, at.at("name"))
		c.require(a.Users != nil, at, "alias %s needs its users: those who may hold it", a.ID)
		c.count(*cmp.Or(a.MaxHolders, new(1)), at.at("max-holders"))
		c.known(a.Users, "user", at.at("users"))
		c.known(a.MayCall, "functional alias", at.at("may-call"))
		c.known(a.CalledBy, "functional alias", at.at("called-by"))
	}
	for i, u := range p.Users {
		if f, at := u.Forward, (place{"users", i, "forward"}); f != nil {
			kind := c.ids[p.id(f.To)]
			c.require((kind == "user" || kind == "functional alias") && p.id(f.To) != p.id(u.ID), at, "%s's calls must be forwarded to another user or an alias, not to %.40q", u.ID, f.To)
			c.require(f.After == 0 || f.After >= 100*time.Millisecond && f.After <= maxRinging, at.at("after"), "after must be from 100ms to %v", maxRinging)
		}
	}
}

func (c *checker) known(names []string, kind string, at place) {
	seen := map[string]bool{}
	for i, name := range names {
		id := c.plan.id(name)
		c.require(c.ids[id] == kind, at.at(i), "there is no %s with the id %.40q", kind, name)
		c.require(!seen[id], at.at(i), "%s is listed twice", name)
		seen[id] = true
	}
}

func (c *checker) floor(g *Group, at place) {
	c.oneOf(&g.Floor, at.at("floor"), floorModes...)
	c.require(g.Floor == floorModes[floor.Multi] || g.MaxTalkers == 0 && len(g.SingleTalkers) == 0, at, "max-talkers and talks-alone go only with floor: multi")
	c.require(g.MaxTalkers == 0 || g.MaxTalkers >= 2 && g.MaxTalkers <= floor.MaxTalkers, at.at("max-talkers"), "max-talkers must be 2 to %d", floor.MaxTalkers)
}

func (p *Plan) aliasSettings() (all []document.Alias) {
	for _, a := range p.Aliases {
		all = append(all, document.Alias{
			ID: p.id(a.ID), Name: a.Name, Users: p.ids(a.Users), MaxHolders: *cmp.Or(a.MaxHolders, new(1)), TakeOver: *cmp.Or(a.TakeOver, new(true)),
			AliasLimits: document.AliasLimits{MayCall: p.ids(a.MayCall), CalledBy: p.ids(a.CalledBy)},
		})
	}
	return all
}

func (p *Plan) aliasesByUser() map[string][]string {
	aliases := map[string][]string{}
	for _, a := range p.Aliases {
		for _, user := range p.ids(a.Users) {
			aliases[user] = append(aliases[user], p.id(a.ID))
		}
	}
	return aliases
}

// readAliases leaves out those whom a document from elsewhere names, and the node does not know.
func (p *Plan) readAliases(set *document.Set) {
	known := func(ids []string) []string {
		return names(slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return set.Profiles[id] == nil && set.Alias(id) == nil }), p.Domain)
	}
	for _, d := range cmp.Or(set.Service, &document.Service{}).Aliases {
		a := Alias{ID: mcptt.Name(d.ID, p.Domain), Name: d.Name, Users: append([]string{}, known(d.Users)...), MayCall: known(d.MayCall), CalledBy: known(d.CalledBy)}
		if d.MaxHolders != 1 {
			a.MaxHolders = new(d.MaxHolders)
		}
		if !d.TakeOver {
			a.TakeOver = new(false)
		}
		p.Aliases = append(p.Aliases, a)
	}
}

// applyServices leaves alone what a profile from elsewhere has, and a plan cannot state.
func (p *Plan) applyServices(s *document.ProfileSettings, f *Forward, aliases []string, old *document.Set) {
	was := cmp.Or(old.Profiles[s.ID], &document.Profile{})
	s.Aliases, s.Forwarding = nil, document.Forwarding{}
	for _, id := range slices.Concat(was.Aliases, aliases) {
		if !slices.Contains(s.Aliases, id) && (slices.Contains(aliases, id) || old.Alias(id) == nil) {
			s.Aliases = append(s.Aliases, id)
		}
	}
	if f != nil {
		s.Forwarding = document.Forwarding{To: p.id(f.To), After: f.After}
	} else if !canStateForwarding(was, old) {
		s.Forwarding = was.Forwarding
	}
}

func canStateForwarding(p *document.Profile, set *document.Set) bool {
	f := p.Forwarding
	return (set.Profiles[f.To] != nil || set.Alias(f.To) != nil) && f.To != p.ID && f.After <= maxRinging
}
