package participating

import (
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/forward"
	"keyup/firmware/server/link"
	"keyup/firmware/server/registrar"
)

// A peer's participating function does for its user what a client would. So each such
// device is a client here, a visitor, whose flow is the link.

// maxVisitors is for each link.
const maxVisitors = 2000

type visit struct{ user, token string }

// visitor returns nil if there is no room. Without a token it stands for all of a user's devices.
func (f *Function) visitor(l *link.Link, user, token string) *client {
	visitors, at := f.visitors[l], visit{user, token}
	if visitors[at] != nil {
		return visitors[at]
	}
	for _, c := range visitors {
		if len(visitors) >= maxVisitors && len(c.affiliated)+len(c.legs) == 0 {
			c.logOff()
		}
	}
	if visitors == nil || len(visitors) >= maxVisitors || f.documents.PeerOf(user) == nil {
		return nil
	}
	visitors[at] = f.newClient(&registrar.Binding{User: user, Flow: l.Flow, Contact: mcptt.PSI(l.Domain), ClientID: token, MCPTT: true})
	visitors[at].link, visitors[at].token = l, token
	return visitors[at]
}

func (c *client) logOff() {
	if f := c.function; c.link == nil {
		f.registrar.LogOff(c.binding)
	} else {
		delete(f.visitors[c.link], visit{c.user.id, c.token})
		c.leave()
	}
}

// farUser is a peer's user as the one invited to a private or an ad hoc call.
func (f *Function) farUser(user string) ([]*client, error) {
	p, l := f.documents.PeerOf(user), f.links.To(user)
	switch {
	case p.NoPrivate:
		return nil, mcptt.NotAuthorisedWithPeer.Refusal()
	case f.documents.Protected:
		return nil, notAcrossNodes()
	case l == nil:
		return nil, link.Lost(p.Domain)
	}
	if c := f.visitor(l, user, ""); c != nil {
		return []*client{c}, nil
	}
	return nil, mcptt.Refuse(503, "too many users of %s are here", p.Domain)
}

// LinkUp implements link.Service.
func (f *Function) LinkUp(l *link.Link) {
	f.visitors[l] = map[visit]*client{}
	f.far.LinkUp(l)
}

// LinkDown implements link.Service.
func (f *Function) LinkDown(l *link.Link) {
	for _, c := range f.visitors[l] {
		c.logOff()
	}
	delete(f.visitors, l)
	f.far.LinkDown(l)
	f.dropRegroups(func(id string) bool { return document.DomainOf(id) == l.Domain })
}

// Serve implements link.Service.
func (f *Function) Serve(l *link.Link, r *dialog.Request, info mcptt.Info) (bool, error) {
	switch {
	case l.Own():
		return false, nil
	case r.Part(mcptt.RegroupType) != nil:
		return true, f.farRegroup(l, r)
	case f.documents.Profiles[info.RequestURI] != nil && (r.Method == "INVITE" || r.Method == "MESSAGE"):
		return true, f.terminate(l, r, info)
	case !l.Speaks(info.CallingUser):
		return true, link.NotItsOwn(info.CallingUser)
	}
	event := eventOf(r)
	groupCall := r.Method == "INVITE" && info.RequestURI != "" && slices.Contains([]string{"", mcptt.Prearranged, mcptt.Chat}, info.SessionType)
	if !groupCall && r.Method != "MESSAGE" && r.Method != "PUBLISH" && (r.Method != "SUBSCRIBE" || event != mcptt.PresenceEvent) || sessionIn(r) != "" {
		return true, mcptt.NotAuthorisedByPeer.Refusal()
	}
	c := f.visitor(l, info.CallingUser, info.ClientID)
	if c == nil {
		return true, mcptt.Refuse(503, "too many users of %s are here", l.Domain)
	}
	return true, c.serve(r)
}

// terminate takes a far controlling function's request for one of our users.
func (f *Function) terminate(l *link.Link, r *dialog.Request, info mcptt.Info) error {
	direct := info.SessionType == mcptt.Private || info.SessionType == mcptt.AdHoc
	switch {
	case r.Method == "INVITE" && !mcptt.HasFocus(r.Content):
		return mcptt.NoFocus.Refusal()
	case r.Method == "INVITE" && f.documents.Protected:
		return mcptt.NotAuthorisedByPeer.Refusal()
	case direct && !l.Speaks(info.CallingUser):
		return link.NotItsOwn(info.CallingUser)
	case info.SessionType != mcptt.Private && !l.Speaks(info.Group()):
		return link.NotItsOwn(info.Group())
	case direct && (r.Method != "INVITE" || f.documents.Peer(l.Domain) == nil || f.documents.Peer(l.Domain).NoPrivate):
		return mcptt.NotAuthorisedByPeer.Refusal()
	}
	clients, err := f.addressed(r, info)
	if err != nil {
		return err
	}
	var devices []forward.Device
	for _, c := range clients {
		if devices = append(devices, c); r.Method == "MESSAGE" {
			info.ClientID = map[mcptt.Flag]string{mcptt.True: c.id}[info.AlertReceived]
			f.far.Notice(c, l, info, mcptt.PositionOf(r.Content))
		}
	}
	if r.Method == "INVITE" {
		return f.far.Invited(l, r, info, devices)
	}
	r.Respond(200, dialog.Content{})
	return nil
}

func (f *Function) addressed(r *dialog.Request, info mcptt.Info) (clients []*client, err error) {
	switch info.SessionType {
	case mcptt.Private:
		return f.devicesFor(info.RequestURI, info.CallingUser, info.Emergency == mcptt.True || mcptt.AnswerModeOf(r.Content) == mcptt.ForcedAnswer)
	case mcptt.AdHoc:
		return f.adHocDevices(info.RequestURI)
	}
	for _, c := range f.devicesOf(info.RequestURI) {
		if (info.ClientID == "" || info.ClientID == c.token) && (f.far.Wants(c, info.Group()) || f.far.Wants(c, info.CallingGroup) || info.AlertReceived == mcptt.True) {
			clients = append(clients, c)
		}
	}
	if clients == nil {
		return nil, mcptt.NotAffiliated.Refusal()
	}
	return clients, nil
}

func (f *Function) devicesOf(user string) []*client {
	if u := f.users[user]; u != nil {
		return u.clients
	}
	return nil
}

// Token implements forward.Device.
func (c *client) Token() string { return c.token }

// Reaffiliated implements forward.Device.
func (c *client) Reaffiliated() { c.user.notify(mcptt.PresenceEvent) }

// addressed names the device, in what goes to a visitor.
func (c *client) addressed(info mcptt.Info) mcptt.Info {
	if c.link != nil {
		info.ClientID = c.token
	}
	return info
}
