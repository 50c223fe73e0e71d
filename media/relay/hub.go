package relay

import (
	"maps"
	"net/netip"
	"sync/atomic"
)

// A Hub is one socket for all pre-established sessions. Their ports are agreed
// before any call exists, so a call's own socket cannot serve them; and sharing one
// keeps a fan-out to them at one sendmmsg. It lasts as long as its relay.
type Hub Stream

// A Line is one client's address on a hub, and leads to the call that it is in.
type Line struct{ stream atomic.Pointer[Stream] }

// OpenHub opens a hub without lines.
func (r *Relay) OpenHub() (*Hub, error) {
	s, err := r.Open()
	if err == nil {
		s.lines.Store(&map[netip.AddrPort]*Line{})
	}
	return (*Hub)(s), err
}

// Port is where the hub's clients send their speech.
func (h *Hub) Port() uint16 { return h.port }

// Connect gives an address to a line, or takes it away if that is nil. It is for
// one goroutine.
func (h *Hub) Connect(addr netip.AddrPort, line *Line) {
	lines := maps.Clone(*h.lines.Load())
	if delete(lines, addr); line != nil {
		lines[addr] = line
	}
	h.lines.Store(&lines)
}

// LeadTo hands the line's packets to a stream, whose table still decides on them.
func (l *Line) LeadTo(s *Stream) { l.stream.Store(s) }

// tableFor is the table for a packet that came in on s, which may be a hub.
func (s *Stream) tableFor(from netip.AddrPort) *table {
	if lines := s.lines.Load(); lines != nil && (*lines)[from] != nil {
		if call := (*lines)[from].stream.Load(); call != nil {
			s = call
		}
	}
	return s.table.Load()
}
