package controlling

import (
	"maps"
	"net/url"
	"slices"
	"strings"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/emergency"
	"keyup/media/floor"
	"keyup/media/protect"
)

// A temporary group of groups is a star. Each constituent keeps its own call, which
// is one leg of the temporary group's for as long as it can be. So a lost link only
// takes a leg away, and no member's leg is ever moved.

// A Network carries what passes between a temporary group and a constituent, on one
// node or two. own is the group here. Its methods must not block.
type Network interface {
	Invite(own, far string, seat BranchSeat, invitation Terms) Branch
	// Tell keeps the order. A notice about no user ends a retelling.
	Tell(own, far string, n Notice)
	FloorKey(far string) *protect.Control
}

// A Branch is the leg between the two. On it, Ringing says that the call is waiting
// for required members, and a release without a refusal that the whole call is over.
type Branch interface {
	Leg
	// Claim tells who was talking when the calls were merged.
	Claim(request *floor.Message)
}

// A BranchSeat is its seat.
type BranchSeat interface {
	Seat
	// Expect says, ahead of Answered, that a claim will follow.
	Expect()
	Claimed(request floor.Message)
}

// An edge is the other group, as a client of this one.
type edge struct {
	network  Network
	own, far string
}

func (e edge) User() string               { return e.far }
func (e edge) Tell(n Notice)              { e.network.Tell(e.own, e.far, n) }
func (e edge) FloorKey() *protect.Control { return e.network.FloorKey(e.far) }
func (e edge) Invite(s Seat, terms Terms) Leg {
	return e.network.Invite(e.own, e.far, s.(BranchSeat), terms)
}

// Expect implements BranchSeat.
func (s *seat) Expect() { s.post(func(*call) { s.expected = true }) }

// Claimed implements BranchSeat.
func (s *seat) Claimed(request floor.Message) {
	s.post(func(c *call) {
		s.expected = false
		c.receive(received{s, request})
	})
}

// Reach says whether a peer's groups can be reached.
func (f *Function) Reach(domain string, reached bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if delete(f.reached, domain); reached {
		f.reached[domain] = true
	}
	f.reviewEdges()
}

// JoinFrom is Join for the other group's call.
func (f *Function) JoinFrom(own, far string, r Request, leg Branch) BranchSeat {
	r.Client, r.Leg = edge{f.config.Network, own, far}, leg
	s := &seat{client: r.Client, leg: leg}
	f.submit(s, r)
	return s
}

// The methods from here on are called with f.mu held.

// reviewEdges draws the consequences of new documents, or of a link's change.
func (f *Function) reviewEdges() {
	old := f.edges
	f.edges = map[edge]*retelling{}
	var fresh []edge
	for id := range f.documents.Groups {
		for _, far := range f.documents.Neighbours(id) {
			e := edge{f.config.Network, id, far}
			if !f.reached[document.DomainOf(far)] && !slices.Contains(f.documents.Neighbours(far), id) {
				continue
			}
			if f.edges[e] = old[e]; old[e] == nil {
				fresh = append(fresh, e)
				f.edges[e] = f.doubt(e)
			}
		}
	}
	for e := range old {
		if c := f.calls[e.own]; c != nil && f.edges[e] == nil {
			c.post(func() { c.expel(e, mcptt.Refuse(480, "the groups are apart")) })
		}
	}
	f.returnBorrowed()
	for _, e := range fresh {
		f.retell(e)
		f.wake(e)
	}
}

func (f *Function) edgesOf(group string) []edge {
	return slices.DeleteFunc(slices.Collect(maps.Keys(f.edges)), func(e edge) bool { return e.own != group })
}

// wake brings the other group into this one's call.
func (f *Function) wake(e edge) {
	if c := f.calls[e.own]; c != nil {
		c.post(func() { c.inviteEdge(e) })
	}
}

// admitEdge is the start of 10.1.1.5.2, and 10.1.1.4.2 for a constituent group.
func (f *Function) admitEdge(e edge, r Request) (c *call, o emergency.Outcome, refusal *mcptt.Refusal) {
	group, c := f.documents.Groups[e.own], f.calls[e.own]
	switch o.Condition = f.condition(e.own); {
	case f.edges[e] == nil:
		refusal = mcptt.FocusAssigned.Refusal()
	case group.Disabled:
		refusal = mcptt.GroupDisabled.Refusal()
	case r.Offer.Secure != f.documents.Protects(group):
		refusal = mcptt.Refuse(488, "only one of the groups is protected")
	case c != nil:
	case !group.Temporary && (len(f.affiliated[e.own]) == 0 || !group.Prearranged && o.Urgency == mcptt.Normal):
		refusal = mcptt.Refuse(480, "no member of the group is there")
	default:
		c, refusal = f.newCall(group, r, o.Urgency)
	}
	return c, o, refusal
}

// vouched is the name that a user goes by on a peer's word. A peer speaks only for its
// own users, so anybody else is marked as the peer's, and is never taken for the real one.
func vouched(user, peer string) string {
	if document.DomainOf(user) == peer {
		return user
	}
	return "sip:" + url.QueryEscape(user) + "@" + peer
}

// Unvouched undoes that.
func Unvouched(user string) string {
	for {
		inner, err := url.QueryUnescape(dialog.UserOf(user))
		if err != nil || inner == dialog.UserOf(user) || !strings.Contains(inner, ":") {
			return user
		}
		user = inner
	}
}
