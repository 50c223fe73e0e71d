package client

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/media/amrwb"
	"keyup/media/floor"
	"keyup/media/udp"
)

// maxEarly bounds the floor messages kept because they overtook the answer.
const maxEarly = 16

// A call is the client's side of one session: its sockets and its floor machine.
type call struct {
	client      *Client
	group       *group
	session     *dialog.Session
	sessionType string
	outgoing    bool
	up          bool
	closed      bool

	sdp           mcptt.Describer
	local, remote mcptt.Media
	formats       []amrwb.Format // that the server may send
	audio         *udp.Socket
	control       *udp.Socket
	packet        amrwb.Packet

	floor floor.Client
	early []floor.Message
	timer loop.Timer

	// The clock of our RTP, which runs on between bursts (RFC 3550 5.1).
	sequence  uint16
	timestamp uint32
	clockedAt time.Time
}

func (c *Client) newCall(g *group) (*call, error) {
	ip := c.endpoint.Addr().Addr()
	audio, err := udp.ListenRTP(ip)
	if err != nil {
		return nil, fmt.Errorf("no socket for speech: %w", err)
	}
	control, err := udp.Listen(netip.AddrPortFrom(ip, 0))
	if err != nil {
		audio.Close()
		return nil, fmt.Errorf("no socket for floor control: %w", err)
	}
	k := &call{client: c, group: g, audio: audio, control: control, sequence: uint16(rand.Uint32()), timestamp: rand.Uint32(), clockedAt: time.Now()}
	k.floor.SSRC = rand.Uint32()
	k.local.Audio, k.local.Floor = k.addresses()
	k.serve(audio, k.receiveSpeech)
	k.serve(control, k.receiveFloor)
	g.call = k
	return k, nil
}

func (k *call) addresses() (audio, control netip.AddrPort) {
	ip := udp.Source(k.audio.Addr().Addr(), k.client.config.Node.Addr())
	return netip.AddrPortFrom(ip, k.audio.Addr().Port()), netip.AddrPortFrom(ip, k.control.Addr().Port())
}

func (k *call) serve(socket *udp.Socket, receive func([]byte, netip.AddrPort)) {
	k.client.workers.Go(func() {
		socket.Serve(floor.MaxDatagram, func(b []byte, from netip.AddrPort) {
			k.client.loop.Do(func() {
				if !k.closed {
					receive(b, from)
				}
			})
		})
	})
}

// fromServer checks a packet's source. Packets can overtake the answer that
// names their port; until it comes, the server's host has to do.
func (k *call) fromServer(from, described netip.AddrPort) bool {
	return from == described || !k.remote.Audio.IsValid() && from.Addr() == k.client.config.Node.Addr()
}

// begin starts floor control, once both sides have the other's description.
func (k *call) begin() {
	c, options := k.client, k.remote.Options
	k.up = true
	c.report(k.group, "")
	k.floor.Queueing, k.floor.AudioSSRC = options.Queueing, cmp.Or(options.AudioSSRC, k.floor.SSRC)
	c.notify(Event{Kind: Joined, Group: k.group.name})
	if k.outgoing && options.ImplicitRequest {
		k.floor.Requested(time.Now(), options.Granted)
	}
	for _, m := range k.early {
		k.floor.Receive(time.Now(), &m)
	}
	k.early = nil
	k.applyFloor()
	c.pursueFloor()
	if c.burstOn(k) == nil { // the press that started the call was given up
		k.floor.Release(time.Now())
		k.applyFloor()
	}
}

func (k *call) receiveFloor(datagram []byte, from netip.AddrPort) {
	messages, err := floor.Unmarshal(datagram)
	if err != nil || !k.fromServer(from, k.remote.Floor) {
		return
	}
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
	for _, m := range sends {
		m.SSRC = cmp.Or(k.remote.Options.FloorSSRC, m.SSRC)
		k.control.Send(m.Marshal(), k.remote.Floor)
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
		if n.Talker != "" {
			c.notify(Event{Kind: Hearing, Group: k.group.name, Talker: mcptt.Name(n.Talker, c.link.Domain())})
		}
	case floor.NoticeIdle:
		c.speaker.end(k)
		c.notify(Event{Kind: Quiet, Group: k.group.name})
	default:
		if b := c.burstOn(k); b != nil {
			c.floorAnswered(b, n)
		}
	}
}

// close ends the session, if the server has not, and frees the sockets.
func (k *call) close() {
	c := k.client
	k.closed, k.group.call = true, nil
	k.timer.Stop()
	k.session.End()
	k.audio.Close()
	k.control.Close()
	c.speaker.end(k)
	if b := c.burst; b != nil && b.group == k.group && b.encoder != nil {
		c.endBurst("the call has ended")
	}
	if k.up {
		c.notify(Event{Kind: Left, Group: k.group.name})
	}
}
