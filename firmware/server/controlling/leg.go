package controlling

import (
	"net/netip"
	"sync/atomic"

	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/emergency"
	"keyup/media/floor"
	"keyup/media/protect"
	"keyup/media/relay"
	"keyup/media/udp"
)

// A Client is one device that can take part in calls. Clients are compared, and
// their methods and those of their legs are called from any goroutine and must
// not block.
type Client interface {
	User() string
	// Invite starts a leg, which reports to the seat.
	Invite(seat Seat, invitation Terms) Leg
	// Tell passes on news of a group, with or without a call.
	Tell(n Notice)
	// FloorKey is nil for one that can take part in no protected call.
	FloorKey() *protect.Control
}

// A Leg is a client's connection to one call, whatever carries it.
type Leg interface {
	// Ringing says that the called user has yet to decide.
	Ringing()
	// Accept answers the request that the leg came with. It reports Accepted.
	Accept(terms Terms)
	// Update gives the call's new condition. The client need learn only the latest.
	Update(condition emergency.Condition)
	// Release ends the leg. The refusal is for a request that is still unanswered.
	Release(refusal *mcptt.Refusal)
	// Inform passes on news of the call.
	Inform(info mcptt.Info)
}

// Terms are what a call offers or answers to a leg.
type Terms struct {
	Session     string // the call's identity, for rejoining and watching it
	AudioPort   uint16
	FloorPort   uint16 // zero for no floor control
	Inlet       Inlet
	Options     mcptt.FloorOptions
	Info        mcptt.Info
	Condition   emergency.Condition
	Answer      mcptt.Info       // the indications for a request that had some
	Mode        mcptt.AnswerMode // for an invitation
	Warnings    []mcptt.Warning
	Protected   bool
	Key         []byte // a private call's I_MESSAGE, for the one who did not make it
	Unconfirmed bool   // nobody has answered yet: RFC 4964
}

// A Trunk is the sockets of the pre-established sessions. A leg on it is sent its
// media from there, and has its owner lead what comes in to the call's Inlet.
type Trunk struct {
	Speech *relay.Hub
	Floor  *udp.Socket
}

// An Inlet takes a call's media from a Trunk.
type Inlet struct {
	Speech *relay.Stream
	// Floor takes a datagram that has been opened, and whether it was sealed.
	Floor func(datagram []byte, from netip.AddrPort, sealed bool)
}

// A Request asks to start a call, or to join the one that is going on.
type Request struct {
	emergency.Request // in whose Info, RequestURI is the group
	Client            Client
	Leg               Leg
	Session           string   // for a rejoin, which needs no Info
	Private           *Private // for a private call
	AdHoc             *AdHoc   // for a new ad hoc call
	Offer             mcptt.Media
	Trunk             *Trunk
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

// A Seat is a leg's place in a call. Its methods may be called from any goroutine,
// and never block.
type Seat interface {
	// Unconfirmed reports that the invited side will answer by itself (RFC 4964).
	Unconfirmed()
	// Ringing reports that the invited user is being alerted.
	Ringing()
	// Answered reports that the invited client has accepted.
	Answered(answer mcptt.Media, trunk *Trunk)
	// Accepted reports that the answer given to Leg.Accept is on its way.
	Accepted()
	// Confirmed reports that the client has that answer.
	Confirmed()
	// Modify takes a new offer, with whatever it says of emergencies. reply is called
	// on any goroutine, unless the leg is released first.
	Modify(offer mcptt.Media, r emergency.Request, reply func(Terms, *mcptt.Refusal))
	// EndForAll asks, ahead of Left, to end an ad hoc call.
	EndForAll()
	// Left reports the end of the leg, with the refusal of its invitation, if any.
	Left(refusal *mcptt.Refusal)
}

type seat struct {
	call atomic.Pointer[call]
	gone atomic.Bool

	// The call's:
	client      Client
	leg         Leg
	state       seatState
	media       mcptt.Media
	floorAddr   netip.AddrPort
	trunk       *Trunk
	alias       string            // that it has asked to talk as
	outcome     emergency.Outcome // of its request
	speech      *relay.Leg
	participant floor.Participant
	ringing     loop.Timer
	accepted    bool     // floor messages no longer overtake our answer
	held        [][]byte // those that would have
	watcher     Watcher
	expected    bool // a constituent's claim is on its way
}

// post runs f on the seat's call, if the seat is still in it by then.
func (s *seat) post(f func(*call)) {
	if c := s.call.Load(); c != nil {
		c.post(func() {
			if c.seats[s.client] == s {
				f(c)
			}
		})
	}
}

func (s *seat) Unconfirmed() {
	s.post(func(c *call) { // a backlog holds one talker's speech
		c.setup.unconfirmed = c.private == nil && c.documents.Neighbours(c.groupID) == nil && c.group.Floor != floor.Dual && c.group.Floor != floor.Multi
	})
}

func (s *seat) Ringing() {
	s.post(func(c *call) {
		if s.isEdge() {
			c.requireEdge()
		} else if c.private != nil && !c.is(mcptt.FirstToAnswer) && !c.started {
			c.setup.origin.leg.Ringing()
		}
	})
}

func (s *seat) Answered(answer mcptt.Media, trunk *Trunk) {
	s.post(func(c *call) {
		s.trunk = trunk
		c.answered(s, answer)
	})
}

func (s *seat) Accepted() { s.post(func(c *call) { c.sendHeld(s) }) }

func (s *seat) Confirmed() { s.post(func(c *call) { c.confirmed(s) }) }

func (s *seat) Modify(offer mcptt.Media, r emergency.Request, reply func(Terms, *mcptt.Refusal)) {
	s.post(func(c *call) { c.modify(s, offer, r, reply) })
}

func (s *seat) Left(refusal *mcptt.Refusal) {
	s.gone.Store(true)
	s.post(func(c *call) { c.left(s, refusal) })
}
