package panel

import (
	"slices"

	"keyup/firmware/client"
	"keyup/firmware/mcptt"
	"keyup/media/tone"
)

// about returns the group or the private call of an event.
func (p *Panel) about(e client.Event) *group {
	if e.Private {
		if p.private == nil || p.private.name != e.Group {
			p.private = &group{name: e.Group}
		}
		return p.private
	}
	if at := slices.IndexFunc(p.groups, func(g *group) bool { return g.name == e.Group }); at >= 0 {
		return p.groups[at]
	}
	return &group{}
}

// told turns the client's events into state and tones.
func (p *Panel) told(e client.Event) {
	switch g := p.about(e); e.Kind {
	case client.Online:
		p.setFault(linkFault, "")
		p.openHotMic()
	case client.Offline, client.Rejected:
		p.setFault(linkFault, e.Why)
		for _, g := range p.groups {
			g.available, g.problem = false, ""
		}
	case client.Available, client.Unavailable:
		if g.available, g.problem = e.Kind == client.Available, e.Why; !g.available {
			p.log.Warn(e.String())
		}
	case client.Ringing:
		g.ringing = true
		p.sound(tone.Ring())
		p.log.Info(e.String())
	case client.Joined:
		if g.ringing = false; e.Private {
			p.sound(tone.Private())
			p.log.Info(e.String())
		}
	case client.Left:
		if g.talker = ""; e.Private {
			p.private = nil
			p.log.Info(e.String())
		}
	case client.Hearing:
		g.talker = e.Talker
		p.log.Info(e.String())
	case client.Quiet:
		g.talker = ""
	case client.Queued:
		if !p.alarm.hot.wanted { // its wait is a moment, and the microphone is open
			p.sound(tone.Queued())
		}
	case client.Granted:
		p.transmitting, g.talker = true, ""
		p.sound(tone.Permit())
		p.hotMicGranted()
		p.log.Info(e.String())
	case client.Sent, client.Refused, client.Revoked:
		p.press.pending, p.transmitting, p.sent = false, false, p.sent+e.Frames
		if e.Kind != client.Sent && !p.hotMicLost() {
			p.refuse(e.String())
		}
	case client.Changed:
		p.conditionChanged(g, *e.Condition)
		p.log.Warn(e.String())
	case client.Forbidden:
		p.refuse(e.String())
	case client.Asked:
		if p.log.Info(e.String()); e.Service == mcptt.SelectGroup {
			p.selected = max(0, slices.Index(p.groups, g))
			p.sound(tone.Group(p.selected + 1))
		} else if e.Service == mcptt.CallBack {
			p.sound(tone.Ring())
		}
	case client.Entered:
		if p.log.Info(e.String()); e.Group == "" {
			p.sound(tone.Peril())
		}
	case client.Answered, client.Redirected, client.Aliased, client.Exited:
		p.log.Info(e.String())
	}
}
