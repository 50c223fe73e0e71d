package access

import (
	"crypto/rand"
	"net/netip"
)

// A Device is a handset that has logged in at the identity server. Its pass's token is
// its refresh token, which is good for no page.
type Device struct {
	Pass, User, App, Scope string
	Hours                  int // since it logged in
}

// AdmitDevice is Admit for a handset, and also returns the pass's ID.
func (g *Gate) AdmitDevice(v Visitor, from netip.Addr, app, scope string) (token, id string) {
	token = rand.Text()
	p := &pass{Token: digest(token), User: v.User, Seal: v.seal, Address: from, App: app, Scope: scope}
	g.change(func() bool {
		g.add(p)
		return true
	})
	return token, p.ID
}

// Device returns the one with a pass, unless that has ended. It counts as a use.
func (g *Gate) Device(id string) (Device, bool) {
	return g.device(func(p *pass) bool { return p.ID == id })
}

// DeviceWith is Device by the pass's token.
func (g *Gate) DeviceWith(token string) (Device, bool) {
	token = digest(token)
	return g.device(func(p *pass) bool { return p.Token == token })
}

func (g *Gate) device(match func(*pass) bool) (Device, bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	p := g.find(match)
	if p == nil || p.App == "" {
		return Device{}, false
	}
	p.Idle = 0
	return Device{p.ID, p.User, p.App, p.Scope, p.Hours}, true
}
