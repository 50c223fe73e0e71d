// Package participating is the participating MCPTT function: it serves the
// clients that have logged on, keeps their settings and affiliations, and makes
// their SIP dialogs legs of the controlling function's calls. It runs on the
// endpoint's loop. Clause numbers refer to TS 24.379.
package participating

import (
	"log/slog"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/incident"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/alias"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/forward"
	"keyup/firmware/server/keys"
	"keyup/firmware/server/link"
	"keyup/firmware/server/location"
	"keyup/firmware/server/registrar"
)

// An EventServer takes a user's SUBSCRIBE for an event package of its own. It
// returns the subscription, which ends at log-off, or why there is none.
type EventServer func(r *dialog.Request, user string, ended func()) (*dialog.Notifier, error)

// A Retriever fetches a group's document from its upstream (6.3.5.2). It calls
// done, from any goroutine, once the document is in force or with why it is not.
type Retriever func(group string, done func(*mcptt.Refusal))

// An Authoriser asks the constituents of a temporary group on other nodes about a caller
// (6.3.3.1.13.x), and calls done with the answer for the INVITE.
type Authoriser func(temporary *document.Group, user, associated string, done func(*mcptt.Refusal))

// Config is what the function needs from its node.
type Config struct {
	Endpoint    *dialog.Endpoint
	Controlling *controlling.Function
	Trunk       controlling.Trunk
	Events      map[string]EventServer // by the name of the package
	Retrieve    Retriever
	Phones      Phones
	Links       *link.Links
	Far         *forward.Function
	Authorise   Authoriser
	Keys        *keys.Service
	Tokens      registrar.Tokens
	Aliases     *alias.Registry
	Places      *location.Tracker
	// Note adds to the incident log, and must not block.
	Note func(kind incident.Kind, from, to, text string)
	// Regroup takes a user's MESSAGE with a regroup body.
	Regroup func(r *dialog.Request, user string) error
	Log     *slog.Logger
}

// A Function is the endpoint's dialog.Handler.
type Function struct {
	endpoint    *dialog.Endpoint
	loop        *loop.Loop
	log         *slog.Logger
	registrar   *registrar.Registrar
	controlling *controlling.Function
	documents   *document.Set
	events      map[string]EventServer
	trunk       *trunk
	retrieve    Retriever
	phones      Phones
	links       *link.Links
	far         *forward.Function
	authorise   Authoriser
	keys        *keys.Service
	regroup     func(r *dialog.Request, user string) error
	aliases     *alias.Registry
	places      *location.Tracker
	note        func(kind incident.Kind, from, to, text string)

	reporting mcptt.Reporting // by the documents
	devices   int             // clients and desk phones
	clients   map[*registrar.Binding]*client
	users     map[string]*user
	visitors  map[*link.Link]map[visit]*client
	regroups  map[string]mcptt.Regroup // of our users, by peers
}

// New returns a function with no clients.
func New(c Config, documents *document.Set) *Function {
	f := &Function{
		endpoint: c.Endpoint, loop: c.Endpoint.Loop(), log: c.Log, controlling: c.Controlling, events: c.Events, retrieve: c.Retrieve,
		phones: c.Phones, trunk: newTrunk(c.Trunk), documents: documents, clients: map[*registrar.Binding]*client{}, users: map[string]*user{},
		keys: c.Keys, links: c.Links, far: c.Far, authorise: c.Authorise, regroup: c.Regroup, visitors: map[*link.Link]map[visit]*client{}, regroups: map[string]mcptt.Regroup{},
		aliases: c.Aliases, places: c.Places, note: c.Note, reporting: location.Reporting(documents),
	}
	f.registrar = registrar.New(f.loop, f, c.Tokens, c.Log)
	f.registrar.Update(documents)
	c.Endpoint.Guard(f.registrar)
	c.Endpoint.Limit(documents.Core)
	return f
}

// Update puts new documents in force. It may be called from any goroutine.
func (f *Function) Update(documents *document.Set) {
	f.loop.Post(func() {
		f.documents, f.reporting = documents, location.Reporting(documents)
		f.endpoint.Limit(documents.Core)
		f.aliases.Update(documents)
		f.places.Update(documents)
		f.controlling.Update(documents)
		f.registrar.Update(documents)
		f.reaffiliateAll()
	})
}

func (f *Function) reaffiliateAll() {
	for _, c := range f.clients {
		if c.profile() == nil { // a visitor whose node is no longer a peer
			c.logOff()
		} else if c.tellReporting(); c.reaffiliate() {
			c.user.notify(mcptt.PresenceEvent)
		}
	}
}

// Clients is how many devices are logged on.
func (f *Function) Clients() int { return f.devices }

// Users lists the node's own who have a client logged on. It may be called from any goroutine but the loop.
func (f *Function) Users() (ids []string) {
	f.loop.Do(func() {
		for id, u := range f.users {
			if len(u.clients) > 0 && u.clients[0].link == nil {
				ids = append(ids, id)
			}
		}
	})
	return ids
}

// FlowClosed implements dialog.Handler.
func (f *Function) FlowClosed(flow dialog.Flow) { f.registrar.FlowClosed(flow) }

// Review logs off the devices whose passes have ended. It may be called from any goroutine.
func (f *Function) Review() { f.loop.Post(f.registrar.Review) }

func (f *Function) psi() string { return mcptt.PSI(f.documents.Domain) }
