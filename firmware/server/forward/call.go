package forward

import (
	"cmp"
	"net/netip"
	"strings"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/emergency"
	"keyup/firmware/server/link"
)

// maxCalls bounds the sockets that other nodes' calls take here.
const maxCalls = 2000

// A call is one user's session with a far controlling function.
type call struct {
	function *Function
	link     *link.Link
	session  *dialog.Session
	path     *path
	seats    map[*seat]bool // an invitation rings on each of the user's devices
	info     mcptt.Info     // what the call is, for the client
	up, over bool

	local, far mcptt.Media // as we and the peer have described each other's end
	sdp        mcptt.Describer
	condition  emergency.Condition
}

func (f *Function) newCall(l *link.Link, info mcptt.Info) (*call, *mcptt.Refusal) {
	if f.closed || len(f.calls) >= maxCalls && info.Emergency != mcptt.True {
		return nil, mcptt.Refuse(500, "the node can take no more calls").With("Retry-After", "5")
	}
	p, refusal := f.newPath(controlling.NewSession())
	if refusal != nil {
		return nil, refusal
	}
	c := &call{function: f, link: l, path: p, seats: map[*seat]bool{}}
	c.info = mcptt.Info{
		SessionType: info.SessionType, RequestURI: info.RequestURI, CallingUser: info.CallingUser, CallingGroup: info.CallingGroup,
		AssociatedGroup: info.AssociatedGroup, Broadcast: info.Broadcast, Preconfigured: info.Preconfigured,
	}
	if f.calls == nil {
		f.calls = map[*call]bool{}
	}
	f.calls[c] = true
	return c, nil
}

func (c *call) addresses() (audio, control netip.AddrPort) {
	ip := c.function.Endpoint.Local(c.link.Flow).Addr()
	return netip.AddrPortFrom(ip, c.path.stream.Port()), netip.AddrPortFrom(ip, c.path.socket.Addr().Port())
}

func (c *call) describe(options mcptt.FloorOptions) dialog.Content {
	media := c.local
	media.Options = options
	c.local.Options = mcptt.FloorOptions{Queueing: options.Queueing, Priority: options.Priority, FloorSSRC: options.FloorSSRC}
	return dialog.Content{}.WithPart(dialog.SDP, c.sdp.Describe(media))
}

// terms are those of the peer's last offer or answer, in m.
func (c *call) terms(m *dialog.Message) controlling.Terms {
	terms := controlling.Terms{
		Session: c.path.parties.Session, AudioPort: c.path.stream.Port(), Inlet: controlling.Inlet{Speech: c.path.stream, Floor: func(datagram []byte, from netip.AddrPort, _ bool) { c.path.receive(datagram, from) }},
		Options: c.far.Options, Info: c.info, Condition: c.condition, Mode: mcptt.AnswerModeOf(m.Content), Warnings: mcptt.WarningsOf(m),
		Unconfirmed: unconfirmed(m),
	}
	if c.far.Floor.IsValid() {
		terms.FloorPort = c.path.socket.Addr().Port()
	}
	if info, _ := mcptt.OptionalInfoOf(m.Content); m.Status != 0 {
		terms.Answer = mcptt.Info{Emergency: info.Emergency, ImminentPeril: info.ImminentPeril, Alert: info.Alert}
	}
	return terms
}

func unconfirmed(m *dialog.Message) bool {
	return strings.EqualFold(dialog.ParseValue(m.Header("P-Answer-State")).Text, "Unconfirmed")
}

func (c *call) learn(m *dialog.Message) {
	info, _ := mcptt.OptionalInfoOf(m.Content)
	c.condition = c.condition.Told(info, mcptt.PositionOf(m.Content))
}

// Join is 10.1.1.3.1.1 and 10.1.2.3.1.1 towards the server at psi. It answers through the
// request's leg, unless that server redirects.
func (f *Function) Join(d Device, r controlling.Request, psi string, redirected func(psi string, to mcptt.Info)) controlling.Seat {
	s, l := &seat{function: f, device: d, leg: r.Leg, media: r.Offer, trunk: r.Trunk}, f.Links.To(psi)
	refusal := link.Lost(document.DomainOf(psi))
	if l != nil {
		s.call, refusal = f.newCall(l, mcptt.Info{SessionType: r.Info.SessionType, RequestURI: d.User(), CallingGroup: r.Info.RequestURI, Emergency: r.Info.Emergency})
	}
	if refusal != nil {
		r.Leg.Release(refusal)
		return s
	}
	c := s.call
	c.seats[s], c.local = true, mcptt.Media{Formats: mcptt.OfferedFormats()}
	if c.local.Audio, c.local.Floor = c.addresses(); !r.Offer.Floor.IsValid() {
		c.local.Floor = netip.AddrPort{}
	}
	r.Info.AssociatedGroup = cmp.Or(r.Info.AssociatedGroup, r.Info.RequestURI) // so that a regrouped group serves it, and does not send us round
	content, refusal := f.onward(d, r.Request, c.describe(r.Offer.Options))
	if refusal != nil {
		c.end(refusal)
		return s
	}
	f.guest(d, l.Domain)
	c.session = f.Endpoint.Invite(l.Outgoing(content), dialog.SessionEvents{Answered: s.accepted, Request: c.request, Ended: func(cause *dialog.Message) {
		to, _ := mcptt.OptionalInfoOf(cause.Content)
		if next := mcptt.Canonical(dialog.ParseValue(cause.Header("Contact")).Text); cause.Status == 302 && next != "" && to.RequestURI != "" {
			clear(c.seats)
			defer redirected(next, to)
		}
		c.lost(cause)
	}})
	return s
}

// Invited is 10.1.1.3.2 and 11.1.1.3.2 for a far controlling function. The first device
// to answer has the call.
func (f *Function) Invited(l *link.Link, r *dialog.Request, info mcptt.Info, devices []Device) error {
	offer, err := mcptt.MediaOf(r.Content)
	if err != nil {
		return err
	}
	c, refusal := f.newCall(l, info)
	if refusal != nil {
		return refusal
	}
	c.far, c.local = offer, offer.Answer(c.addresses())
	c.session = r.Session(dialog.Contact{User: "mcptt", Params: mcptt.ClientTags}, dialog.SessionEvents{Request: c.request, Ended: c.lost})
	c.learn(r.Message)
	for _, d := range devices {
		s := &seat{function: f, call: c, device: d}
		c.seats[s], s.leg = true, d.Invite(s, c.terms(r.Message))
	}
	return nil
}

// request takes news of an emergency, by re-INVITE or INFO.
func (c *call) request(r *dialog.Request) {
	info, _ := mcptt.OptionalInfoOf(r.Content)
	if r.Method == "INFO" {
		r.Respond(200, dialog.Content{})
	} else {
		r.Respond(200, c.describe(c.local.Options))
		c.learn(r.Message)
	}
	for s := range c.seats {
		if r.Method == "INFO" {
			s.leg.Inform(info)
		} else {
			s.leg.Update(c.condition)
		}
	}
}

func (c *call) lost(cause *dialog.Message) {
	if c.session = nil; c.up || cause.Status == 0 {
		c.end(nil)
	} else {
		c.end(passed(cause))
	}
}

func (c *call) end(refusal *mcptt.Refusal) {
	if c.over {
		return
	}
	c.over = true
	delete(c.function.calls, c)
	c.path.close()
	if c.session != nil {
		c.session.Reject(mcptt.Response(cmp.Or(refusal, &mcptt.Refusal{Status: 480})))
	}
	for s := range c.seats {
		s.leg.Release(refusal)
		s.remember()
	}
	if c.up && c.info.SessionType == mcptt.Private {
		c.function.Observer.CallEnded(c.parties(), "it was on "+c.link.Domain)
	}
}

func (c *call) parties() controlling.Parties {
	return controlling.Parties{Caller: c.info.CallingUser, Callee: c.info.RequestURI}
}
