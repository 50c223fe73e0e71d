package controlling

import (
	"sync/atomic"

	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/media/floor"
	"keyup/media/relay"
)

// A Client is one device that can take part in calls. Clients are compared, and
// their methods and those of their legs are called from any goroutine and must
// not block.
type Client interface {
	User() string
	// Invite starts a leg, which reports to the seat.
	Invite(seat *Seat, invitation Terms) Leg
}

// A Leg is a client's connection to one call, whatever carries it.
type Leg interface {
	// Accept answers the request that the leg came with. It reports Accepted.
	Accept(terms Terms)
	// Release ends the leg. The refusal is for a request that is still unanswered.
	Release(refusal *mcptt.Refusal)
	// Inform passes on news of the call.
	Inform(info mcptt.Info)
}

// Terms are what a call offers or answers to a leg.
type Terms struct {
	Session     string // the call's identity, for rejoining and watching it
	AudioPort   uint16
	FloorPort   uint16
	Options     mcptt.FloorOptions
	Info        mcptt.Info
	Warnings    []mcptt.Warning
	Unconfirmed bool // nobody has answered yet: RFC 4964
}

// A Request asks to start a group's call, or to join the one that is going on.
type Request struct {
	Client  Client
	Leg     Leg
	Info    mcptt.Info // RequestURI is the group
	Session string     // for a rejoin, which needs no Info
	Offer   mcptt.Media
}

// A Watcher follows who is in a call: the conference event package.
type Watcher interface {
	// Update gives the users in the call. The first one accepts the watcher.
	Update(group string, users []string)
	// End ends the watch. The refusal is for a watcher that was never accepted.
	End(refusal *mcptt.Refusal)
}

type seatState int

const (
	inviting seatState = iota // we have asked the client
	waiting                   // the client has asked us, and the call has not started
	joined
)

// A Seat is a leg's place in a call. Its methods may be called from any goroutine.
type Seat struct {
	call atomic.Pointer[call]
	gone atomic.Bool

	// The call's:
	client      Client
	leg         Leg
	state       seatState
	media       mcptt.Media
	speech      *relay.Leg
	participant floor.Participant
	ringing     loop.Timer
	accepted    bool     // floor messages no longer overtake our answer
	held        [][]byte // those that would have
	watcher     Watcher
}

// post runs f on the seat's call, if the seat is still in it by then.
func (s *Seat) post(f func(*call)) {
	if c := s.call.Load(); c != nil {
		c.post(func() {
			if c.seats[s.client] == s {
				f(c)
			}
		})
	}
}

// Unconfirmed reports that the invited side will answer by itself (RFC 4964).
func (s *Seat) Unconfirmed() { s.post(func(c *call) { c.setup.unconfirmed = true }) }

// Answered reports that the invited client has accepted.
func (s *Seat) Answered(answer mcptt.Media) { s.post(func(c *call) { c.answered(s, answer) }) }

// Accepted reports that the answer given to Leg.Accept is on its way.
func (s *Seat) Accepted() { s.post(func(c *call) { c.sendHeld(s) }) }

// Confirmed reports that the client has that answer.
func (s *Seat) Confirmed() { s.post(func(c *call) { c.confirmed(s) }) }

// Modify takes a new offer. reply is called on the call's goroutine, unless the
// leg is released first.
func (s *Seat) Modify(offer mcptt.Media, reply func(Terms)) {
	s.post(func(c *call) {
		c.connect(s, offer)
		reply(c.answer(s))
	})
}

// Left reports the end of the leg, with the status that refused it, if any.
func (s *Seat) Left(status int) {
	s.gone.Store(true)
	s.post(func(c *call) { c.left(s, status) })
}
