package relay

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"keyup/media/amrwb"
	"keyup/media/udp"
)

// A Leg is one party's speech path. Its fields must not change once published.
type Leg struct {
	Addr    netip.AddrPort
	Formats []amrwb.Format // it may send any of these, and is sent the first
	Listens bool
	Hub     *Hub // if not nil, its socket serves the leg in place of the stream's

	// Behind, for a leg behind NAT, is the host that it signals from and the port that it has named.
	Behind netip.AddrPort

	spoke atomic.Bool
	moved atomic.Uint32 // a port of that host
	due   time.Time     // the reader's: when its packets so far would be over, at the highest rate
}

// A talker sends 50 packets a second, and another node those of up to six. A burst is what a
// stalled network may let go at once.
const packetTime, burstTime = time.Second / 400, 500 * packetTime

// overRate is the generic cell rate algorithm. A limiter of the library's would take a lock.
func (l *Leg) overRate(now time.Time) bool {
	if l.due.Before(now) {
		l.due = now
	} else if l.due.Sub(now) >= burstTime {
		return true
	}
	l.due = l.due.Add(packetTime)
	return false
}

// Moved reports that packets of a leg behind NAT have come from another address than Addr.
func (l *Leg) Moved() (to netip.AddrPort, moved bool) {
	port := l.moved.Swap(0)
	return netip.AddrPortFrom(l.Behind.Addr(), uint16(port)), port != 0
}

// Spoke reports whether the leg has sent speech, forwarded or not, since it was
// last asked. This is all that floor control learns from the packet path.
func (l *Leg) Spoke() bool { return l.spoke.Swap(false) }

// A Talker is a leg whose speech is passed on. Its tap may be nil.
type Talker struct {
	Leg *Leg
	Tap *Tap
}

// A table is all that the reader needs for one talker. Only the reader writes to
// it once it is published, and only to the scratch space in its variants.
type table struct {
	legs     map[netip.AddrPort]*Leg
	behind   udp.Translated[Leg]
	talker   *Leg
	backlog  *Backlog // if not nil, takes the speech in the listeners' stead
	tap      *Tap
	opaque   bool
	variants []*variant
	outlets  []outlet
	next     *table // for another talker's speech
}

// An outlet is the listeners on one socket: bandwidth-efficient ones before
// split, octet-aligned ones from there on.
type outlet struct {
	fd       int
	messages []mmsghdr
	split    int
}

// A variant is the packet as all listeners with one format receive it.
type variant struct {
	payloadType uint8
	packing     amrwb.Packing
	iovec       unix.Iovec
	packet      [maxPacket]byte
}

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	sent uint32
}

func (s *Stream) newTable(legs []*Leg, from Talker) *table {
	talker := from.Leg
	t := &table{legs: make(map[netip.AddrPort]*Leg, len(legs)), talker: talker, tap: from.Tap, opaque: s.opaque}
	for _, leg := range legs {
		if t.legs[leg.Addr] == nil || leg == talker {
			t.legs[leg.Addr] = leg
		}
		if leg.Behind.IsValid() {
			t.behind.Expect(leg.Behind, leg)
		}
	}
	if talker == nil {
		return t
	}
	names := make([]sockaddr, len(legs))
	for _, packing := range []amrwb.Packing{amrwb.BandwidthEfficient, amrwb.OctetAligned} {
		for i, leg := range legs {
			// A leg that shares an address gets no second copy, and the talker no echo.
			if leg == talker || t.legs[leg.Addr] != leg || !leg.Listens || leg.Formats[0].Packing != packing {
				continue
			}
			if size := names[i].set(leg.Addr, s.relay.ip.Is4()); size > 0 {
				header := unix.Msghdr{Name: &names[i].raw[0], Namelen: size, Iov: &t.variant(leg.Formats[0]).iovec, Iovlen: 1}
				o := t.outlet(s.socketFor(leg))
				if o.messages = append(o.messages, mmsghdr{Msghdr: header}); packing == amrwb.BandwidthEfficient {
					o.split++
				}
			}
		}
	}
	return t
}

func (s *Stream) socketFor(leg *Leg) int {
	if leg.Hub != nil {
		return leg.Hub.fd
	}
	return s.fd
}

func (t *table) outlet(fd int) *outlet {
	at := slices.IndexFunc(t.outlets, func(o outlet) bool { return o.fd == fd })
	if at < 0 {
		at, t.outlets = len(t.outlets), append(t.outlets, outlet{fd: fd})
	}
	return &t.outlets[at]
}

func (t *table) variant(f amrwb.Format) *variant {
	for _, v := range t.variants {
		if v.payloadType == f.PayloadType && v.packing == f.Packing {
			return v
		}
	}
	v := &variant{payloadType: f.PayloadType, packing: f.Packing}
	v.iovec.Base = &v.packet[0]
	t.variants = append(t.variants, v)
	return v
}

// listeners returns the messages for one packing.
func (o *outlet) listeners(packing amrwb.Packing) []mmsghdr {
	if packing == amrwb.OctetAligned {
		return o.messages[o.split:]
	}
	return o.messages[:o.split]
}

// A sockaddr is the kernel's sockaddr_in or sockaddr_in6.
type sockaddr struct {
	raw [unsafe.Sizeof(unix.RawSockaddrInet6{})]byte
}

// set returns the size, or zero for an address that the socket cannot reach.
func (s *sockaddr) set(addr netip.AddrPort, ipv4 bool) uint32 {
	binary.BigEndian.PutUint16(s.raw[2:], addr.Port())
	switch {
	case !ipv4:
		binary.NativeEndian.PutUint16(s.raw[:], unix.AF_INET6)
		*(*[16]byte)(s.raw[8:]) = addr.Addr().As16()
		return unix.SizeofSockaddrInet6
	case addr.Addr().Is4():
		binary.NativeEndian.PutUint16(s.raw[:], unix.AF_INET)
		*(*[4]byte)(s.raw[4:]) = addr.Addr().As4()
		return unix.SizeofSockaddrInet4
	}
	return 0
}

func (s *sockaddr) get() netip.AddrPort {
	ip := netip.AddrFrom4([4]byte(s.raw[4:]))
	if binary.NativeEndian.Uint16(s.raw[:]) == unix.AF_INET6 {
		ip = netip.AddrFrom16([16]byte(s.raw[8:])).Unmap()
	}
	return netip.AddrPortFrom(ip, binary.BigEndian.Uint16(s.raw[2:]))
}
