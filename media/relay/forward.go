package relay

import (
	"slices"
	"time"
	"unsafe"

	"github.com/pion/rtp"
	"golang.org/x/sys/unix"

	"keyup/media/amrwb"
)

// maxPacket is well above the 745 bytes of twelve frames at the best mode.
const maxPacket = 1500

// A reader is the packet path, with the buffers that it reuses.
type reader struct {
	relay  *Relay
	buf    [maxPacket]byte
	from   sockaddr
	packet amrwb.Packet
}

func newReader(r *Relay) *reader {
	d := &reader{relay: r}
	d.packet.Frames = make([]amrwb.Frame, 0, amrwb.MaxFrames)
	return d
}

// forward reads one packet from the stream and passes it on.
//
// Its system calls never block, so they are raw: the scheduler is not told, and
// does not hand this thread's processor away in the middle of a fan-out.
func (d *reader) forward(s *Stream) {
	size := uint32(len(d.from.raw))
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(s.fd), uintptr(unsafe.Pointer(&d.buf)), maxPacket,
		unix.MSG_TRUNC, uintptr(unsafe.Pointer(&d.from)), uintptr(unsafe.Pointer(&size)))
	if errno != 0 {
		return
	}
	from := d.from.get()
	t := s.tableFor(from)
	leg := t.legs[from]
	if leg == nil && t.behind != nil {
		if leg = t.behind.Sender(from); leg != nil {
			leg.moved.Store(uint32(from.Port()))
		}
	}
	for t.next != nil && leg != t.talker {
		t = t.next
	}
	speech := leg != nil && n <= maxPacket && d.packet.UnmarshalHeader(d.buf[:n], leg.Formats)
	if speech {
		leg.spoke.Store(true)
	}
	switch {
	case n == 0 && leg != nil: // a keep-alive: RFC 6263
	case leg == nil || leg != t.talker:
		d.relay.refused.Add(1)
	case !speech:
		d.relay.malformed.Add(1)
	case leg.overRate(time.Now()):
		d.relay.excess.Add(1)
	case t.backlog != nil:
		if !t.backlog.ring.put(d.buf[:n]) {
			d.relay.unsent.Add(1)
		}
	default:
		d.fanOut(t, d.buf[:n])
	}
}

// fanOut takes the packet whose header has been read.
func (d *reader) fanOut(t *table, packet []byte) {
	whole := t.opaque || d.rewrite(t)
	for i := 0; t.opaque && i < len(t.variants); i++ {
		t.variants[i].iovec.SetLen(copy(t.variants[i].packet[:], packet))
	}
	for i := range t.outlets {
		if o := &t.outlets[i]; whole {
			d.send(o.fd, o.messages)
		} else {
			d.send(o.fd, o.listeners(d.packet.Packing))
		}
	}
	if t.tap != nil && t.opaque {
		t.tap.sealed.put(packet)
	} else if t.tap != nil {
		t.tap.put(&d.packet)
	}
}

// rewrite writes the packet once for each format. It reports false if the packet
// could not be put into the other packing.
func (d *reader) rewrite(t *table) bool {
	in := &d.packet
	mixed := slices.ContainsFunc(t.variants, func(v *variant) bool { return v.packing != in.Packing })
	repack := mixed && in.UnmarshalFrames() == nil
	if mixed && !repack {
		d.relay.malformed.Add(1)
	}
	header := rtp.Header{
		Version: 2, Marker: in.RTP.Marker,
		SequenceNumber: in.RTP.SequenceNumber, Timestamp: in.RTP.Timestamp, SSRC: in.RTP.SSRC,
	}
	for _, v := range t.variants {
		header.PayloadType = v.payloadType
		n, _ := header.MarshalTo(v.packet[:]) // fails only for want of room
		if v.packing == in.Packing {
			v.iovec.SetLen(n + copy(v.packet[n:], in.RTP.Payload))
		} else if repack {
			v.iovec.SetLen(len(in.Append(v.packet[:n], v.packing)))
		}
	}
	return mixed == repack
}

// send is one sendmmsg, unless there are over 1024 listeners or the kernel
// refuses one; that one is skipped, and the rest are still served.
func (d *reader) send(fd int, messages []mmsghdr) {
	for len(messages) > 0 {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(fd), uintptr(unsafe.Pointer(&messages[0])),
			uintptr(len(messages)), unix.MSG_DONTWAIT, 0, 0)
		if errno != 0 {
			d.relay.unsent.Add(1)
			n = 1
		} else {
			d.relay.forwarded.Add(uint64(n))
		}
		messages = messages[n:]
	}
}
