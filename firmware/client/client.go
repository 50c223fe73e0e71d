// Package client is the MCPTT client: log-on, calls, emergencies, the floor and
// speech. The panel and `keyup talk` are both users of it, and it assumes nothing
// about the server beyond TS 24.379, to which clause numbers here refer.
package client

import (
	"cmp"
	"log/slog"
	"net/netip"
	"slices"
	"sync"

	"github.com/google/uuid"

	"keyup/firmware/dialog"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/media/protect"
	"keyup/media/udp"
)

// Config says who the client is.
type Config struct {
	Login
	Groups []string // names or URIs; the first is selected at the start
	// PreEstablish sets sessions up ahead of calls, if the server offers that.
	PreEstablish bool
	// Duplex takes private calls only without floor control; else only with.
	Duplex       bool
	ManualAnswer bool            // to private calls
	Position     *mcptt.Position // is reported, and goes with an alert
	Aliases      []string        // the functional aliases to activate
	// Ambient lets a user who has the right listen to what Overhear is given, with no sign of it.
	Ambient bool
	// Unattended is for a gateway that answers by itself. It runs no errands for other
	// users, and takes only the plain kind of private call.
	Unattended bool
	// Recording says that what Hear gives goes to a file, and so can wait for late speech.
	Recording bool
	// Tune, if set, takes the place of Hear, for a client inside the node that has
	// the speech by another way and so asks for none. It names the call and the user
	// to play with any key, or neither, on the client's goroutine, and must not block.
	Tune func(session, talker string, key *protect.Speech)
	// GroupKeysOnly keeps the client out of protected calls that are none of Groups'.
	GroupKeysOnly bool
	// Notify is called on the client's goroutine, and must not block.
	Notify func(Event)
	Log    *slog.Logger
}

// A Client may be used from any goroutine. Only Close blocks.
type Client struct {
	config   Config
	endpoint *dialog.Endpoint
	loop     *loop.Loop
	workers  sync.WaitGroup
	speaker  speaker

	// The loop's:
	link      *Link
	id        string // the MCPTT client ID
	online    bool
	lastFault string
	groups    []*party
	selected  *party
	private   *party // the other user of the private call, if there is one
	burst     *burst
	tuned     tuning
	sessions  []*bearer // pre-established
	reopen    loop.Timer
	forget    loop.Timer
	regroups  map[string]bool // of users, that this one is in
	keys      *keys
	groupKeys map[string]*speechKey
	published [2]string // the p-id of our own last affiliations, and that of the last that we were told of
	aliases   aliases
	locator   locator
}

// A party is whom calls are with: one of the user's groups, or another user.
type party struct {
	name        string
	private     *Calling           // nil for one of the user's groups
	meeting     string             // the session type, if it is a group all the same
	kind        string             // the session type, if it is a private call but not a plain one
	overheard   bool               // our user is listened to
	info        mcptt.Info         // whatever more the first request says
	outcome     func(success bool) // for the user who has asked for the call
	invited     []string
	prearranged bool // as far as is known
	affiliated  bool
	left        bool // at another user's request
	muted       bool
	reported    *Event     // Available or Unavailable, as last told
	key         *speechKey // unless it is one of the user's groups
	waited      bool       // for keys
	call        *call
	rejoin      loop.Timer
	condition
}

func (g *party) sessionType() string {
	switch {
	case g.meeting != "":
		return g.meeting
	case g.private != nil:
		return cmp.Or(g.kind, mcptt.Private)
	case g.prearranged:
		return mcptt.Prearranged
	}
	return mcptt.Chat
}

// Start starts a client, which logs on and stays so.
func Start(config Config) (*Client, error) {
	endpoint, err := Endpoint(config.Node, config.Log)
	if err != nil {
		return nil, err
	}
	c := &Client{config: config, endpoint: endpoint, loop: endpoint.Loop(), id: uuid.New().URN(), regroups: map[string]bool{}}
	c.keys, c.groupKeys = &keys{watched: map[string]bool{}}, map[string]*speechKey{}
	c.aliases.wanted = config.Aliases
	for i := range c.speaker.lanes {
		c.speaker.lanes[i].buffer.Patient = config.Recording
	}
	endpoint.Guard(guard{c})
	for _, name := range config.Groups {
		c.groups = append(c.groups, &party{name: name})
	}
	if len(c.groups) > 0 {
		c.selected = c.groups[0]
	}
	c.link = NewLink(endpoint, config.Login, c.id, LinkEvents{Up: c.loggedOn, Down: c.loggedOff, Request: c.request})
	c.link.Connect()
	return c, nil
}

// Endpoint opens an endpoint for talking to one server. For a server on this
// host it stays on loopback.
func Endpoint(server netip.AddrPort, log *slog.Logger) (*dialog.Endpoint, error) {
	ip := netip.IPv4Unspecified()
	if server.Addr().Is6() {
		ip = netip.IPv6Unspecified()
	}
	if server.Addr().IsLoopback() {
		ip = udp.Source(ip, server.Addr())
	}
	return dialog.Open(netip.AddrPortFrom(ip, 0), log)
}

// Close leaves all calls, logs off and waits for the client to stop. An emergency
// stands until it is cancelled, and so outlasts this.
func (c *Client) Close() {
	c.loop.Do(func() {
		c.config.Notify = func(Event) {}
		c.link.Pause()
		c.leaveAll("the client is stopping")
	})
	c.link.Close()
	c.workers.Wait()
}

// Select chooses the group to talk on, by its place in Config. All are heard.
func (c *Client) Select(index int) {
	c.loop.Post(func() {
		c.choose(c.groups[index])
		c.retune()
	})
}

// choose also goes back into a group that another user has taken this one out of.
func (c *Client) choose(g *party) {
	if c.selected = g; g.left {
		g.left = false
		c.publishGroups(nil)
	}
}

// Mute keeps a group off the speaker, unless somebody there is in danger.
func (c *Client) Mute(index int, muted bool) {
	c.loop.Post(func() {
		c.groups[index].muted = muted
		c.retune()
	})
}

// notify also tunes, since whatever bears on that is news to the user as well.
func (c *Client) notify(e Event) {
	c.retune()
	c.config.Notify(e)
}

func (c *Client) tell(g *party, e Event) {
	if e.Group, e.Private, e.AdHoc, e.Ambient = g.name, g.private != nil, g.meeting != "", g.kind == mcptt.Ambient; !g.hidden() {
		c.notify(e)
	}
}

func (c *Client) idOf(g *party) string { return mcptt.ID(g.name, c.link.Domain()) }

func (c *Client) idsOf(names ...string) (ids []string) {
	for _, name := range names {
		ids = append(ids, mcptt.ID(name, c.link.Domain()))
	}
	return ids
}

func (c *Client) nameOf(id string) string { return mcptt.Name(id, c.link.Domain()) }

// group returns the one with the ID, or nil.
func (c *Client) group(id string) *party {
	if at := slices.IndexFunc(c.groups, func(g *party) bool { return c.idOf(g) == id }); at >= 0 {
		return c.groups[at]
	}
	return nil
}

// groupIn is the one that a call is for: itself, or the constituent of a temporary group.
func (c *Client) groupIn(info mcptt.Info) *party {
	return cmp.Or(c.group(info.CallingGroup), c.group(info.AssociatedGroup))
}

func (c *Client) leaveAll(why string) {
	c.online = false
	c.locator.reset()
	clear(c.regroups)
	c.reopen.Stop()
	c.forget.Stop()
	for len(c.sessions) > 0 { // first, since that ends their calls with no REFER
		c.sessions[0].close()
	}
	c.endBurst(why)
	c.endPrivate(why)
	for _, g := range c.groups {
		if g.call != nil {
			g.call.close()
		}
		g.reported, g.left, g.outcome = nil, false, nil
		g.rejoin.Stop()
		g.suspend()
		c.publish(g)
	}
}

// request takes what the server starts.
func (c *Client) request(r *dialog.Request) {
	var err error
	switch r.Method {
	case "INVITE":
		err = c.invited(r)
	case "MESSAGE":
		err = c.message(r)
	default:
		err = &mcptt.Refusal{Status: 405}
	}
	if err != nil {
		r.Respond(mcptt.Response(err))
	}
}
