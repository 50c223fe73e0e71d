package controlling

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/media/amrwb"
	"keyup/media/floor"
	"keyup/media/protect"
	"keyup/media/relay"
	"keyup/media/udp"
)

const (
	// pollTime is how often floor control learns from the relay who has spoken.
	pollTime = 100 * time.Millisecond
	// replayTime is the same while a backlog has to be played.
	replayTime = 5 * time.Millisecond
	// maxHeld bounds the floor messages kept for, or from, a leg that is not ready.
	maxHeld = 64
	// maxCompound is how many floor messages of one datagram count.
	maxCompound = 8
)

// plane is a call's media plane: floor control, and the relay's table that
// follows from it.
type plane struct {
	floor  *floor.Server
	socket *udp.Socket
	stream *relay.Stream
	ssrc   uint32

	connected []*seat // those that floor control knows, the oldest first
	seatOf    map[*floor.Participant]*seat
	early     []received // before the floor opened
	bursts    []burst    // as published, the oldest first
	stale     bool       // the legs have changed since the table was published
	talked    bool

	backlog     *relay.Backlog // for the first burst of an unconfirmed call
	heldRelease *received      // its Floor Release, until the backlog is played

	floorTimer, pollTimer loop.Timer
}

type received struct {
	seat    *seat
	message floor.Message
}

// connect notes what a leg has negotiated, at first or anew.
func (c *call) connect(s *seat, media mcptt.Media) {
	if c.duplex {
		media.Floor = netip.AddrPort{}
	}
	if c.protected {
		media.Formats = []amrwb.Format{protect.Format()}
	}
	audio, was := media.Audio, s.media
	if s.media = media; was.Floor != media.Floor {
		s.floorAddr = media.Floor
	}
	if was.Audio == media.Audio && s.speech != nil {
		audio = s.speech.Addr // which may have been learnt
	}
	c.setSpeech(s, audio)
	c.setRights(s)
}

func (c *call) priorityOf(s *seat) uint8 {
	if m := c.group.Member(s.client.User()); m != nil && !m.ReceiveOnly {
		return uint8(m.Priority)
	}
	return 0
}

// setRights takes nothing on the client's word: it can only ask for less.
func (c *call) setRights(s *seat) {
	p, member := &s.participant, c.group.Member(s.client.User())
	p.UserID, p.Queueing, p.MaxPriority = s.client.User(), s.media.Options.Queueing, c.priorityOf(s)
	if asked := s.media.Options.Priority; asked > 0 && asked < mcptt.TopPriority {
		p.MaxPriority = min(p.MaxPriority, asked)
	}
	p.MayPreempt = c.hasRight(s, document.OverrideTransmission)
	// Whoever is in danger may say so, even on a group that they only listen to.
	p.Rank = uint8(c.condition.Rank(p.UserID))
	p.ReceiveOnly = member == nil || p.Rank == 0 && (member.ReceiveOnly || c.broadcast && s != c.setup.origin) || p.UserID == c.listener()
	p.MayShare = member != nil && member.MayShare
	p.Constituent, p.Extended, p.Alias = c.patch, s.isEdge() || c.hasRight(s, document.ExtendedFloor), c.aliasOf(s)
}

func (c *call) aliasOf(s *seat) string {
	return c.function.config.Alias(s.client.User(), c.groupID, s.alias)
}

// answer holds only the parameters that the offer had (TS 24.380 14.3).
func (c *call) answer(s *seat) Terms {
	terms, offered := c.terms(s), s.media.Options
	terms.Options.Queueing = offered.Queueing
	if offered.Priority != 0 {
		terms.Options.Priority = s.participant.MaxPriority
	}
	if offered.FloorSSRC != 0 {
		terms.Options.FloorSSRC = c.ssrc
	}
	return terms
}

// grantInAnswer says what became of an implicit request.
func (c *call) grantInAnswer(s *seat, asked bool, terms *Terms) {
	if !asked {
		return
	}
	terms.Options.ImplicitRequest, terms.Options.AudioSSRC = true, s.participant.AudioSSRC
	terms.Options.Granted = s.media.Options.Granted && c.floor.Holds(&s.participant)
	if c.started {
		c.publish() // before the answer can lead to speech
	}
}

// enter brings a seat into floor control.
func (c *call) enter(s *seat, implicitRequest bool) {
	s.state, s.participant.AudioSSRC, c.moved, c.stale = joined, newSSRC(), true, true
	c.connected, c.seatOf[&s.participant] = append(c.connected, s), s
	if s.isEdge() && !c.patch {
		c.merge(s)
		return
	}
	c.floor.Join(time.Now(), &s.participant, implicitRequest)
	if implicitRequest && !c.started {
		c.early = append(c.early, received{s, floor.Message{Type: floor.Request, SSRC: s.participant.AudioSSRC}})
	}
}

func newSSRC() uint32 { return rand.Uint32() | 1 } // in SDP, zero would be none

func (c *call) disconnect(s *seat) {
	if s.state == joined {
		c.connected = slices.DeleteFunc(c.connected, func(other *seat) bool { return other == s })
		delete(c.seatOf, &s.participant)
		if s == c.above {
			c.above = nil
			c.indicate()
			c.log.Info("split", "from", s.client.User())
		}
		c.floor.Leave(time.Now(), &s.participant)
		c.moved, c.stale = true, true
	}
}

// openFloor gives the caller the first chance, and then those who were early.
func (c *call) openFloor(origin *seat, implicitRequest, unconfirmed bool) {
	c.enter(origin, false)
	if c.floor.Expecting = unconfirmed; unconfirmed {
		c.backlog = c.stream.NewBacklog()
	}
	first := c.overheard()
	if implicitRequest {
		first = &origin.participant
	}
	c.floor.Open(time.Now(), first)
	for _, r := range c.early {
		c.take(r)
	}
	c.early = nil
	c.poll()
}

// receiveFloor runs on the socket's reader. It waits for the call, so that a
// flood queues in the kernel.
func (c *call) receiveFloor(datagram []byte, from netip.AddrPort, sealed bool) {
	c.loop.Do(c.settled(func() {
		s := c.floorSender(from)
		if s != nil && len(datagram) == 0 { // a keep-alive
			return
		} else if s != nil && !sealed {
			datagram, sealed = s.client.FloorKey().Open(datagram)
		}
		switch messages, err := floor.Unmarshal(datagram); {
		case s != nil && c.protected && !sealed:
			c.function.floorUnproved.Add(1)
		case err != nil:
			c.function.floorMalformed.Add(1)
		case s == nil:
			c.function.floorRefused.Add(1)
		default:
			for _, m := range messages[:min(len(messages), maxCompound)] {
				c.receive(received{s, m})
			}
		}
	}))
}

func (c *call) receive(r received) {
	if c.patch {
		c.fromConstituent(&r)
	}
	c.take(r)
}

func (c *call) take(r received) {
	switch p := &r.seat.participant; {
	case c.seatOf[p] == nil:
	case !c.started:
		c.early = append(c.early[:min(len(c.early), maxHeld)], r)
	case r.message.Type == floor.Release && p == c.floor.Talker() && c.backlog != nil && !c.backlog.Empty():
		c.heldRelease = &r
	default:
		if r.message.Type == floor.Request && p == c.floor.Talker() {
			c.heldRelease = nil // the talker has more to say
		}
		if r.message.Type == floor.Request && !c.floor.Holds(p) { // a chat outlasts a shift
			p.Alias = c.aliasOf(r.seat)
		}
		c.noteSpeech(r.seat) // which came first
		c.floor.Receive(time.Now(), p, &r.message)
	}
}

func (c *call) noteSpeech(s *seat) {
	if s.speech.Spoke() {
		c.floor.Media(time.Now(), &s.participant)
	}
}

func (c *call) poll() {
	for _, s := range c.connected {
		c.noteSpeech(s)
		if to, moved := s.speech.Moved(); moved {
			c.setSpeech(s, to)
		}
	}
	next := pollTime
	if c.backlog != nil {
		c.replay()
		next = replayTime
	}
	c.after(&c.pollTimer, next, c.poll)
}

// replay keeps the floor with the talker until the listeners have heard it all.
func (c *call) replay() {
	talker := c.floor.Talker()
	if len(c.bursts) > 0 && talker == c.bursts[0].talker && !c.backlog.Empty() {
		c.floor.Media(time.Now(), talker)
		c.backlog.Play(time.Now())
	}
	if held := c.heldRelease; held != nil && c.backlog.Empty() {
		c.heldRelease = nil
		c.take(*held)
	}
}

// applyFloor carries out what floor control has decided. The table goes first,
// so that the relay is ready by the time a talker learns of its grant.
func (c *call) applyFloor() {
	c.floor.Expecting = c.floor.Expecting && len(c.connected) == 1
	c.publish()
	for _, send := range c.floor.Sends() {
		if s := c.seatOf[send.To]; s != nil {
			c.sendFloor(s, send.Message)
		}
	}
	c.show()
	c.floorTimer.StartAt(c.loop, c.floor.Deadline(), c.settled(func() {
		for _, talker := range c.floor.Talkers() {
			if s := c.seatOf[talker.Leg()]; s != nil {
				c.noteSpeech(s)
			}
		}
		c.floor.Tick(time.Now())
	}))
}

func (c *call) cutOff(user string) bool {
	talkers := c.floor.Talkers()
	at := slices.IndexFunc(talkers, func(p *floor.Participant) bool { return p.UserID == user })
	return at >= 0 && c.floor.CutOff(time.Now(), talkers[at])
}

// sendFloor leaves its sender's SSRC to a message that is passed up.
func (c *call) sendFloor(s *seat, m floor.Message) {
	if m.SSRC = cmp.Or(s.media.Options.FloorSSRC, m.SSRC, c.ssrc); !s.media.Floor.IsValid() {
		return
	}
	if s.held = append(s.held[:min(len(s.held), maxHeld)], m.Marshal()); s.accepted {
		c.sendHeld(s)
	}
}

func (c *call) sendHeld(s *seat) {
	socket := c.socket
	if s.trunk != nil {
		socket = s.trunk.Floor
	}
	for _, datagram := range s.held {
		if c.protected {
			datagram = s.client.FloorKey().Seal(datagram)
		}
		if datagram != nil {
			socket.Send(datagram, s.floorAddr)
		}
	}
	s.accepted, s.held = true, nil
}

func (c *call) publish() {
	talkers := c.floor.Talkers()
	if !slices.EqualFunc(c.bursts, talkers, func(b burst, p *floor.Participant) bool { return b.talker == p }) {
		if len(c.bursts) > 0 || !c.floor.Expecting {
			c.backlog, c.heldRelease = nil, nil
		}
		if c.passBursts(talkers); talkers != nil && c.above == nil && !c.patch { // somebody may be there by now
			c.inviteEdges()
		}
	} else if !c.stale {
		return
	}
	c.stale, c.talked = false, c.talked || talkers != nil
	legs := make([]*relay.Leg, len(c.connected))
	for i, s := range c.connected {
		legs[i] = s.speech
	}
	var from []relay.Talker
	for _, b := range c.bursts {
		from = append(from, relay.Talker{Leg: c.seatOf[b.talker.Leg()].speech, Tap: b.tap})
	}
	switch {
	case c.duplex && len(legs) == 2:
		c.stream.Publish(legs, relay.Talker{Leg: legs[0]}, relay.Talker{Leg: legs[1]})
	case from == nil && c.above != nil: // speech may overtake its Floor Taken
		c.stream.Publish(legs, relay.Talker{Leg: c.above.speech})
	case from != nil && c.backlog != nil:
		c.backlog.Publish(legs, from[0])
	default:
		c.stream.Publish(legs, from...)
	}
}
