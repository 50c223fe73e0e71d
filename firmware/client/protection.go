package client

import (
	"bytes"
	"errors"
	"net/url"
	"slices"
	"strings"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/media/jitter"
	"keyup/media/mikey"
	"keyup/media/protect"
)

const (
	// maxWatched is for one subscription.
	maxWatched = 100
	// maxHeld is the speech that is kept because it has overtaken its key: all that could be played.
	maxHeld = jitter.MaxFrames
)

// A speechKey is a group's, which outlasts a log-on so that no speech can be played to us
// twice; or a private call's.
type speechKey struct {
	speech    *protect.Speech // nil while a private call's is being made
	protected bool
	message   []byte // the latest I_MESSAGE; nil while the server is making it
	opening   bool
	opened    []byte // the message that speech has the key of
}

func (k *speechKey) usable() bool { return k.speech != nil && k.speech.Keyed() }

// current is false while a new key is on its way: somebody may have been removed.
func (k *speechKey) current() bool { return k.message != nil && bytes.Equal(k.message, k.opened) }

func (c *Client) groupKey(id string) *speechKey {
	if c.groupKeys[id] == nil {
		c.groupKeys[id] = &speechKey{speech: protect.ForGroup(c.link.User())}
	}
	return c.groupKeys[id]
}

// keyOf is nil for a party whose calls are not protected.
func (c *Client) keyOf(g *party) *speechKey {
	if k := c.groupKeys[c.idOf(g)]; g.key == nil && !mcptt.IsPrivate(g.sessionType()) && k != nil && k.protected {
		return k
	}
	return g.key
}

// awaitsKeys reports that no call can be made yet. keysChanged then tries again.
func (c *Client) awaitsKeys(g *party) bool {
	k := c.keyOf(g)
	if g.kind == mcptt.FirstToAnswer { // whose key comes with the answer
		k = nil
	}
	if g.waited = (k != nil || c.link.Protected()) && !c.keys.shared || k != nil && !k.usable(); g.waited && k != nil && k.speech == nil {
		c.makePrivateKey(g)
	}
	return g.waited
}

// watchKeys subscribes to groups' key transport documents, and to the service configuration, for
// which any server has a root to name. A server that refuses has no keys.
func (c *Client) watchKeys(groups ...string) {
	paths := []string{mcptt.ServicePath}
	for _, id := range groups {
		if !c.keys.watched[id] {
			paths, c.keys.watched[id] = append(paths, mcptt.KeyPath+url.PathEscape(id)+mcptt.KeyNode), true
		}
	}
	if len(paths) == 1 && c.keys.root != "" {
		return
	}
	for some := range slices.Chunk(paths, maxWatched) {
		content := mcptt.FromClient().With("Event", mcptt.DiffEvent).With("Accept", mcptt.DiffType).WithPart(mcptt.ListType, mcptt.MarshalList(some...))
		c.endpoint.Subscribe(c.link.Outgoing(content), c.link.Current(c.keysNotified), func(*dialog.Message) {})
	}
}

// borrow makes a call that is no group's own use a group's key.
func (c *Client) borrow(g *party, group string) {
	if g.key = c.groupKey(group); g.call != nil {
		g.call.key = g.key
	}
	g.key.protected = true
	c.watchKeys(group)
}

func (c *Client) keysNotified(m *dialog.Message) {
	diff, err := mcptt.ParseDiff(m.Part(mcptt.DiffType))
	if err != nil {
		return
	}
	c.keys.root = diff.Root
	for _, news := range diff.Keys {
		name, _, _ := strings.Cut(strings.TrimPrefix(news.Selector, mcptt.KeyPath), "/")
		if id, _ := url.PathUnescape(name); c.keys.watched[id] {
			k := c.groupKey(id)
			k.protected, k.message = news.Exists, news.Message
		}
	}
	c.pursueKeys()
	c.keysChanged()
}

func (c *Client) openGroupKey(id string, k *speechKey) {
	if k.message == nil || k.opening || k.current() {
		return
	}
	identity, message, psi := c.keys.identity, k.message, mcptt.PSI(c.link.Domain())
	k.opening = true
	c.work(func() func() {
		key, err := identity.Open(message, psi, mikey.GMK)
		return func() {
			if k.opening, k.opened = false, message; err == nil {
				k.speech.Add(key)
			} else if g := c.group(id); g != nil {
				c.report(g, "its key cannot be opened: "+err.Error())
			}
			c.pursueKeys()
			c.keysChanged()
		}
	})
}

// forgetKeys is for the end of a log-on. The next is told which groups are protected.
func (c *Client) forgetKeys() {
	c.keys.retry.Stop()
	c.keys = &keys{watched: map[string]bool{}}
	for _, k := range c.groupKeys {
		k.protected, k.opening, k.message = false, false, nil
	}
}

// sealKey and openKey are the two ends of TS 33.180 7.2.2. They are slow.
func sealKey(identity *mikey.Identity, to string, caller bool) speechKey {
	pck := mikey.NewKey(mikey.PCK)
	message := identity.Seal(pck, to)
	return speechKey{speech: protect.ForPrivate(pck, caller), protected: true, message: message, opened: message}
}

func openKey(identity *mikey.Identity, message []byte, from string, caller bool) (speechKey, error) {
	pck, err := identity.Open(message, from, mikey.PCK)
	if err != nil {
		return speechKey{}, mcptt.MIKEYFailed.Refusal()
	}
	return speechKey{speech: protect.ForPrivate(pck, caller), protected: true, message: message, opened: message}, nil
}

func (c *Client) makePrivateKey(g *party) {
	k, identity, callee := g.key, c.keys.identity, c.idOf(g)
	if k.opening || identity == nil {
		return
	}
	k.opening = true
	c.work(func() func() {
		made := sealKey(identity, callee, true)
		return func() {
			*k = made
			c.keysChanged()
		}
	})
}

// openAnswerKey is for the caller of a first-to-answer call.
func (c *Client) openAnswerKey(g *party, message []byte) {
	k, identity, callee := g.key, c.keys.identity, c.idOf(g)
	c.work(func() func() {
		opened, err := openKey(identity, message, callee, true)
		return func() {
			if err == nil {
				*k = opened
				c.keysChanged()
			} else if c.private == g && g.call != nil {
				g.call.bearer.session.EndWith(mcptt.Released(mcptt.KeyFailed).Extra)
				c.endPrivate(err.Error())
			}
		}
	})
}

// calleeKey opens the caller's, or makes one for a first-to-answer call. then is not called once
// the caller has given up.
func (c *Client) calleeKey(r *dialog.Request, info mcptt.Info, message []byte, then func(*speechKey) error) error {
	identity := c.keys.identity
	if identity == nil {
		return mcptt.MIKEYFailed.Refusal()
	}
	c.work(func() func() {
		var key speechKey
		var err error
		if info.SessionType == mcptt.FirstToAnswer {
			key = sealKey(identity, info.CallingUser, false)
		} else {
			key, err = openKey(identity, message, info.CallingUser, false)
		}
		return func() {
			if err == nil && !r.Answered() {
				err = then(&key)
			}
			if err != nil {
				r.Respond(mcptt.Response(err))
			}
		}
	})
	return nil
}

// protection is the call's key, or nil. A call that has had one never goes on without.
func (k *call) protection() *speechKey {
	if k.key == nil {
		k.key = k.client.keyOf(k.party)
	}
	return k.key
}

// expectKey is for a group's call that shows itself to be protected before we are told.
func (k *call) expectKey() {
	if c, g := k.client, k.party; k.protection() == nil && !mcptt.IsPrivate(g.sessionType()) && g.meeting != mcptt.AdHoc {
		k.key = c.groupKey(c.idOf(g))
		c.watchKeys(c.idOf(g))
	}
}

// open returns nil for a packet that is not to be played, or not yet.
func (k *call) open(packet []byte) []byte {
	if k.protection() == nil {
		return packet
	}
	plain, err := []byte(nil), protect.ErrNoKey
	if k.key.speech != nil {
		plain, err = k.key.speech.Open(packet)
	}
	if errors.Is(err, protect.ErrNoKey) {
		k.held = append(k.held[max(0, len(k.held)+1-maxHeld):], bytes.Clone(packet))
	}
	return plain
}

func (k *call) hearHeld() {
	held := k.held
	k.held = nil
	for _, packet := range held {
		k.hear(packet)
	}
}

// awaitsKey holds a burst back for a new key. An emergency takes the old one meanwhile.
func (k *call) awaitsKey(b *burst) bool {
	key := k.protection()
	return key != nil && (!key.usable() || b.sent == 0 && !key.current() && max(k.party.urgency, k.party.wish) == mcptt.Normal)
}
