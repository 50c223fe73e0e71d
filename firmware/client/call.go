package client

import (
	"cmp"
	"math/rand/v2"
	"time"

	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/media/amrwb"
	"keyup/media/floor"
)

// maxEarly bounds the floor messages kept because they overtook the answer.
const maxEarly = 16

// A call is the client's side of one session: its floor machine, on a bearer.
type call struct {
	client      *Client
	party       *party
	bearer      *bearer
	sessionType string
	identity    string         // from Connect, on a pre-established session
	holder      string         // whom the server has chosen, for a call to an alias
	encoder     *amrwb.Encoder // Overhear's
	talker      string         // who else has the floor
	takings     int            // of the floor by others, since one user's bursts can follow each other
	outgoing    bool
	duplex      bool
	up, closed  bool
	accept      func() // while it rings

	spoke    bool        // of urgency
	deferred *mcptt.Info // what a MESSAGE has said of it since

	key  *speechKey // see protection
	held [][]byte

	floor floor.Client
	early []floor.Message
	timer loop.Timer // the floor's; before that, the wait for Connect

	// The clock of our RTP, which runs on between bursts (RFC 3550 5.1).
	sequence  uint16
	timestamp uint32
	clockedAt time.Time
}

func (c *Client) newCall(g *party, b *bearer) *call {
	k := &call{client: c, party: g, bearer: b, sessionType: g.sessionType(), sequence: uint16(rand.Uint32()), timestamp: rand.Uint32(), clockedAt: time.Now()}
	k.floor.SSRC, k.floor.Deaf = rand.Uint32(), c.config.Tune != nil
	g.call, b.call = k, k
	return k
}

// begin starts floor control, once both sides have the other's description.
func (k *call) begin() {
	c, options := k.client, k.bearer.remote.Options
	k.up, k.duplex = true, k.duplex || !k.bearer.remote.Floor.IsValid() && k.party.private != nil
	k.floor.Queueing, k.floor.AudioSSRC = options.Queueing, cmp.Or(options.AudioSSRC, k.floor.SSRC)
	if !c.awaitsKeys(k.party) {
		c.report(k.party, "")
	}
	c.tell(k.party, Event{Kind: Joined})
	if k.party.conclude(true); k.party.overheard {
		k.floor.Requested(time.Now(), false) // the server grants it unasked
	}
	if k.outgoing && options.ImplicitRequest && !k.bearer.pre {
		k.floor.Requested(time.Now(), options.Granted)
	}
	k.applyFloor()
	c.advance(k.party) // which asks for the floor before an early grant can be turned down
	k.receiveFloor(k.early)
	if k.early = nil; c.burstOn(k) == nil && !k.party.overheard { // the press that started the call was given up
		k.floor.Release(time.Now())
		k.applyFloor()
	}
}

func (k *call) receiveFloor(messages []floor.Message) {
	if !k.up {
		k.early = append(k.early[:min(len(k.early), maxEarly)], messages...)
		return
	}
	for _, m := range messages {
		k.floor.Receive(time.Now(), &m)
	}
	k.applyFloor()
}

// applyFloor carries out what the floor machine has decided.
func (k *call) applyFloor() {
	sends, notices := k.floor.Output()
	if k.closed {
		return
	}
	for _, m := range sends {
		m.SSRC = cmp.Or(k.bearer.remote.Options.FloorSSRC, m.SSRC)
		k.bearer.sendControl(m.Marshal(), k.protection() != nil)
	}
	k.timer.StartAt(k.client.loop, k.floor.Deadline(), func() {
		k.floor.Tick(time.Now())
		k.applyFloor()
	})
	for _, n := range notices {
		k.notice(n)
	}
}

func (k *call) notice(n floor.Notice) {
	c := k.client
	switch n.Kind {
	case floor.NoticeTaken:
		e := Event{Kind: Hearing, Talker: c.nameOf(n.Talker.UserID), Alias: c.nameOf(n.Talker.Alias)}
		if k.talker, k.takings = n.Talker.UserID, k.takings+1; mcptt.IsPrivate(k.sessionType) {
			e.Talker = k.party.name
		}
		if e.Talker != "" {
			c.tell(k.party, e)
		}
	case floor.NoticeFinished:
		c.speaker.finish(k, n.Talker.SSRC)
	case floor.NoticeIdle:
		k.talker = ""
		c.speaker.end(k)
		c.tell(k.party, Event{Kind: Quiet})
	default:
		if b := c.burstOn(k); b != nil {
			c.floorAnswered(b, n)
		} else if k.party.overheard && n.Kind == floor.NoticeGranted {
			c.tell(k.party, Event{Kind: Granted})
		}
		if n.Unanswered && k.bearer.pre && !k.closed { // its Disconnect may have been lost
			k.ended(mcptt.Refuse(408, "%s", n.Why))
		}
	}
}

// close leaves the call.
func (k *call) close() {
	if k.bearer.pre && !k.closed {
		k.bearer.leave(k.identity)
	}
	k.drop()
}

// drop forgets a call that the server has ended, or has been told to.
func (k *call) drop() {
	if k.closed {
		return
	}
	c, g := k.client, k.party
	k.closed, g.call, k.bearer.call = true, nil, nil
	if k.timer.Stop(); !k.bearer.pre {
		k.bearer.close()
	}
	if g.request != nil && g.request.call == k {
		g.request = nil
	}
	if k.deferred != nil {
		c.observeUrgency(g, *k.deferred)
	}
	c.speaker.end(k)
	if b := c.burst; b != nil && b.party == g && b.encoder != nil {
		c.endBurst("the call has ended")
	}
	if k.up && g.private == nil {
		c.tell(g, Event{Kind: Left})
	}
}
