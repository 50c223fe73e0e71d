package client

import (
	"time"

	"github.com/pion/rtp"

	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/media/amrwb"
	"keyup/media/floor"
)

const (
	// grantTime is how long a press waits for a grant, or a place in the queue.
	// It is above the usual TNG1.
	grantTime = 8 * time.Second
	// queueMemory is the longest wait in the queue after which the speech from
	// before the grant is still sent. Who waits longer speaks after the tone.
	queueMemory = time.Second

	maxBacklog = int(grantTime / amrwb.FrameDuration)
)

// A burst is one press, from the key going down until its speech has gone out.
type burst struct {
	party    *party
	backlog  []amrwb.PCM
	keyUp    bool
	queuedAt time.Time
	encoder  *amrwb.Encoder // nil until the grant
	due      time.Time      // when the next frame may go
	sent     int
	timer    loop.Timer // until the grant, its deadline; then the pace
}

const noConnection = "there is no connection to the node"

// Press asks for the floor, starting a call if need be: in the private call if there
// is one, unless the user is in danger in the selected group; else in that group. It ends
// any listening to the user.
func (c *Client) Press() {
	c.loop.Post(func() {
		if c.private != nil && c.private.kind != mcptt.Ambient && (c.selected == nil || c.selected.wish == mcptt.Normal) {
			c.press(c.private)
		} else {
			c.press(c.selected)
		}
		c.pursueFloor()
	})
}

func (c *Client) press(g *party) {
	if b := c.burst; b != nil && b.party == g {
		b.keyUp = false // the last one is still draining: carry on with it
		return
	}
	if c.endBurst("another group was selected"); c.private != nil && c.private.overheard {
		c.endPrivate("")
	}
	if g != nil && g.left { // who wants to talk there wants to be there
		c.choose(g)
	}
	if !c.online || g == nil {
		c.notify(Event{Kind: Refused, Why: noConnection})
		return
	}
	c.burst = &burst{party: g}
	c.burst.timer.Start(c.loop, grantTime, func() { c.endBurst("the call could not be set up in time") })
}

// Speak takes the microphone's next frame. It is kept until the floor is granted,
// and ignored unless the key is down.
func (c *Client) Speak(pcm amrwb.PCM) {
	c.loop.Post(func() {
		if b := c.burst; b != nil && !b.keyUp {
			b.backlog = append(b.backlog[max(0, len(b.backlog)+1-maxBacklog):], pcm)
			c.transmit(b)
		}
	})
}

// Release ends the press. What has been said is still sent, even if the grant
// has yet to come; but a place in the queue is given up.
func (c *Client) Release() {
	c.loop.Post(func() {
		if b := c.burst; b != nil {
			if b.keyUp = true; b.encoder == nil && !b.queuedAt.IsZero() {
				c.endBurst("the key was released while queued")
			} else {
				c.transmit(b)
			}
		}
	})
}

// Overhear takes the microphone's next frame, whatever the key. It goes nowhere, unless the
// user is being listened to.
func (c *Client) Overhear(pcm amrwb.PCM) {
	c.loop.Post(func() {
		if c.private == nil || !c.private.overheard || c.private.call == nil || !c.private.call.up {
			return
		}
		switch k := c.private.call; {
		case k.floor.State() != floor.HasPermission:
			k.floor.Press(time.Now())
			k.applyFloor()
		case k.protection() == nil || k.key.usable():
			first := k.encoder == nil
			if first {
				k.encoder = amrwb.NewEncoder()
			}
			k.sendSpeech(k.encoder.Encode(&pcm, k.bearer.remote.Formats[0].Mode()), first)
		}
	})
}

func (c *Client) burstOn(k *call) *burst {
	if c.burst != nil && c.burst.party.call == k {
		return c.burst
	}
	return nil
}

// pursueFloor takes the next step towards a grant.
func (c *Client) pursueFloor() {
	b := c.burst
	if b == nil || b.encoder != nil {
		return
	}
	switch g, k := b.party, b.party.call; {
	case k == nil && g.wish > g.granted && g.request == nil && !g.cancel.pending():
		g.retry.Stop() // a press is as good a moment for the next attempt as any
		c.pursueCondition(g)
	case k == nil:
		c.originate(g, nil)
	case !k.up:
	case k.duplex:
		c.floorAnswered(b, floor.Notice{Kind: floor.NoticeGranted})
	case g.request != nil && g.request.upgrade: // it asks by itself, with the rank that it brings
	default:
		k.floor.Press(time.Now())
		k.applyFloor()
	}
}

func (c *Client) floorAnswered(b *burst, n floor.Notice) {
	now := time.Now()
	switch n.Kind {
	case floor.NoticeQueued:
		if b.queuedAt.IsZero() {
			b.queuedAt = now
		}
		if b.timer.Stop(); b.keyUp { // nobody is holding the key, so wait only briefly
			b.timer.Start(c.loop, queueMemory-now.Sub(b.queuedAt), func() { c.endBurst("someone else is talking") })
		}
		c.tell(b.party, Event{Kind: Queued, Position: n.Position})
	case floor.NoticeGranted:
		if !b.queuedAt.IsZero() && now.Sub(b.queuedAt) > queueMemory {
			b.backlog = nil
		}
		k := b.party.call
		k.timestamp += uint32(max(0, now.Sub(k.clockedAt))/amrwb.FrameDuration) * amrwb.FrameSamples
		b.encoder, b.due, k.clockedAt = amrwb.NewEncoder(), now, now
		b.timer.Stop()
		c.tell(b.party, Event{Kind: Granted})
		c.transmit(b)
	default:
		c.endBurst(n.Why)
	}
}

// transmit sends the backlog no faster than it was spoken, since listeners have
// only short buffers, and releases the floor after the last frame.
func (c *Client) transmit(b *burst) {
	if b.encoder == nil {
		return
	}
	k := b.party.call
	if k.awaitsKey(b) {
		b.due = time.Time{}
		return
	} else if b.due.IsZero() {
		b.due = time.Now()
	}
	for ; len(b.backlog) > 0 && (k.duplex || k.floor.State() == floor.HasPermission); b.backlog = b.backlog[1:] {
		if wait := time.Until(b.due); wait > 0 {
			b.timer.Start(c.loop, wait, func() { c.transmit(b) })
			return
		}
		k.sendSpeech(b.encoder.Encode(&b.backlog[0], k.bearer.remote.Formats[0].Mode()), b.sent == 0)
		b.due, b.sent = b.due.Add(amrwb.FrameDuration), b.sent+1
	}
	if b.keyUp && len(b.backlog) == 0 {
		c.endBurst("")
	}
}

func (k *call) sendSpeech(frame amrwb.Frame, first bool) {
	format := k.bearer.remote.Formats[0]
	header := rtp.Header{
		Version: 2, Marker: first, PayloadType: format.PayloadType,
		SequenceNumber: k.sequence, Timestamp: k.timestamp, SSRC: k.floor.AudioSSRC,
	}
	packet, _ := header.Marshal() // fails only for extensions
	payload := amrwb.Payload{ModeRequest: amrwb.NoModeRequest, Frames: []amrwb.Frame{frame}}
	if packet = payload.Append(packet, format.Packing); k.protection() != nil {
		packet, _ = k.key.speech.Seal(packet) // awaitsKey has seen to a key
	}
	k.bearer.audio.Send(packet, k.bearer.remote.Audio)
	k.floor.Spoke()
	k.sequence++
	k.timestamp += amrwb.FrameSamples
	k.clockedAt = k.clockedAt.Add(amrwb.FrameDuration)
}

// endBurst ends the press, for a reason unless all went well. Nothing of it is
// left to be played at the next one.
func (c *Client) endBurst(why string) {
	b := c.burst
	if b == nil {
		return
	}
	c.burst = nil
	b.timer.Stop()
	if k := b.party.call; k != nil && k.up {
		k.floor.Release(time.Now())
		k.applyFloor()
	} else if k != nil && k.outgoing && k.sessionType == mcptt.Prearranged && b.party.wish == mcptt.Normal {
		k.close()
	}
	kind := Sent
	if why != "" {
		kind = map[bool]Kind{false: Revoked, true: Refused}[b.encoder == nil]
	}
	c.tell(b.party, Event{Kind: kind, Frames: b.sent, Why: why})
}
