package plan

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"keyup/firmware/document"
)

const maxApps, maxRedirects = 32, 16

// Login is how standard handsets log in.
type Login struct {
	Apps       []document.App `yaml:"apps,omitempty"`
	MaxDevices int            `yaml:"max-devices,omitempty"`
}

// protectingRights are those without which a standard handset protects no private call.
var protectingRights = []string{"private-call-media-protection", "private-call-floor-control-protection"}

func (c *checker) gateways(kinds []string, at place) {
	for i := range kinds {
		kinds[i] = keyword(kinds[i])
		c.require(slices.Contains([]string{document.Browsers, document.DeskPhones, document.Radio}, kinds[i]), at.at("gateways", i), "a gateway is browser, phone or radio, not %.40q", kinds[i])
	}
}

func (c *checker) security() {
	p := c.plan
	c.gateways(p.Gateways, nil)
	c.require(!p.Protected || p.Core == nil, place{"core"}, "a protected node cannot stand behind a core, whose SIP is in the clear; protect single groups instead")
	for i, g := range p.Groups {
		c.gateways(g.Gateways, place{"groups", i})
		if p.Radio != nil && p.id(p.Radio.Group) == p.id(g.ID) && (p.Protected || g.Protected) {
			c.require(slices.Contains(slices.Concat(p.Gateways, g.Gateways), document.Radio), place{"radio", "group"},
				"group %s is protected, and the radio would say it all in the clear; if that is meant, add radio to its gateways", g.ID)
		}
	}
	login := cmp.Or(p.Login, &Login{})
	c.count(login.MaxDevices, place{"login", "max-devices"})
	c.require(len(login.Apps) <= maxApps, place{"login", "apps"}, "there are more than %d apps", maxApps)
	for i := range login.Apps {
		app, at := &login.Apps[i], place{"login", "apps", i}
		app.ID = strings.TrimSpace(app.ID)
		c.require(app.ID != "" && len(app.ID) <= maxText && isText(app.ID), at, "an app needs its id: the client_id that it sends")
		c.require(slices.IndexFunc(login.Apps, func(other document.App) bool { return other.ID == app.ID }) == i, at.at("id"), "there is already an app with the id %q", app.ID)
		c.require(len(app.Redirects) > 0 && len(app.Redirects) <= maxRedirects, at, "app %s needs 1 to %d redirects", app.ID, maxRedirects)
		for n := range app.Redirects {
			app.Redirects[n] = strings.TrimSpace(app.Redirects[n])
			u, err := url.Parse(app.Redirects[n])
			c.require(err == nil && u.IsAbs() && u.Fragment == "" && len(app.Redirects[n]) <= maxRemarks, at.at("redirects", n), "the redirect %.60q is not a whole URI without a #", app.Redirects[n])
		}
	}
}

// applySecurity leaves a service configuration from elsewhere as it is, until the switch is moved.
func (p *Plan) applySecurity(set *document.Set) (err error) {
	if set.Protected != p.Protected {
		set.Service, err = set.Service.Protecting(p.Protected)
	}
	set.Security = document.Security{Protected: p.Protected, Gateways: p.Gateways, Apps: cmp.Or(p.Login, &Login{}).Apps}
	return err
}

func (p *Plan) readSecurity(set *document.Set) {
	p.Protected, p.Gateways = set.Protected, slices.Clone(set.Gateways)
	if login := (Login{slices.Clone(set.Apps), cmp.Or(set.Service, &document.Service{}).MaxDevices}); login.Apps != nil || login.MaxDevices != 0 {
		p.Login = &login
	}
}

// leaveImplied takes out what the node's switch says already.
func (p *Plan) leaveImplied() {
	for i := 0; i < len(p.Groups) && p.Protected; i++ {
		p.Groups[i].Protected = false
	}
	for i := 0; i < len(p.Users) && p.Protected; i++ {
		p.Users[i].Allow = slices.DeleteFunc(p.Users[i].Allow, func(right string) bool { return slices.Contains(protectingRights, right) })
	}
}
