// Package client is the MCPTT client: log-on, group calls, the floor and speech.
// The panel and `keyup talk` are both users of it, and it assumes nothing about
// the server beyond TS 24.379, to which clause numbers here refer.
package client

import (
	"log/slog"
	"net/netip"
	"sync"

	"github.com/google/uuid"

	"keyup/firmware/dialog"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/media/udp"
)

// Config says who the client is.
type Config struct {
	Login
	Groups []string // names or URIs; the first is selected at the start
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
	groups    []*group
	selected  *group
	burst     *burst
}

// A group is one of the user's groups, and its call if there is one.
type group struct {
	name        string
	prearranged bool // as far as is known
	affiliated  bool
	reported    *Event // Available or Unavailable, as last told
	call        *call
	rejoin      loop.Timer
}

// Start starts a client, which logs on and stays so.
func Start(config Config) (*Client, error) {
	endpoint, err := Endpoint(config.Node, config.Log)
	if err != nil {
		return nil, err
	}
	c := &Client{config: config, endpoint: endpoint, loop: endpoint.Loop(), id: uuid.New().URN()}
	for _, name := range config.Groups {
		c.groups = append(c.groups, &group{name: name})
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

// Close leaves all calls, logs off and waits for the client to stop.
func (c *Client) Close() {
	c.loop.Do(func() {
		c.config.Notify = func(Event) {}
		c.leaveAll("the client is stopping")
	})
	c.link.Close()
	c.workers.Wait()
}

// Select chooses the group to talk on and listen to, by its place in Config.
func (c *Client) Select(index int) { c.loop.Post(func() { c.selected = c.groups[index] }) }

func (c *Client) notify(e Event) { c.config.Notify(e) }

func (c *Client) groupID(g *group) string { return mcptt.ID(g.name, c.link.Domain()) }

func (c *Client) leaveAll(why string) {
	c.online = false
	c.endBurst(why)
	for _, g := range c.groups {
		g.reported = nil
		g.rejoin.Stop()
		if g.call != nil {
			g.call.close()
		}
	}
}
