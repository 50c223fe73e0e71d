package forward

import (
	"net/netip"
	"sync"

	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/media/floor"
	"keyup/media/relay"
	"keyup/media/udp"
)

// maxHeld bounds the floor messages kept until both ends are ready.
const maxHeld = 64

// A path carries one client's speech and floor control to a peer and back. The client
// may have no route there, and its pre-established session has our address anyway.
// Its reader never waits for SIP.
type path struct {
	stream   *relay.Stream
	socket   *udp.Socket
	observer controlling.Observer
	parties  controlling.Parties

	mu        sync.Mutex
	near, far mcptt.Media
	trunk     *controlling.Trunk
	open      bool
	held      []datagram
	burst     *relay.Tap
	endBurst  func()
}

type datagram struct {
	content []byte
	from    netip.AddrPort
}

func (f *Function) newPath(session string) (*path, *mcptt.Refusal) {
	p := &path{observer: f.Observer, parties: controlling.Parties{Session: session, Far: true}}
	var err error
	if p.stream, err = f.Relay.Open(); err == nil {
		if p.socket, err = udp.Listen(netip.AddrPortFrom(f.IP, 0)); err != nil {
			p.stream.Close()
		}
	}
	if err != nil {
		f.Log.Error("no sockets for a call", "cause", err)
		return nil, mcptt.Refuse(500, "the node has no sockets left").With("Retry-After", "5")
	}
	f.readers.Go(func() { f.ServeFloor(p.socket, p.receive) })
	return p, nil
}

func (p *path) connect(near, far mcptt.Media, trunk *controlling.Trunk) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.near, p.far, p.trunk = near, far, trunk
	p.publish()
}

func (p *path) publish() {
	near := &relay.Leg{Addr: p.near.Audio, Formats: p.near.Formats, Listens: p.near.Direction.Receives()}
	if p.trunk != nil {
		near.Hub = p.trunk.Speech
	}
	far := &relay.Leg{Addr: p.far.Audio, Formats: p.far.Formats, Listens: true}
	p.stream.Publish([]*relay.Leg{near, far}, relay.Talker{Leg: near}, relay.Talker{Leg: far, Tap: p.burst})
}

// start is for when floor messages no longer overtake our answer.
func (p *path) start() {
	p.mu.Lock()
	defer p.mu.Unlock()
	held := p.held
	p.open, p.held = true, nil
	for _, d := range held {
		p.pass(d)
	}
}

func (p *path) receive(content []byte, from netip.AddrPort) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.open {
		p.pass(datagram{content, from})
	} else if len(p.held) < maxHeld {
		p.held = append(p.held, datagram{append([]byte(nil), content...), from})
	}
}

func (p *path) pass(d datagram) {
	switch socket := p.socket; d.from {
	case p.near.Floor:
		socket.Send(d.content, p.far.Floor)
	case p.far.Floor:
		if p.trunk != nil {
			socket = p.trunk.Floor
		}
		if !p.near.Direction.Receives() {
			p.tap(d.content)
		}
		socket.Send(d.content, p.near.Floor)
	}
}

// tap follows the floor for a gateway's station, which takes its speech from the observer.
func (p *path) tap(content []byte) {
	messages, _ := floor.Unmarshal(content)
	for _, m := range messages {
		if m.Type != floor.Taken && m.Type != floor.Idle && m.Type != floor.Granted {
			continue
		}
		if p.stopBurst(); m.Type == floor.Taken {
			p.burst, p.endBurst = p.observer.BurstStarted(p.parties, m.GrantedParty, m.Alias, false) // the far node keeps its speech
		}
		p.publish()
	}
}

func (p *path) stopBurst() {
	if p.endBurst != nil {
		p.endBurst()
		p.burst, p.endBurst = nil, nil
	}
}

func (p *path) close() {
	p.socket.Close()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.open = false
	p.stopBurst()
	p.stream.Close()
}
