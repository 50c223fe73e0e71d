package controlling

import (
	"cmp"
	"crypto/rand"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/emergency"
	"keyup/media/floor"
	"keyup/media/udp"
)

// SessionPrefix starts every session identity, and no ID in a plan.
const SessionPrefix = "call="

// ringTime is how long an invited client may take to answer.
const ringTime = 30 * time.Second

// A call is one group's session. But for its first fields, it belongs to its loop.
type call struct {
	function  *Function
	loop      *loop.Loop
	log       *slog.Logger
	groupID   string
	session   string
	private   *Private        // nil for a group call
	adHoc     *document.Group // nil unless it is an ad hoc call
	patch     bool            // it is a temporary group's, and its participants are groups
	duplex    bool            // a private call without floor control
	chat      bool
	protected bool
	evicted   bool // under the function's lock
	shown     atomic.Pointer[Floor]

	condition     emergency.Condition
	documents     *document.Set
	group         *document.Group
	seats         map[Client]*seat
	spare         []Client // affiliated, but not invited for want of room
	caller        string
	callerAlias   string
	callee        string // of a private call, once there is just one
	pck           []byte // its I_MESSAGE
	broadcast     bool
	setup         setup
	started       bool
	ended         bool
	moved         bool   // somebody has come or gone since the watchers were told
	lender        string // the preconfigured group of an ad hoc call
	above         *seat  // the temporary group's, while the call is merged with that one
	tng3, remerge loop.Timer
	plane
}

// NewSession returns a session identity that no other call has.
func NewSession() string { return SessionPrefix + strings.ToLower(rand.Text()) }

// newCall is called with f.mu held.
func (f *Function) newCall(group *document.Group, r Request, urgency mcptt.Urgency) (*call, *mcptt.Refusal) {
	full := len(f.calls) >= f.config.MaxCalls
	if f.closed || full && urgency != mcptt.Emergency {
		return nil, overloaded("the node can take no more calls")
	}
	if full {
		f.makeRoom()
	}
	c := &call{
		function: f, log: f.config.Log.With("group", group.ID), groupID: group.ID, session: NewSession(), chat: !group.Prearranged && !group.IsPatch(),
		documents: f.documents, group: asCalled(group), patch: group.IsPatch(), seats: map[Client]*seat{}, protected: f.protects(group, r),
	}
	switch {
	case r.Private != nil:
		c.session, c.private, c.duplex, c.spare = group.ID, r.Private, !r.Offer.Floor.IsValid(), r.Private.Devices
		if c.log = f.config.Log.With("private", strings.Join(r.Private.Callees, " ")); !c.is(mcptt.FirstToAnswer) {
			c.callee, c.pck = r.Private.Callees[0], r.Offer.Key
		}
	case r.AdHoc != nil:
		if c.adHoc, c.spare = group, r.AdHoc.Devices; c.protected {
			c.lender = lender(f.documents, group)
		}
	case group.Prearranged:
		c.spare = f.invitees(group)
	}
	var err error
	if c.stream, err = f.config.Relay.Open(); err == nil {
		if c.socket, err = udp.Listen(netip.AddrPortFrom(f.config.IP, 0)); err != nil {
			c.stream.Close()
		}
	}
	if err != nil {
		if c.log.Error("no sockets for a call", "cause", err); urgency == mcptt.Emergency {
			f.makeRoom() // for its next attempt
		}
		return nil, overloaded("the node has no sockets left")
	}
	if c.protected {
		c.stream.Protect()
	}
	config := f.documents.Service.Floor
	config.T2, config.T4 = cmp.Or(group.TalkLimit, config.T2), cmp.Or(group.HangTime, config.T4)
	if !c.patch {
		config.Mode, config.MaxTalkers = group.Floor, group.MaxTalkers
	}
	c.floor, c.ssrc, c.seatOf = floor.NewServer(config), newSSRC(), map[*floor.Participant]*seat{}
	c.loop = loop.Start(func(err error) {
		c.log.Error("a call failed", "error", err)
		c.end("a fault in the node", mcptt.Refuse(500, "a fault in the node"))
	})
	f.calls[group.ID], f.sessions[c.session] = c, c
	f.running.Go(func() {
		f.ServeFloor(c.socket, func(datagram []byte, from netip.AddrPort) { c.receiveFloor(datagram, from, false) })
		<-c.loop.Done()
	})
	return c, nil
}

// post runs an event, and then whatever follows from it.
func (c *call) post(event func()) { c.loop.Post(c.settled(event)) }

func (c *call) after(t *loop.Timer, d time.Duration, event func()) {
	t.Start(c.loop, d, c.settled(event))
}

func (c *call) settled(event func()) func() {
	return func() {
		if !c.ended {
			event()
			c.settle()
		}
	}
}

// settle draws the consequences of the last event, whatever it was.
func (c *call) settle() {
	if !c.ended && !c.started {
		c.tryStart()
	}
	if !c.ended && c.started {
		c.checkAbove()
		c.applyFloor()
		c.applyReleasePolicy()
	}
	if !c.ended && c.moved {
		c.tellWatchers()
	}
}

// applyReleasePolicy is 6.3.8.1. A chat stays open for a member who waits alone,
// and so does a group in an emergency, however long its silence. A temporary group
// with a chat in it has no hang timer either.
func (c *call) applyReleasePolicy() {
	switch {
	case c.members() == 0:
		c.end("everybody has left", nil)
	case c.chat, c.private == nil && c.condition.Urgency == mcptt.Emergency:
	case len(c.seats) == 1 && c.patch:
		c.end("only one group is left", mcptt.Refuse(480, "no other group is in the call"))
	case len(c.seats) == 1 && c.adHoc == nil:
		c.end("only one participant is left", nil)
	case c.floor.Inactive() && c.group.Prearranged && !c.duplex && c.condition.Urgency != mcptt.Emergency:
		c.end("the hang timer has expired", nil)
	case c.broadcast && (c.setup.origin == nil || c.talked && c.floor.Talker() == nil):
		c.end("the broadcast is over", nil)
	}
}

func (c *call) end(why string, refusal *mcptt.Refusal) {
	if c.ended {
		return
	}
	c.ended = true
	c.function.forget(c)
	c.loop.Stop()
	c.stream.Close()
	c.socket.Close()
	for _, t := range []*loop.Timer{&c.tng3, &c.remerge, &c.setup.tng1, &c.setup.gather, &c.setup.patience, &c.floorTimer, &c.pollTimer} {
		t.Stop()
	}
	for _, s := range c.seats {
		s.dismiss(refusal)
	}
	c.log.Info("call ended", "why", why)
	if c.passBursts(nil); c.caller != "" && !c.patch {
		c.function.config.Observer.CallEnded(c.parties(), why)
	}
}

func (s *seat) dismiss(refusal *mcptt.Refusal) {
	s.ringing.Stop()
	s.leg.Release(refusal)
	if s.watcher != nil {
		s.watcher.End(nil)
	}
}

func (c *call) full() bool {
	return c.condition.Urgency != mcptt.Emergency && c.group.MaxParticipants > 0 && c.members() >= c.group.MaxParticipants
}

// join seats a client who asked: step 12d of 10.1.1.4.2, or 13d on.
func (c *call) join(s *seat, r Request) {
	c.setup.asked = true
	if c.follow(s.outcome.Condition); s.gone.Load() {
		return
	}
	switch old := c.seats[s.client]; {
	case old == nil:
	case s.isEdge() && !c.patch && old.state == inviting: // of two that cross, the constituent's counts
		s.leg.Release(&mcptt.Refusal{Status: 486})
		return
	case s.isEdge():
		c.remove(old, mcptt.Refuse(480, "it has a new leg"))
	default: // its INVITE crossed ours, or it has lost its leg
		c.remove(old, nil)
	}
	if c.full() && !s.isEdge() {
		s.leg.Release(mcptt.TooManyParticipants.Refusal())
		return
	}
	c.seats[s.client], s.state = s, waiting
	if c.caller == "" {
		c.originate(s, r)
		return
	}
	c.connect(s, r.Offer)
	// The standard takes up no implicit request on a rejoin, or on joining a chat,
	// unless it is urgent.
	asks := r.Offer.Options.ImplicitRequest && (r.Session == "" && c.group.Prearranged || r.Asks() != mcptt.Normal)
	c.enter(s, asks)
	terms := c.answer(s)
	c.grantInAnswer(s, asks, &terms)
	if c.group.Prearranged && r.Session == "" {
		terms.Warnings = append(terms.Warnings, mcptt.SessionExists)
	}
	s.leg.Accept(terms)
}

func (c *call) lateEntry(client Client) {
	if (!c.chat || c.condition.Urgency != mcptt.Normal) && c.seats[client] == nil && !slices.Contains(c.spare, client) {
		c.spare = append(c.spare, client)
		c.inviteSpare()
	}
}

// inviteSpare is 10.1.1.4.1.1, for as many as there is room for.
func (c *call) inviteSpare() {
	for c.caller != "" && len(c.spare) > 0 && !c.full() {
		client := c.spare[0]
		if c.spare = c.spare[1:]; c.seats[client] != nil || c.group.Member(client.User()) == nil || c.protected && client.FloorKey() == nil {
			continue
		}
		c.invite(client)
	}
}

func (c *call) invite(client Client) {
	s := &seat{client: client, state: inviting, accepted: true}
	s.call.Store(c)
	c.seats[client] = s
	terms := c.terms(s)
	terms.Options = mcptt.FloorOptions{Queueing: true, Priority: c.priorityOf(s)}
	s.leg = client.Invite(s, terms)
	c.after(&s.ringing, ringTime, func() { c.left(s, mcptt.Refuse(480, "there was no answer")) })
}

func (c *call) terms(s *seat) Terms {
	terms := Terms{
		Session: c.session, AudioPort: c.stream.Port(), FloorPort: c.socket.Addr().Port(), Inlet: Inlet{c.stream, c.receiveFloor},
		Info:      mcptt.Info{SessionType: c.group.SessionType(), RequestURI: s.client.User(), CallingUser: c.caller, CallingGroup: c.groupID, Alias: c.callerAlias},
		Condition: c.condition, Answer: s.outcome.Answer, Protected: c.protected,
	}
	if s.outcome.Partly {
		terms.Warnings = []mcptt.Warning{mcptt.InfoPending}
	}
	if c.broadcast {
		terms.Info.Broadcast = mcptt.True
	}
	switch {
	case c.private != nil:
		c.privateTerms(s, &terms)
	case c.adHoc != nil:
		terms.Info.SessionType, terms.Info.Preconfigured = mcptt.AdHoc, c.lender
	case s.isEdge():
		if slices.ContainsFunc(c.group.Members, func(m document.Member) bool { return m.Required }) {
			terms.Info.Required = mcptt.True
		}
		if !c.patch {
			terms.Warnings = append(terms.Warnings, mcptt.Regrouped)
		}
		if c.floor.Claim() != nil {
			terms.Info.FloorState = mcptt.FloorTaken
		}
	case c.documents.Neighbours(c.groupID) != nil: // 6.3.4.1.2
		terms.Info.CallingGroup, terms.Info.AssociatedGroup = c.group.Into, c.groupID
		terms.Warnings = append(terms.Warnings, mcptt.Regrouped)
	}
	if c.duplex {
		terms.FloorPort = 0
	}
	return terms
}

func (c *call) answered(s *seat, answer mcptt.Media) {
	var refusal *mcptt.Refusal
	if c.protected {
		refusal = answer.Settled()
	}
	if s.ringing.Stop(); refusal == nil && c.private != nil {
		refusal = c.choose(s, answer)
	}
	if refusal != nil {
		c.left(s, refusal)
		return
	}
	c.connect(s, answer)
	c.enter(s, false)
	c.claim(s)
}

func (c *call) left(s *seat, refusal *mcptt.Refusal) {
	if s.state == inviting && !s.isEdge() {
		c.setup.lastRefusal = refusal
	}
	if c.is(mcptt.Ambient) && refusal.ReleaseReason() != "" {
		c.end("the one listened to has another call", refusal)
		return
	}
	c.remove(s, nil)
	if c.inviteSpare(); s.isEdge() && !c.patch {
		c.branchEnded(refusal)
	}
}

// expel takes a client out of the call, or off the list of those to invite.
func (c *call) expel(client Client, refusal *mcptt.Refusal) {
	c.spare = slices.DeleteFunc(c.spare, func(other Client) bool { return other == client })
	if s := c.seats[client]; s != nil {
		c.remove(s, refusal)
		c.inviteSpare()
	}
}

func (c *call) remove(s *seat, refusal *mcptt.Refusal) {
	delete(c.seats, s.client)
	if s == c.setup.origin {
		c.setup.origin = nil
	}
	c.disconnect(s)
	s.dismiss(refusal)
}

// update applies changed documents. New timers take effect with the next call.
func (c *call) update(documents *document.Set) {
	group := asCalled(documents.Groups[c.groupID])
	switch {
	case c.private != nil || c.adHoc != nil: // a user who is removed is logged off
		c.documents = documents
		c.reviewPrivate()
	case group == nil:
		c.end("the group was removed", mcptt.NoGroupDocument.Refusal())
	case group.Disabled:
		c.end("the group was disabled", mcptt.GroupDisabled.Refusal())
	case group.Prearranged != c.group.Prearranged || group.IsPatch() != c.patch:
		c.end("the group's type was changed", mcptt.Refuse(480, "the group's type was changed"))
	case documents.Protects(group) != c.protected:
		c.end("the group's protection was changed", mcptt.Refuse(480, "the group's protection was changed"))
	default:
		c.documents, c.group = documents, group
		for _, s := range c.seats {
			switch {
			case s.isEdge(): // which reviewEdges sees to
			case group.Member(s.client.User()) == nil:
				c.remove(s, mcptt.NotAMember.Refusal())
			case s.state != inviting:
				c.setRights(s)
				c.floor.Review(time.Now(), &s.participant)
			}
		}
		c.inviteSpare()
		c.moved = true // so that the watchers' rights are checked
	}
}

func (c *call) hasRight(s *seat, right document.Right) bool {
	profile := c.documents.Profile(s.client.User())
	return profile != nil && profile.Rights[right]
}
