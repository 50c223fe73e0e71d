package udp

import "net/netip"

// Translated finds which of some parties behind NAT a packet is from. Only the host that a party
// has signalled from counts. Several behind one host are told apart only if it keeps their ports.
type Translated[T any] map[netip.AddrPort]*T

// Expect adds a party by that host, and the port that it has named.
func (t *Translated[T]) Expect(addr netip.AddrPort, party *T) {
	if *t == nil {
		*t = Translated[T]{}
	}
	for _, key := range []netip.AddrPort{addr, netip.AddrPortFrom(addr.Addr(), 0)} {
		if other, taken := (*t)[key]; taken && other != party {
			(*t)[key] = nil
		} else {
			(*t)[key] = party
		}
	}
}

// Sender is nil if it may be nobody, or more than one.
func (t Translated[T]) Sender(from netip.AddrPort) *T {
	if party := t[from]; party != nil {
		return party
	}
	return t[netip.AddrPortFrom(from.Addr(), 0)]
}
