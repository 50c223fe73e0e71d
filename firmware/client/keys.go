package client

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/firmware/xmlsec"
	"keyup/media/mikey"
	"keyup/media/protect"
)

// The client watches its groups' keys from its log-on. Only once something is protected does
// it fetch its identity from the key server, and send the server a CSK (TS 33.180 5.3, 5.4).

const (
	// keysTime allows for a node that has a crowd to serve.
	keysTime  = time.Minute
	rekeyTime = 2 * time.Second
)

// keys are those of one log-on.
type keys struct {
	root     string // XCAP's, whose host has the key server
	started  bool
	identity *mikey.Identity
	floor    *protect.Control
	xml      *xmlsec.Key
	shared   bool // the server has the CSK
	watched  map[string]bool
	retry    loop.Timer
}

// work runs a slow sum off the loop, and then what it has returned, if the log-on has lasted.
func (c *Client) work(sum func() (then func())) {
	k := c.keys
	c.workers.Go(func() {
		run := func() {
			if c.link.life.Err() == nil {
				then := sum()
				c.loop.Post(func() {
					if c.keys == k {
						then()
					}
				})
			}
		}
		if c.config.Work == nil {
			run()
		} else {
			c.config.Work(run)
		}
	})
}

// pursueKeys takes the next step towards all keys that are needed.
func (c *Client) pursueKeys() {
	k, needed := c.keys, c.link.Protected()
	for id, g := range c.groupKeys {
		if needed = needed || g.protected; k.identity != nil {
			c.openGroupKey(id, g)
		}
	}
	if !needed || k.started || k.root == "" {
		return
	}
	k.started = true
	root, domain := k.root, c.link.Domain()
	c.workers.Go(func() {
		identity, err := c.fetchIdentity(root, domain)
		c.loop.Post(func() {
			switch {
			case c.keys != k:
			case err != nil:
				c.keysFailed(fmt.Sprint("the key server fails: ", err))
			default:
				c.shareKey(identity)
			}
		})
	})
}

// fetchIdentity goes by TLS, whatever XCAP does.
func (c *Client) fetchIdentity(root, domain string) (*mikey.Identity, error) {
	ctx, stop := context.WithTimeout(c.link.life, keysTime)
	defer stop()
	at, err := url.Parse(root)
	var bodies [2][]byte
	for i, verb := range []string{"/init", "/keyprov"} {
		if err == nil {
			bodies[i], err = c.config.Fetch(ctx, http.MethodPost, "https://"+at.Host+mcptt.KMSPath+verb, domain)
		}
	}
	if err != nil {
		return nil, err
	}
	return mcptt.ParseIdentity(bodies[0], bodies[1])
}

// shareKey sends a CSK with the service settings (7.2.3). What is sealed under it may
// overtake the answer.
func (c *Client) shareKey(identity *mikey.Identity) {
	k, csk, psi := c.keys, mikey.NewKey(mikey.CSK), mcptt.PSI(c.link.Domain())
	c.work(func() func() {
		message := identity.Seal(csk, psi)
		return func() {
			k.identity, k.floor, k.xml = identity, protect.NewControl(csk, csk), xmlsec.NewKey(csk, c.link.User())
			c.endpoint.Send("PUBLISH", c.link.Outgoing(c.settings().WithPart(mcptt.KeyType, message)), c.link.Current(func(m *dialog.Message) {
				if k.shared = m.OK(); k.shared {
					c.keysChanged()
				} else {
					c.keysFailed(fmt.Sprint("the node refuses our key: ", mcptt.RefusalOf(m)))
				}
			}))
			c.pursueKeys()
		}
	})
}

func (c *Client) keysFailed(why string) {
	for _, g := range c.groups {
		if c.awaitsKeys(g) {
			c.report(g, why)
		}
	}
	if g := c.private; g != nil && c.awaitsKeys(g) {
		c.endPrivate(why)
	}
	c.keys.retry.Start(c.loop, rekeyTime, func() {
		c.keys.started = false
		c.pursueKeys()
	})
}

// keysChanged goes on with whatever has waited for one.
func (c *Client) keysChanged() {
	for _, g := range c.groups {
		if !g.waited || c.awaitsKeys(g) {
			continue
		}
		if c.listenTo(g); g.prearranged || g.call != nil && g.call.up {
			c.report(g, "")
		}
	}
	if g := c.private; g != nil && g.waited && g.call == nil {
		c.again(g)
	}
	for _, g := range append([]*party{c.private}, c.groups...) {
		if g != nil && g.call != nil {
			g.call.hearHeld()
		}
	}
	if c.burst != nil {
		c.transmit(c.burst)
	}
}

// A guard is the client as its endpoint's dialog.Guard.
type guard struct{ *Client }

func (g guard) Seal(_ dialog.Flow, _ string, c dialog.Content) dialog.Content {
	if !g.keys.shared {
		return c
	}
	return g.keys.xml.Seal(c)
}

func (g guard) OpenRequest(r *dialog.Request) bool {
	var err error
	if r.Content, err = g.keys.xml.Open(r.Content); err != nil {
		r.Respond(mcptt.Response(err))
	}
	return err == nil
}

func (g guard) OpenResponse(_ dialog.Flow, _ string, c dialog.Content) dialog.Content {
	return xmlsec.Believed(g.keys.xml.Open(c))
}
