package controlling

import (
	"net/netip"
	"slices"

	"keyup/media/relay"
	"keyup/media/udp"
)

// A client whose SDP names another host than it signals from is taken to be behind NAT. The
// addresses of its speech and its floor control are then learnt apart, from what it sends.

// behind is invalid for a seat whose addresses are to be taken as they are.
func (s *seat) behind(named netip.AddrPort) netip.AddrPort {
	if s.trunk != nil || !named.IsValid() {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(s.media.Behind, named.Port())
}

// setSpeech takes effect with the next table.
func (c *call) setSpeech(s *seat, addr netip.AddrPort) {
	s.speech, c.stale = &relay.Leg{Addr: addr, Behind: s.behind(s.media.Audio), Formats: s.media.Formats, Listens: s.media.Direction.Receives()}, true
	if s.trunk != nil {
		s.speech.Hub = s.trunk.Speech
	}
}

// floorSender is nil for a stranger.
func (c *call) floorSender(from netip.AddrPort) *seat {
	if at := slices.IndexFunc(c.connected, func(s *seat) bool { return s.floorAddr == from }); at >= 0 {
		return c.connected[at]
	}
	var translated udp.Translated[seat]
	for _, s := range c.connected {
		if addr := s.behind(s.media.Floor); addr.IsValid() {
			translated.Expect(addr, s)
		}
	}
	s := translated.Sender(from)
	if s != nil {
		if s.floorAddr = from; c.started && !s.isEdge() {
			c.floor.Retell(&s.participant)
		}
	}
	return s
}
