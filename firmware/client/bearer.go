package client

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/media/amrwb"
	"keyup/media/floor"
	"keyup/media/udp"
)

// A bearer is a SIP session with its sockets. On demand, it carries one call and
// ends with it. Pre-established, it carries one after another.
type bearer struct {
	client  *Client
	session *dialog.Session
	call    *call
	closed  bool

	pre     bool
	ready   bool   // pre-established, and agreed
	leaving string // the call whose REFER for leaving is still open
	last    string // the call that was disconnected last
	resting loop.Timer
	pinhole loop.Timer

	sdp           mcptt.Describer
	local, remote mcptt.Media
	key           []byte         // for the next answer
	formats       []amrwb.Format // that the server may send
	audio         *udp.Socket
	control       *udp.Socket
	packet        amrwb.Packet
}

// newBearer returns one with an offer ready in local.
func (c *Client) newBearer() (*bearer, error) {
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
	b := &bearer{client: c, audio: audio, control: control, formats: mcptt.OfferedFormats()}
	b.local = mcptt.Media{Formats: b.formats, Options: mcptt.FloorOptions{Queueing: true, Priority: mcptt.TopPriority}}
	b.local.Audio, b.local.Floor = b.addresses()
	b.serve(audio, b.receiveSpeech)
	b.serve(control, b.receiveControl)
	return b, nil
}

func (b *bearer) addresses() (audio, control netip.AddrPort) {
	ip := udp.Source(b.audio.Addr().Addr(), b.client.config.Node.Addr())
	return netip.AddrPortFrom(ip, b.audio.Addr().Port()), netip.AddrPortFrom(ip, b.control.Addr().Port())
}

func (b *bearer) serve(socket *udp.Socket, receive func([]byte, netip.AddrPort)) {
	b.client.workers.Go(func() {
		socket.Serve(floor.MaxDatagram, func(datagram []byte, from netip.AddrPort) {
			b.client.loop.Do(func() {
				if !b.closed {
					receive(datagram, from)
				}
			})
		})
	})
}

// fromServer checks a packet's source. Packets can overtake the answer that
// names their port; until it comes, the server's host has to do.
func (b *bearer) fromServer(from, described netip.AddrPort) bool {
	return from == described || !b.remote.Audio.IsValid() && from.Addr() == b.client.config.Node.Addr()
}

func (b *bearer) receiveControl(datagram []byte, from netip.AddrPort) {
	if !b.fromServer(from, b.remote.Floor) {
		return
	}
	datagram, sealed := b.client.keys.floor.Open(datagram)
	if controls, _ := floor.UnmarshalControl(datagram); len(controls) > 0 && b.ready && (sealed || !b.client.keys.shared) {
		b.controlled(&controls[0], sealed)
	} else if messages, _ := floor.Unmarshal(datagram); b.call != nil && len(messages) > 0 {
		if sealed {
			b.call.expectKey()
		}
		if sealed || b.call.protection() == nil {
			b.call.receiveFloor(messages)
		}
	}
}

func (b *bearer) sendControl(datagram []byte, sealed bool) {
	if sealed {
		datagram = b.client.keys.floor.Seal(datagram)
	}
	if datagram != nil {
		b.control.Send(datagram, b.remote.Floor)
	}
}

// offer describes the bearer, with or without a request for the floor.
func (b *bearer) offer(c dialog.Content, implicitRequest, mayGrant bool) dialog.Content {
	media := b.local
	if media.Key, b.key = append(media.Key, b.key...), nil; b.client.config.Tune != nil {
		media.Direction = mcptt.SendOnly
	}
	media.Options.ImplicitRequest, media.Options.Granted = implicitRequest, implicitRequest && mayGrant
	return c.WithPart(dialog.SDP, b.sdp.Describe(media))
}

// The first keep-alives may overtake the answer. The rest must come before a NAT forgets.
const firstKeepAlive, lastKeepAlive = 10 * time.Millisecond, 10 * time.Second

// keepOpen shows a NAT, and the server, the way to the sockets (RFC 6263 4.1).
func (b *bearer) keepOpen(wait time.Duration) {
	if b.client.link.behindNAT && !b.closed {
		b.audio.Send(nil, b.remote.Audio)
		b.control.Send(nil, b.remote.Floor)
		b.pinhole.Start(b.client.loop, wait, func() { b.keepOpen(min(2*wait, lastKeepAlive)) })
	}
}

// agreed takes the answer to our offer.
func (b *bearer) agreed(ok *dialog.Message) error {
	answer, err := mcptt.MediaOf(ok.Content)
	if err != nil {
		return fmt.Errorf("the node's answer cannot be used: %w", err)
	}
	b.remote, b.formats = answer, answer.Sendable(b.local)
	b.keepOpen(firstKeepAlive)
	return nil
}

// answer takes the server's offer, and echoes the floor options that we know.
func (b *bearer) answer(offer mcptt.Media) dialog.Content {
	b.remote, b.formats = offer, offer.Formats
	b.keepOpen(firstKeepAlive)
	b.local = offer.Answer(b.addresses())
	b.local.Options = mcptt.FloorOptions{Queueing: offer.Options.Queueing, Priority: offer.Options.Priority}
	return mcptt.Info{CalledParty: b.client.link.User()}.On(b.offer(dialog.Content{}, false, false))
}

// request takes a re-INVITE (10.1.1.2.1.6, 10.1.2.2.1.2, 11.1.1.2.1.3) or an INFO.
func (b *bearer) request(r *dialog.Request) {
	if r.Method == "INFO" {
		r.Respond(200, dialog.Content{})
	} else if offer, err := mcptt.MediaOf(r.Content); err != nil {
		r.Respond(mcptt.Response(err))
		return
	} else {
		r.Respond(200, b.answer(offer))
	}
	// On a pre-established session it may have crossed its call's end, so a group
	// that it names comes first.
	info, _ := mcptt.OptionalInfoOf(r.Content)
	g := b.client.groupIn(info)
	if g == nil && b.call != nil && (!mcptt.IsPrivate(info.SessionType) || b.call.party.private != nil) {
		g = b.call.party
	}
	switch {
	case g == nil:
	case r.Method == "INFO":
		b.client.informed(g, info)
	default:
		b.client.observe(g, info, mcptt.PositionOf(r.Content))
		b.client.advance(g)
	}
}

// close ends the session, if the server has not, and frees the sockets.
func (b *bearer) close() {
	if b.closed {
		return
	}
	b.closed = true
	b.pinhole.Stop()
	b.session.End()
	b.audio.Close()
	b.control.Close()
	b.client.sessions = slices.DeleteFunc(b.client.sessions, func(other *bearer) bool { return other == b })
}
