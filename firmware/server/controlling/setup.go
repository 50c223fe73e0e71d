package controlling

import (
	"cmp"
	"slices"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
)

const (
	defaultTNG1 = 3 * time.Second
	// gatherTime is how long a call that could start waits for the members who
	// have yet to answer. They would miss its first word, and the caller's client
	// keeps that word meanwhile.
	gatherTime = 300 * time.Millisecond
)

// setup is a call's state from the first INVITE to its answer.
type setup struct {
	asked       bool  // the first request has come
	origin      *seat // nil once it has left
	invited     []string
	required    []string // the affiliated required members
	unconfirmed bool
	lastRefusal *mcptt.Refusal
	tng1        loop.Timer
	gather      loop.Timer
	gathered    bool
	patience    loop.Timer // with the other groups of a temporary one
	report      []string   // for the caller: who had not answered when the call went ahead
}

func (c *call) originate(s *seat, r Request) {
	c.caller, c.setup.origin = c.callerBehind(s, r), s
	c.callerAlias = c.aliasOf(s)
	c.broadcast = r.Info.Broadcast == mcptt.True && !c.chat && c.private == nil
	c.indicate()
	c.connect(s, r.Offer)
	if c.log.Info("call started", "by", c.caller); !c.patch {
		c.function.config.Observer.CallStarted(c.parties())
	}
	c.keepTNG3()
	for _, client := range c.spare {
		user := client.User()
		if m := c.group.Member(user); user != c.caller && m != nil && m.Required {
			c.setup.required = append(c.setup.required, user)
		}
	}
	if len(c.setup.required) > 0 {
		c.after(&c.setup.tng1, cmp.Or(c.group.RequiredTimeout, defaultTNG1), func() {})
	}
	if len(c.setup.required) > 0 && s.isEdge() || c.is(mcptt.FirstToAnswer) {
		s.leg.Ringing()
	}
	c.inviteSpare()
	for client := range c.seats {
		c.setup.invited = append(c.setup.invited, client.User())
	}
	if c.inviteEdges(); c.documents.Neighbours(c.groupID) != nil {
		c.after(&c.setup.patience, patchTime, func() {})
	}
}

// keepTNG3 is 6.3.3.5: it stops for an emergency, and starts afresh after it.
func (c *call) keepTNG3() {
	if c.condition.Urgency == mcptt.Emergency {
		c.tng3.Stop()
	} else if c.group.MaxDuration > 0 && !c.tng3.Running() {
		c.after(&c.tng3, c.group.MaxDuration, func() { c.end("TNG3 has expired", c.expiry()) })
	}
}

// A tally is how the invitations stand. A user's devices count once.
type tally struct {
	answered map[string]bool
	pending  map[string]bool
}

func (c *call) tally() tally {
	t := tally{map[string]bool{}, map[string]bool{}}
	for client, s := range c.seats {
		if s.state == inviting {
			t.pending[client.User()] = true
		} else if s != c.setup.origin {
			t.answered[client.User()] = true
		}
	}
	return t
}

func (t tally) unanswered(users []string) []string {
	return slices.DeleteFunc(slices.Clone(users), func(user string) bool { return t.answered[user] })
}

// tryStart decides on the caller's INVITE: 6.3.3.3 and the end of 10.1.1.4.2.
func (c *call) tryStart() {
	switch t := c.tally(); {
	case !c.setup.asked: // its first request is still on the way
	case c.setup.origin == nil:
		c.end("the caller gave up", mcptt.Refuse(480, "the caller gave up"))
	case c.private != nil && len(t.answered) > 0:
		c.start(false)
	case c.private != nil && len(t.pending) == 0:
		c.end("the callee did not accept", forwardable(c.setup.lastRefusal))
	case c.private != nil, c.awaitsEdges():
	case c.patch:
		c.tryPatch(t)
	case c.chat || c.condition.Urgency != mcptt.Normal: // which wait for no rule of the group's
		if len(t.pending) == 0 || c.gathered() {
			c.start(false)
		}
	default:
		c.tryAcknowledged(t)
	}
}

// gathered starts the wait for the remaining answers, and reports its end.
func (c *call) gathered() bool {
	if !c.setup.gathered && !c.setup.gather.Running() {
		c.after(&c.setup.gather, gatherTime, func() { c.setup.gathered = true })
	}
	return c.setup.gathered
}

func (c *call) tryAcknowledged(t tally) {
	missing := t.unanswered(c.setup.required)
	refused := slices.ContainsFunc(missing, func(user string) bool { return !t.pending[user] })
	expired, allIn := !c.setup.tng1.Running(), len(t.pending) == 0
	enough := len(t.answered) >= max(1, c.group.MinToStart)
	switch abandon := len(missing) > 0 && !c.group.Proceed; {
	case abandon && refused:
		c.end("a required member refused", &mcptt.Refusal{Status: forwardable(c.setup.lastRefusal).Status, Warning: mcptt.AbandonedWithoutRequired})
	case abandon && expired && len(t.answered) >= c.group.MinToStart:
		c.end("a required member did not answer", mcptt.AbandonedWithoutRequired.Refusal())
	case allIn && !enough && len(t.answered) == 0:
		c.end("nobody answered", mcptt.Refuse(480, "no other member of the group could be reached"))
	case allIn && !enough:
		c.end("too few answered", mcptt.Refuse(480, "fewer members answered than the group needs to start"))
	case len(missing) > 0:
		if enough && (expired || allIn) {
			c.setup.report = slices.DeleteFunc(t.unanswered(c.setup.invited), func(user string) bool { return user == c.caller })
			c.start(false, mcptt.ProceededWithoutRequired)
		}
	case enough && (allIn || c.gathered()):
		c.start(false)
	case c.setup.unconfirmed && len(t.answered) == 0:
		c.start(true)
	}
}

// forwardable keeps the caller from taking a member's redirect or challenge as ours.
func forwardable(r *mcptt.Refusal) *mcptt.Refusal {
	if r == nil || r.Status < 400 || slices.Contains([]int{401, 407, 408, 422, 503}, r.Status) {
		return mcptt.Refuse(480, "the called user could not be reached")
	}
	return r
}

func (c *call) start(unconfirmed bool, warnings ...mcptt.Warning) {
	c.started = true
	c.setup.tng1.Stop()
	c.setup.gather.Stop()
	c.setup.patience.Stop()
	origin := c.setup.origin
	asks := origin.media.Options.ImplicitRequest && !c.duplex && c.caller != c.listener()
	c.openFloor(origin, asks, unconfirmed)
	terms := c.answer(origin)
	c.grantInAnswer(origin, asks, &terms)
	if terms.Warnings, terms.Unconfirmed = append(terms.Warnings, warnings...), unconfirmed; len(c.spare) > 0 {
		terms.Warnings = append(terms.Warnings, mcptt.TooManyParticipants)
	}
	origin.leg.Accept(terms)
}

// confirmed sends the INFO that follows warning 111 or 149, once the 200 is
// acknowledged.
func (c *call) confirmed(s *seat) {
	if c.claim(s); s.outcome.Partly {
		s.leg.Inform(s.outcome.Answer)
	}
	if s == c.setup.origin && len(c.setup.report) > 0 && c.hasRight(s, document.NonAcknowledgedUsers) {
		slices.Sort(c.setup.report)
		s.leg.Inform(mcptt.Info{NonAcknowledged: slices.Compact(c.setup.report)})
	}
}
