package plan

import (
	"strings"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
)

// Radio patches the board's donor radio to a group.
type Radio struct {
	User       string        `yaml:"user"`
	Group      string        `yaml:"group"`
	LeadIn     time.Duration `yaml:"lead-in,omitempty"`
	TimeOut    time.Duration `yaml:"time-out,omitempty"`
	VoiceLevel *int          `yaml:"voice-level,omitempty"` // so that 0 is refused, not taken for the default
}

func (c *checker) radio(r *Radio, at place) {
	r.User, r.Group = strings.TrimSpace(r.User), strings.TrimSpace(r.Group)
	p, user := c.plan, c.plan.id(r.User)
	c.require(r.User != "" && r.Group != "", at, "the radio needs a user and a group, such as: radio: {user: vhf, group: fireground}")
	c.require(c.ids[user] == "user", at.at("user"), "the radio's user %.40q is not one of the users", r.User)
	c.require(p.Panel == nil || p.id(p.Panel.User) != user, at.at("user"), "%s is the panel's user, and the radio needs one of its own", r.User)
	c.usable("radio", r.User, r.Group, p.groupsByMember()[user], at.at("group"))
	c.require(r.LeadIn <= 2*time.Second, at.at("lead-in"), "lead-in must be at most 2s")
	c.require(r.TimeOut == 0 || r.TimeOut >= 5*time.Second && r.TimeOut <= 10*time.Minute, at.at("time-out"), "time-out must be from 5s to 10m")
	c.require(r.VoiceLevel == nil || *r.VoiceLevel >= 1 && *r.VoiceLevel <= 50, at.at("voice-level"), "voice-level must be 1 to 50, in per cent of full scale")
}

func (p *Plan) radioSettings() (s document.RadioSettings) {
	if r := p.Radio; r != nil {
		s = document.RadioSettings{User: p.id(r.User), Group: p.id(r.Group), LeadIn: r.LeadIn, TimeOut: r.TimeOut}
		if r.VoiceLevel != nil {
			s.VoiceLevel = *r.VoiceLevel
		}
	}
	return s
}

// radioOf leaves out a patch whose user or group has gone, which no plan could state.
func radioOf(set *document.Set) *Radio {
	s := set.Radio
	if set.Profiles[s.User] == nil || !mayUse(set, s.User, s.Group) {
		return nil
	}
	r := &Radio{User: mcptt.Name(s.User, set.Domain), Group: mcptt.Name(s.Group, set.Domain), LeadIn: s.LeadIn, TimeOut: s.TimeOut}
	if s.VoiceLevel != 0 {
		r.VoiceLevel = &s.VoiceLevel
	}
	return r
}
