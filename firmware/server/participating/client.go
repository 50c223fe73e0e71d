package participating

import (
	"cmp"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/google/uuid"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/link"
	"keyup/firmware/server/registrar"
	"keyup/media/protect"
)

// A user is what the devices of one MCPTT ID share.
type user struct {
	id          string
	clients     []*client
	publishID   string                      // of the PUBLISH that last changed an affiliation
	watchers    map[*dialog.Notifier]string // to the event that each watches
	aliasing    aliasing
	owed        map[errand]bool // the responses that it may send
	redirection redirection
}

func (u *user) notify(event string) {
	for n, watched := range u.watchers {
		if watched == event {
			n.Changed()
		}
	}
}

// A client is one device that has logged on.
type client struct {
	function *Function
	binding  *registrar.Binding
	user     *user
	id       string     // the MCPTT client ID
	token    string     // the same between nodes, where it must not change
	link     *link.Link // of a visitor; else nil
	gone     bool
	floorKey atomic.Pointer[protect.Control]

	hasSettings  bool
	manualAnswer bool
	etags        map[string]string // of its publications, by event
	chosen       bool              // it has published its groups; until then the profile's count
	wanted       []string
	affiliated   []string                 // to groups of this node
	regroups     map[string]mcptt.Regroup // that it has been told of
	reporting    mcptt.Reporting          // likewise
	areas        []string                 // likewise: groups, and "" for any alert area

	legs          map[*leg]bool
	sessions      []*preEstablished
	subscriptions map[*dialog.Notifier]bool
	notices       []notice
	sending       bool // one of them
}

// User implements controlling.Client.
func (c *client) User() string { return c.user.id }

func (c *client) profile() *document.Profile { return c.function.documents.Profile(c.user.id) }

// userNamed returns the record of a user who has devices or watchers, or is about to.
func (f *Function) userNamed(id string) *user {
	if f.users[id] == nil {
		f.users[id] = &user{id: id, watchers: map[*dialog.Notifier]string{}, owed: map[errand]bool{}}
	}
	return f.users[id]
}

func (f *Function) tidy(u *user) {
	if len(u.clients) == 0 && len(u.watchers) == 0 && f.users[u.id] == u {
		delete(f.users, u.id)
	}
}

// LoggedOn implements registrar.Listener.
func (f *Function) LoggedOn(b *registrar.Binding) {
	if f.devices++; b.MCPTT {
		f.admit(b)
	}
}

// admit is service authorisation (7.3.2) with implicit affiliation (9.2.2.2.15).
func (f *Function) admit(b *registrar.Binding) {
	b.MCPTT = true
	c := f.newClient(b)
	c.reaffiliate()
	c.tellReporting()
	c.user.notify(mcptt.PresenceEvent)
}

func (f *Function) newClient(b *registrar.Binding) *client {
	c := &client{
		function: f, binding: b, user: f.userNamed(b.User), id: cmp.Or(strings.Trim(b.ClientID, "<>"), b.Contact), token: uuid.New().URN(),
		etags: map[string]string{}, legs: map[*leg]bool{}, subscriptions: map[*dialog.Notifier]bool{},
	}
	if b.Key != nil {
		c.floorKey.Store(b.Key.Floor)
	}
	f.clients[b], c.user.clients = c, append(c.user.clients, c)
	return c
}

// LoggedOff implements registrar.Listener.
func (f *Function) LoggedOff(b *registrar.Binding) {
	f.devices--
	f.phones.LoggedOff(b)
	if c := f.clients[b]; c != nil {
		c.leave()
	}
}

func (c *client) leave() {
	f := c.function
	f.far.LoggedOff(c)
	delete(f.clients, c.binding)
	c.gone, c.user.clients = true, slices.DeleteFunc(c.user.clients, func(other *client) bool { return other == c })
	c.reaffiliate()
	for l := range c.legs {
		l.end(mcptt.UnknownUser.Refusal())
	}
	for len(c.sessions) > 0 {
		c.sessions[0].close()
	}
	for n := range c.subscriptions {
		n.End("rejected")
	}
	c.user.notify(mcptt.PresenceEvent)
	if c.user.notify(mcptt.SettingsEvent); len(c.user.clients) == 0 {
		f.aliases.LoggedOff(c.user.id)
	}
	f.tidy(c.user)
}

// Keyed implements registrar.Listener. The client is let into the protected calls that are going on.
func (f *Function) Keyed(b *registrar.Binding) {
	if c := f.clients[b]; c != nil {
		c.floorKey.Store(b.Key.Floor)
		for _, id := range c.affiliated {
			if f.documents.Protects(f.documents.Groups[id]) {
				f.controlling.Affiliate(id, c)
			}
		}
	}
}

// FloorKey implements controlling.Client.
func (c *client) FloorKey() *protect.Control { return c.floorKey.Load() }
