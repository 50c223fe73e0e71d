package client

import (
	"cmp"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/media/floor"
)

const (
	// maxSessions is reached with one session for each group, and one to spare.
	maxSessions = 16
	reopenTime  = time.Second
	// connectTime is how long an accepted REFER waits for Connect: above any ringing.
	connectTime = 40 * time.Second
)

// preEstablish fills the pool of sessions (8.2.1), and then calls done. Calls are
// made on demand for as long as it lacks one.
func (c *Client) preEstablish(done func()) {
	open := 1
	finished := func() {
		if open--; open == 0 {
			done()
		}
	}
	for c.config.PreEstablish && !c.link.behindNAT && len(c.sessions) < min(len(c.groups)+1, maxSessions) {
		b, err := c.newBearer()
		if err != nil {
			break
		}
		b.pre, c.sessions, open = true, append(c.sessions, b), open+1
		content := b.offer(mcptt.RequiringTags(mcptt.FromClient()), false, false)
		b.session = c.endpoint.Invite(c.link.Outgoing(content), dialog.SessionEvents{
			Answered: func(ok *dialog.Message) {
				if b.ready = b.agreed(ok) == nil && b.remote.Floor.IsValid(); !b.ready {
					b.close()
				}
				finished()
			},
			Request: b.request,
			Ended: func(cause *dialog.Message) {
				if !b.ready {
					b.close()
					finished()
				} else {
					b.lost(mcptt.RefusalOf(cause))
				}
			},
		})
	}
	finished()
}

func (b *bearer) lost(cause *mcptt.Refusal) {
	c := b.client
	if b.close(); b.call != nil {
		b.call.ended(cause)
	}
	c.reopen.Start(c.loop, reopenTime, func() { c.preEstablish(func() {}) })
}

// freeSession returns nil for a call that a session cannot serve well: it has
// floor control, and gives no reason when a call that has rung is declined.
func (c *Client) freeSession(g *party) *bearer {
	if g.private != nil && (c.config.Duplex || g.key != nil || g.meeting+g.kind != "" || g.private.Mode.Rings()) {
		return nil
	}
	for _, b := range c.sessions {
		if b.ready && b.call == nil && b.leaving == "" && !b.resting.Running() {
			return b
		}
	}
	return nil
}

// rest keeps our own calls off a session that the server has just taken for one of
// its own. One that the server does not know is replaced.
func (b *bearer) rest(unknown bool) {
	if unknown {
		b.lost(nil)
	} else {
		b.resting.Start(b.client.loop, reopenTime, func() {})
	}
}

func (b *bearer) sendRefer(content dialog.Content, done func(*dialog.Message)) {
	o := b.client.link.Outgoing(content.With("Target-Dialog", b.session.TargetDialog()))
	o.URI = b.session.Target()
	b.client.endpoint.Send("REFER", o, b.client.link.Current(done))
}

// refer is 10.1.1.2.2.1 and 10.1.2.2.2.1. Connect may overtake its answer.
func (k *call) refer(invite dialog.Content, r *request) {
	k.bearer.sendRefer(mcptt.Refer(k.client.idOf(k.party), invite), func(m *dialog.Message) {
		switch {
		case k.closed:
		case k.up: // also by a Connect for the same group that crossed our REFER
			if m.OK() {
				k.responded(r, m)
			} else if k.party.request == r {
				k.party.request = nil
			}
			k.client.advance(k.party)
		case m.OK():
			k.responded(r, m)
			k.client.publish(k.party)
			k.timer.Start(k.client.loop, connectTime, func() { k.ended(mcptt.Refuse(408, "the call was never connected")) })
		default:
			k.responded(r, m)
			k.ended(mcptt.RefusalOf(m))
		}
	})
}

// leave takes the session out of its call, which need not be connected yet.
func (b *bearer) leave(identity string) {
	if b.closed {
		return
	}
	b.leaving = cmp.Or(identity, b.session.Target())
	b.sendRefer(mcptt.ReferToLeave(b.leaving), func(*dialog.Message) { b.leaving = "" })
}

// controlled is the client's machine of TS 24.380 9.2.2.
func (b *bearer) controlled(m *floor.Control, sealed bool) {
	acknowledge := func(reason uint16) {
		ack := floor.Control{Type: floor.Acknowledgement, SSRC: b.remote.Options.FloorSSRC, Reason: reason}
		b.sendControl(ack.Marshal(), sealed)
	}
	switch k := b.call; {
	case m.Type == floor.Acknowledgement:
	case m.Type == floor.Disconnect:
		// Before its Connect, only a late refusal can be meant, or else the last call again.
		if acknowledge(floor.Accepted); k != nil && (k.identity == m.Session || !k.up && m.Session != b.last) {
			k.ended(mcptt.Refuse(480, "the call could not be set up"))
		}
		b.last = m.Session
	case b.leaving != "":
		acknowledge(floor.Busy)
	case k != nil && k.up && k.identity == m.Session: // our acknowledgement was lost
		acknowledge(floor.Accepted)
	default:
		k, reason := b.connected(m)
		if acknowledge(reason); k != nil {
			k.identity, k.duplex = m.Session, m.Streams[0] != 0 && m.Streams[1] == 0
			k.begin()
		}
	}
}

// connected finds or makes the call that a Connect is for.
func (b *bearer) connected(m *floor.Control) (*call, uint16) {
	c, ours := b.client, b.call
	info := mcptt.Info{SessionType: mcptt.SessionTypeOf(m.SessionType), CallingGroup: mcptt.Canonical(m.Group), CallingUser: mcptt.Canonical(m.Inviting)}
	if ours != nil && !ours.up && (c.group(info.CallingGroup) == ours.party || m.Group == "" && m.Inviting == "") {
		if ours.party.private == nil && info.SessionType != "" {
			ours.party.prearranged, ours.sessionType = info.SessionType != mcptt.Chat, info.SessionType
		}
		return ours, floor.Accepted
	}
	if ours != nil { // the server has given the session to another call
		ours.drop()
		defer c.loop.Post(func() {
			if ours.party.private != nil && ours.up {
				c.endPrivate("")
			} else {
				c.again(ours.party)
			}
		})
	}
	g, err := c.calledBy(info, m.Streams[0] == 0 || m.Streams[1] != 0)
	switch status, _ := mcptt.Response(err); {
	case err == nil:
		return c.newCall(g, b), floor.Accepted
	case status == 486:
		return nil, floor.Busy
	}
	return nil, floor.NotAccepted
}
