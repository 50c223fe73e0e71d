package plan

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
)

// The limits of a plan.
const (
	maxUsers     = 20_000
	maxGroups    = 5_000
	maxMembers   = 10_000
	maxUpstreams = 16
	maxRemarks   = 2000
	maxText      = 200 // bytes in an ID, so that it fits a Floor Taken; characters in a name
	maxCount     = 65_534
	maxTime      = 300 * 24 * time.Hour
)

var (
	domainForm = regexp.MustCompile(`^[a-z0-9]([a-z0-9.-]{0,98}[a-z0-9])?$`)
	dialForm   = regexp.MustCompile(`^[0-9]{1,15}$`)
	idForm     = regexp.MustCompile(`^(sips?:[\w.+~-]+@[\w.-]+(:\d+)?|tel:[\w.+-]+)$`)
)

// A fault is what is wrong with a plan, and at which keys and list positions.
type fault struct {
	path []any
	text string
}

func (f *fault) Error() string { return f.text }

// A checker keeps the first fault that it finds.
type checker struct {
	plan    *Plan
	fault   *fault
	ids     map[string]string // what each ID is: "user" or "group"
	dialled map[string]string // groups, by their numbers
}

type place []any

func (p place) at(steps ...any) place { return slices.Concat(p, steps) }

func (c *checker) require(ok bool, at place, format string, args ...any) {
	if !ok && c.fault == nil {
		c.fault = &fault{at, fmt.Sprintf(format, args...)}
	}
}

// check also tidies the plan: spaces around values, and the case of keywords.
func (p *Plan) check() *fault {
	c := &checker{plan: p, ids: map[string]string{}, dialled: map[string]string{}}
	p.Domain = keyword(p.Domain)
	c.require(p.Domain != "", nil, "the plan needs a domain, such as: domain: command1.example")
	c.require(domainForm.MatchString(p.Domain), place{"domain"}, "the domain %.40q may have only letters, digits, dots and hyphens, 100 at most", p.Domain)
	c.require(len(p.Users) <= maxUsers, place{"users"}, "there are more than %d users", maxUsers)
	c.require(len(p.Groups) <= maxGroups, place{"groups"}, "there are more than %d groups", maxGroups)
	for i := 0; i < len(p.Users) && c.fault == nil; i++ {
		c.user(&p.Users[i], place{"users", i})
	}
	for i := 0; i < len(p.Groups) && c.fault == nil; i++ {
		c.group(&p.Groups[i], place{"groups", i})
	}
	c.require(len(p.Upstreams) <= maxUpstreams, place{"upstreams"}, "there are more than %d upstreams", maxUpstreams)
	for i := 0; i < len(p.Upstreams) && c.fault == nil; i++ {
		c.upstream(&p.Upstreams[i], place{"upstreams", i})
	}
	if c.links(); p.AdHoc != nil {
		c.count(p.AdHoc.MaxParticipants, place{"adhoc", "max-participants"})
		c.duration(p.AdHoc.HangTime, place{"adhoc", "hang-time"})
		c.duration(p.AdHoc.MaxDuration, place{"adhoc", "max-duration"})
	}
	if p.Emergency != nil {
		c.duration(p.Emergency.TimeLimit, place{"emergency", "time-limit"})
	}
	if p.Recording != nil {
		c.count(p.Recording.MaxMegabytes, place{"recording", "max-megabytes"})
	}
	if p.Panel != nil {
		c.panel(p.Panel, place{"panel"})
	}
	if p.Radio != nil {
		c.radio(p.Radio, place{"radio"})
	}
	c.aliases()
	c.location()
	c.security()
	return c.fault
}

func keyword(text string) string { return strings.ToLower(strings.TrimSpace(text)) }

// id is the URI for a name in the plan.
func (p *Plan) id(name string) string { return mcptt.ID(strings.TrimSpace(name), p.Domain) }

func (p *Plan) idSet(names []string) map[string]bool {
	ids := make(map[string]bool, len(names))
	for _, name := range names {
		ids[p.id(name)] = true
	}
	return ids
}

func (c *checker) wellFormed(name string, at place) {
	id := c.plan.id(name)
	c.require(idForm.MatchString(id) && len(id) <= maxText, at,
		"the id %.40q must be letters, digits and . _ + ~ - or a whole sip: or tel: URI, of %d bytes at most", name, maxText)
}

func (c *checker) declare(name, kind string, at place) {
	id := c.plan.id(name)
	c.require(strings.TrimSpace(name) != "", at, "this %s has no id", kind)
	c.wellFormed(name, at.at("id"))
	c.require(id != mcptt.PSI(c.plan.Domain), at.at("id"), "the id %q is the node's own", name)
	c.require(c.ids[id] == "", at.at("id"), "there is already a %s with the id %q", c.ids[id], name)
	c.ids[id] = kind
}

func (c *checker) text(text *string, at place) {
	*text = strings.TrimSpace(*text)
	c.require(len([]rune(*text)) <= maxText && isText(*text), at,
		"%v must be one line of at most %d characters", at[2], maxText)
}

// isText excludes what XML cannot hold, and line breaks.
func isText(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) || r == 0xfffe || r == 0xffff })
}

func (c *checker) count(n int, at place) {
	c.require(n <= maxCount, at, "%v is above %d", at[len(at)-1], maxCount)
}

func (c *checker) oneOf(value *string, at place, choices ...string) {
	*value = keyword(*value)
	c.require(*value == "" || slices.Contains(choices, *value), at,
		"%v is %.40q, but must be %s", at[len(at)-1], *value, strings.Join(choices, " or "))
}

func (c *checker) user(u *User, at place) {
	c.declare(u.ID, "user", at)
	c.text(&u.Name, at.at("name"))
	c.text(&u.Organisation, at.at("organisation"))
	c.oneOf(&u.Role, at.at("role"), document.Commander)
	c.require(len(u.Secret) <= maxText, at.at("secret"), "the secret is longer than %d bytes", maxText)
	c.require(u.Priority <= 255, at.at("priority"), "priority is %d, but must be 0 to 255", u.Priority)
	c.count(u.MaxAffiliations, at.at("max-affiliations"))
	c.count(u.MaxCalls, at.at("max-calls"))
	for i := range u.Tags {
		c.text(&u.Tags[i], at.at("tags", i))
	}
	for i := range u.Allow {
		c.right(&u.Allow[i], at.at("allow", i))
	}
	for i := range u.Deny {
		c.right(&u.Deny[i], at.at("deny", i))
		c.require(!slices.Contains(u.Allow, u.Deny[i]), at.at("deny", i), "%s is both allowed and denied", u.Deny[i])
	}
}

func (c *checker) right(name *string, at place) {
	all := document.AllRights()
	known := slices.IndexFunc(all, func(r document.Right) bool {
		return strings.EqualFold(string(r), strings.TrimPrefix(keyword(*name), "allow-"))
	})
	if c.require(known >= 0, at, "there is no right called %.60q; docs/plan.md lists them", *name); known >= 0 {
		*name = string(all[known])
	}
}

func (c *checker) group(g *Group, at place) {
	c.declare(g.ID, "group", at)
	c.oneOf(&g.Type, at.at("type"), mcptt.Prearranged, mcptt.Chat)
	c.oneOf(&g.RequiredAction, at.at("required-action"), "proceed", "abandon")
	c.require(g.Members != nil, at, "group %s has no members; for none, write: members: []", g.ID)
	members := map[string]bool{}
	for i, name := range g.Members {
		// A whole URI may be someone whom another node or server knows.
		id := c.plan.id(name)
		c.require(c.ids[id] == "user" || c.ids[id] == "" && strings.Contains(name, ":"), at.at("members", i),
			"member %.40q of group %s is not one of the users", name, g.ID)
		c.wellFormed(name, at.at("members", i))
		c.require(!members[id], at.at("members", i), "%s is in group %s twice", name, g.ID)
		members[id] = true
	}
	among := func(key string, names []string) {
		for i, name := range names {
			c.require(members[c.plan.id(name)], at.at(key, i), "%.40q is %s in group %s, but not one of its members", name, key, g.ID)
		}
	}
	among("required", g.Required)
	among("receive-only", g.ReceiveOnly)
	among("talks-alone", g.SingleTalkers)
	if c.floor(g, at); g.Area != nil {
		c.require(g.Area.Name == "", at.at("area", "name"), "a group's area goes by the group's name")
		c.area(g.Area, at.at("area"))
	}
	c.count(g.MinToStart, at.at("min-to-start"))
	c.count(g.MinAffiliated, at.at("min-affiliated"))
	c.count(g.MaxParticipants, at.at("max-participants"))
	c.require(g.MaxParticipants != 1, at.at("max-participants"), "max-participants is 1, but a call takes two")
	c.duration(g.RequiredTimeout, at.at("required-timeout"))
	c.duration(g.TalkLimit, at.at("talk-limit"))
	c.duration(g.HangTime, at.at("hang-time"))
	c.duration(g.MaxDuration, at.at("max-duration"))
	c.channel(g, at)
	if g.Dial = strings.TrimSpace(g.Dial); g.Dial != "" {
		c.require(dialForm.MatchString(g.Dial), at.at("dial"), "dial is %.40q, but must be 1 to 15 digits", g.Dial)
		c.require(c.dialled[g.Dial] == "", at.at("dial"), "group %s has the number %s already", c.dialled[g.Dial], g.Dial)
		c.dialled[g.Dial] = g.ID
	}
}

// channel checks what an ICS-205 can change.
func (c *checker) channel(g *Group, at place) {
	c.text(&g.Name, at.at("name"))
	c.require(len(g.Members) <= maxMembers, at.at("members"), "group %s has more than %d members", g.ID, maxMembers)
	for key, text := range g.ICS205.Fields() {
		*text = strings.Join(strings.Fields(*text), " ")
		c.require(len(*text) <= maxRemarks && isText(*text), at.at("ics205", key), "%s must be text of at most %d bytes", key, maxRemarks)
	}
}

func (c *checker) upstream(u *Upstream, at place) {
	u.Domain, u.User = keyword(u.Domain), strings.TrimSpace(u.User)
	c.require(domainForm.MatchString(u.Domain), at.at("domain"), "an upstream needs its domain, such as: domain: hq.example")
	c.require(c.ids[u.Domain] == "", at.at("domain"), "there is already an upstream for %s", u.Domain)
	c.ids[u.Domain] = "upstream"
	c.sip(&u.SIP, at)
	c.wellFormed(u.User, at.at("user"))
	c.require(len(u.Secret) <= maxText, at.at("secret"), "the secret is longer than %d bytes", maxText)
	c.require(len(u.Groups) <= document.MaxCached, at.at("groups"), "an upstream has more than %d groups", document.MaxCached)
	for i, name := range u.Groups {
		c.declare(mcptt.ID(strings.TrimSpace(name), u.Domain), "cached group", at.at("groups", i))
	}
}

func (c *checker) duration(d time.Duration, at place) {
	c.require(d == 0 || d >= 100*time.Millisecond && d <= maxTime, at, "%v must be from 100ms to %.0fh", at[len(at)-1], maxTime.Hours())
}

func (c *checker) panel(panel *Panel, at place) {
	p, user := c.plan, c.plan.id(panel.User)
	c.require(c.ids[user] == "user", at.at("user"), "the panel's user %.40q is not one of the users", panel.User)
	c.require(panel.Hold == 0 || panel.Hold >= 100*time.Millisecond && panel.Hold <= 5*time.Second, at.at("hold"), "hold must be from 100ms to 5s")
	c.duration(panel.HotMic, at.at("hot-mic"))
	_, err := mcptt.ParsePosition(panel.Position)
	c.require(err == nil, at.at("position"), "%v", err)
	own := p.groupsByMember()[user]
	for i, name := range panel.Groups {
		c.usable("panel", panel.User, name, own, at.at("groups", i))
	}
}

// usable checks a group of the panel or the radio, whose user is a member of own.
func (c *checker) usable(part, user, group string, own []string, at place) {
	if id := c.plan.id(group); c.ids[id] != "cached group" && (c.ids[id] != "" || c.ids[document.DomainOf(id)] != "peer") { // only its home knows the members
		c.require(c.ids[id] == "group", at, "the %s's group %.40q is not one of the groups", part, group)
		c.require(slices.Contains(own, id), at, "the %s's user %s is not a member of %s", part, user, group)
	}
}

// groupsByMember lists each user's groups, in the plan's order.
func (p *Plan) groupsByMember() map[string][]string {
	groups := map[string][]string{}
	for _, g := range p.Groups {
		id := p.id(g.ID)
		for _, name := range g.Members {
			groups[p.id(name)] = append(groups[p.id(name)], id)
		}
	}
	return groups
}
