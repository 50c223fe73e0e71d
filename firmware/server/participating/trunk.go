package participating

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/media/floor"
	"keyup/media/relay"
)

// Connect and Disconnect are repeated at doubling intervals up to T55 and T56. To
// start with those would cost an emergency two seconds for one lost packet.
const (
	firstRepeat = 100 * time.Millisecond
	t55         = 2 * time.Second
	maxSends    = 7
)

// A trunk is the two sockets that all pre-established sessions share. A packet's
// source tells whose it is.
type trunk struct {
	controlling.Trunk
	ssrc    uint32
	byAudio map[netip.AddrPort]*preEstablished // the loop's
	byFloor sync.Map                           // likewise, for the socket's reader
}

func newTrunk(sockets controlling.Trunk) *trunk {
	return &trunk{Trunk: sockets, ssrc: rand.Uint32(), byAudio: map[netip.AddrPort]*preEstablished{}}
}

func (t *trunk) withFloor(addr netip.AddrPort) *preEstablished {
	found, _ := t.byFloor.Load(addr)
	p, _ := found.(*preEstablished)
	return p
}

// ServeTrunk reads the trunk's floor socket until that is closed. Floor control
// goes straight to its call, and never waits for SIP.
func (f *Function) ServeTrunk() {
	f.controlling.ServeFloor(f.trunk.Floor, func(datagram []byte, from netip.AddrPort) {
		p := f.trunk.withFloor(from)
		if p == nil {
			f.controlling.CountStranger()
			return
		}
		key := p.client.FloorKey()
		datagram, sealed := key.Open(datagram)
		if controls, _ := floor.UnmarshalControl(datagram); len(controls) > 0 {
			// The acknowledgement names no call, so it counts only for what was open as it came.
			if c := controls[0]; c.Type == floor.Acknowledgement && (sealed || key == nil) && p.awaiting.Swap(false) {
				sent := p.sent.Load()
				f.loop.Post(func() {
					if p.sent.Load() == sent {
						p.acknowledged(c.Reason)
					}
				})
			}
		} else if inlet := p.inlet.Load(); inlet != nil {
			inlet.Floor(datagram, from, sealed)
		}
	})
}

// The states of TS 24.380 9.3.2 in which something is awaited.
type controlState int

const (
	idle controlState = iota
	connecting
	releasing
)

// A preEstablished session is a bearer that is set up ahead of its calls.
type preEstablished struct {
	bearer
	name      string // the user part of its URI
	callID    string
	confirmed bool
	claimed   mcptt.Media
	line      relay.Line
	state     controlState
	repeat    loop.Timer

	// Shared with the trunk's reader:
	inlet    atomic.Pointer[controlling.Inlet]
	awaiting atomic.Bool
	sent     atomic.Uint32 // counts changes of state
}

// claim takes the offer's addresses on the trunk. A user's new session displaces
// that user's old one there; nobody else's.
func (p *preEstablished) claim(offer mcptt.Media) error {
	t := p.client.function.trunk
	if !offer.Floor.IsValid() {
		return mcptt.Refuse(488, "a pre-established session needs floor control")
	}
	if offer.Audio == p.claimed.Audio && offer.Floor == p.claimed.Floor {
		return nil
	}
	for _, holder := range []func() *preEstablished{
		func() *preEstablished { return t.byAudio[offer.Audio] }, func() *preEstablished { return t.withFloor(offer.Floor) },
	} {
		if other := holder(); other != nil && other.client.user != p.client.user {
			return mcptt.Refuse(488, "another user's session has that address")
		} else if other != nil && other != p {
			other.close()
		}
	}
	p.unclaim()
	p.claimed, t.byAudio[offer.Audio] = offer, p
	t.byFloor.Store(offer.Floor, p)
	t.Speech.Connect(offer.Audio, &p.line)
	return nil
}

func (p *preEstablished) unclaim() {
	if t := p.client.function.trunk; p.claimed.Audio.IsValid() {
		delete(t.byAudio, p.claimed.Audio)
		t.byFloor.Delete(p.claimed.Floor)
		t.Speech.Connect(p.claimed.Audio, nil)
	}
	p.claimed = mcptt.Media{}
}

// identity is the start of a Connect or Disconnect for the session's leg.
func (p *preEstablished) identity(kind floor.ControlType) floor.Control {
	f, terms := p.client.function, &p.leg.terms
	return floor.Control{
		Type: kind, SSRC: cmp.Or(p.remote.Options.FloorSSRC, f.trunk.ssrc), SessionType: mcptt.SessionCode(terms.Info.SessionType),
		Session: fmt.Sprintf("sip:%s@%s", cmp.Or(terms.Session, p.name), f.documents.Domain),
	}
}

// connect tells the client that the session is in its leg's call (9.3.2.3).
func (p *preEstablished) connect() {
	terms, c := &p.leg.terms, p.identity(floor.Connect)
	c.Group, c.Streams, c.Unconfirmed = cmp.Or(p.leg.asked, terms.Info.Group()), p.remote.Streams(), terms.Unconfirmed
	if !p.leg.outgoing {
		c.Inviting = terms.Info.CallingUser
	}
	if terms.FloorPort == 0 {
		c.Streams[1] = 0
	}
	if len(terms.Warnings) > 0 {
		c.Warning = terms.Warnings[0].String()
	}
	p.line.LeadTo(terms.Inlet.Speech)
	p.inlet.Store(new(terms.Inlet))
	p.send(connecting, c)
}

// disconnect ends the leg's call. If its REFER is still open, that says it all.
func (p *preEstablished) disconnect(refusal *mcptt.Refusal) {
	if r := p.leg.pending; r != nil && r.Method == "REFER" && !r.Answered() {
		r.Respond(mcptt.Response(cmp.Or(refusal, mcptt.Refuse(480, "the call has ended"))))
		return
	}
	p.send(releasing, p.identity(floor.Disconnect))
}

func (p *preEstablished) send(state controlState, c floor.Control) {
	f := p.client.function
	var again func(sends int)
	again = func(sends int) {
		if sends == maxSends {
			if p.settle(idle); state == connecting {
				p.leg.end(mcptt.Refuse(480, "the client does not answer"))
			}
			return
		}
		datagram := c.Marshal()
		if key := p.client.FloorKey(); key != nil { // anew each time, or it would pass for a replay
			datagram = key.Seal(datagram)
		}
		f.trunk.Floor.Send(datagram, p.remote.Floor)
		p.repeat.Start(f.loop, min(firstRepeat<<sends, t55), func() { again(sends + 1) })
	}
	p.settle(state)
	again(0)
}

func (p *preEstablished) settle(state controlState) {
	p.state = state
	p.repeat.Stop()
	p.sent.Add(1)
	p.awaiting.Store(state != idle)
}

func (p *preEstablished) acknowledged(reason uint16) {
	state, l := p.state, p.leg
	switch p.settle(idle); {
	case state != connecting:
	case reason == floor.Busy:
		l.end(&mcptt.Refusal{Status: 486})
	case reason != floor.Accepted:
		l.end(mcptt.Declined.Refusal())
	case l.outgoing:
		l.seat.Accepted()
		l.seat.Confirmed()
		l.established()
	default:
		l.seat.Answered(p.remote, &p.client.function.trunk.Trunk)
		l.established()
	}
}
