// Package phone lets an ordinary SIP phone dial a group. Each call is a gateway
// station, worked by the phone's keys. Its dialog belongs to the endpoint's loop,
// and its sound to a loop of its own, so that a phone delays nobody else.
package phone

import (
	"log/slog"
	"sync"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/gateway"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/registrar"
)

// An Exchange holds the calls of all phones. It implements participating.Phones.
type Exchange struct {
	endpoint *dialog.Endpoint
	gateway  *gateway.Gateway
	log      *slog.Logger
	closing  sync.WaitGroup // lines

	// The endpoint's loop's:
	calls  map[*call]bool
	closed bool
}

// New returns an exchange that already follows the gateway's library.
func New(endpoint *dialog.Endpoint, g *gateway.Gateway, log *slog.Logger) *Exchange {
	x := &Exchange{endpoint: endpoint, gateway: g, log: log, calls: map[*call]bool{}}
	g.Library.Watch(func(*document.Set) { endpoint.Loop().Post(x.review) })
	return x
}

func stopping() *mcptt.Refusal { return mcptt.Refuse(503, "the node is stopping") }

// Dial takes charge of an INVITE, or returns why not.
func (x *Exchange) Dial(r *dialog.Request, from *registrar.Binding) error {
	set := x.gateway.Library.Current()
	group := dialled(set, r.URI)
	switch {
	case x.closed:
		return stopping()
	case group == nil:
		return mcptt.Refuse(404, "no group has the number or ID %.40s", dialog.UserOf(r.URI))
	}
	if refusal := barred(set, group, from.User); refusal != nil {
		return refusal
	}
	c := &call{exchange: x, from: from, group: group.ID, log: x.log.With("phone", from.User, "group", group.ID)}
	return c.start(r)
}

// dialled ignores the host after a name or number, since a phone puts there whatever
// it calls the node. Only XCAP can give two groups one number; the first ID has it.
func dialled(set *document.Set, uri string) (found *document.Group) {
	name := dialog.UserOf(uri)
	for _, g := range set.Groups {
		if name != "" && g.Dial == name && (found == nil || g.ID < found.ID) {
			found = g
		}
	}
	for _, id := range []string{mcptt.Canonical(uri), mcptt.ID(name, set.Domain)} {
		if found == nil {
			found = set.Groups[id]
		}
	}
	return found
}

func barred(set *document.Set, g *document.Group, user string) *mcptt.Refusal {
	switch {
	case g == nil:
		return mcptt.NoGroupDocument.Refusal()
	case g.Member(user) == nil:
		return mcptt.NotAMember.Refusal()
	case g.Disabled:
		return mcptt.GroupDisabled.Refusal()
	case !set.Opens(g, document.DeskPhones):
		return mcptt.NotAllowedBy("local policy: the group is protected, and desk phones are none of its gateways")
	}
	return nil
}

// review applies new documents. A user who is gone is the registrar's to log off.
func (x *Exchange) review() {
	set := x.gateway.Library.Current()
	for c := range x.calls {
		if refusal := barred(set, set.Groups[c.group], c.from.User); refusal != nil {
			c.end(refusal)
		}
	}
}

// LoggedOff ends a device's calls.
func (x *Exchange) LoggedOff(b *registrar.Binding) {
	for c := range x.calls {
		if c.from == b {
			c.end(mcptt.Refuse(403, "the phone is no longer registered"))
		}
	}
}

// Close hangs up on everybody. It must not be called on the endpoint's loop.
func (x *Exchange) Close() {
	x.endpoint.Loop().Do(func() {
		x.closed = true
		for c := range x.calls {
			c.end(stopping())
		}
	})
	x.closing.Wait()
}
