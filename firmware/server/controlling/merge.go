package controlling

import (
	"slices"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/media/floor"
)

// This is a call's side of a temporary group: as the controlling function of the
// temporary group itself (10.1.1.4.2), or as a constituent's non-controlling one (10.1.1.5).

const (
	// patchTime is how long a new call waits for the other groups, who would else miss its
	// first words. requiredTime takes its place for one that is waiting for required members.
	patchTime, requiredTime = 1500 * time.Millisecond, 5 * time.Second
	remergeTime             = time.Second
)

// asCalled makes the constituents the members of a temporary group.
func asCalled(g *document.Group) *document.Group {
	if g == nil || !g.IsPatch() {
		return g
	}
	settings := g.GroupSettings
	settings.Members, settings.MaxParticipants = nil, 0
	for _, id := range g.Constituents {
		settings.Members = append(settings.Members, document.Member{ID: id})
	}
	called := document.Meeting(settings)
	called.Regrouping = g.Regrouping
	return called
}

func (s *seat) isEdge() bool {
	_, is := s.client.(edge)
	return is
}

// members counts the seats of this group's own.
func (c *call) members() int {
	for _, far := range c.documents.Neighbours(c.groupID) {
		if !c.patch && c.seats[edge{c.function.config.Network, c.groupID, far}] != nil {
			return len(c.seats) - 1
		}
	}
	return len(c.seats)
}

// inviteEdges is 10.1.1.4.1.2 downwards, and 6.3.4.1.x upwards.
func (c *call) inviteEdges() {
	if c.documents.Neighbours(c.groupID) == nil {
		return
	}
	c.function.mu.Lock()
	edges := c.function.edgesOf(c.groupID)
	c.function.mu.Unlock()
	for _, e := range edges {
		c.inviteEdge(e)
	}
}

func (c *call) inviteEdge(e edge) {
	if c.caller != "" && c.seats[e] == nil && (!c.protected || e.FloorKey() != nil) {
		c.invite(e)
	}
}

// awaitsEdges holds back no emergency.
func (c *call) awaitsEdges() bool {
	for _, s := range c.seats {
		if s.isEdge() && (s.state == inviting || s.expected) {
			return c.setup.patience.Running() && c.condition.Urgency != mcptt.Emergency
		}
	}
	return false
}

// requireEdge takes a 183 with <required>, and passes it on to a caller that is a group.
func (c *call) requireEdge() {
	if origin := c.setup.origin; !c.started && origin != nil {
		if c.after(&c.setup.patience, requiredTime, func() {}); origin.isEdge() {
			origin.leg.Ringing()
		}
	}
}

func (c *call) tryPatch(t tally) {
	switch {
	case len(t.answered) > 0:
		c.start(false)
	case len(t.pending) == 0:
		c.end("nobody answered", mcptt.Refuse(480, "no other group could be reached"))
	}
}

// merge makes the call part of the temporary group's.
func (c *call) merge(s *seat) {
	c.above = s
	c.indicate()
	c.floor.Merge(time.Now(), &s.participant)
	c.log.Info("merged", "with", s.client.User())
}

func (c *call) claim(s *seat) {
	if request := c.floor.Claim(); request != nil && s == c.above {
		s.leg.(Branch).Claim(request)
	}
}

// branchEnded is 10.1.1.5.2.4, once the floor is ours again.
func (c *call) branchEnded(refusal *mcptt.Refusal) {
	switch {
	case refusal == nil && c.started && !c.chat && c.floor.Talker() == nil && c.condition.Urgency != mcptt.Emergency:
		c.end("the temporary group's call is over", nil)
	case refusal != nil && (refusal.Status == 408 || refusal.Status >= 500):
		c.after(&c.remerge, remergeTime, c.inviteEdges)
	}
}

// checkAbove splits sooner than the link would: somebody here is waiting for the floor.
func (c *call) checkAbove() {
	if c.floor.Lost() {
		silent := mcptt.Refuse(408, "the temporary group's floor control does not answer")
		c.remove(c.above, silent)
		c.branchEnded(silent)
	}
}

// fromConstituent readies a message for floor control. While the floor is not open, it
// shows the constituent that we are there.
func (c *call) fromConstituent(r *received) {
	if far := r.seat.client.User(); c.documents.Groups[far] == nil && r.message.Has(floor.FieldUserID) {
		if r.message.UserID = vouched(r.message.UserID, document.DomainOf(far)); document.DomainOf(r.message.Alias) != document.DomainOf(far) {
			r.message.Alias = ""
		}
	}
	if r.message.UserID == "" {
		r.message.UserID = r.seat.client.User()
	}
	if !c.started {
		c.sendFloor(r.seat, floor.Message{Type: floor.Ack, Fields: floor.FieldSource | floor.FieldAcked, Source: floor.SourceControlling, Acked: r.message.Type})
	}
}

// callerBehind is whom another group's invitation names: a user, or the user's group.
func (c *call) callerBehind(s *seat, r Request) string {
	switch named := r.Info.CallingUser; {
	case !s.isEdge() || named == "":
		return s.client.User()
	case slices.Contains(c.group.Constituents, named):
		return named
	default:
		return vouched(named, document.DomainOf(s.client.User()))
	}
}
