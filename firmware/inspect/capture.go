package inspect

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/ip4defrag"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const pcapNG = "\x0a\x0d\x0d\x0a"

func isCapture(data []byte) bool {
	magics := []string{pcapNG, "\xd4\xc3\xb2\xa1", "\xa1\xb2\xc3\xd4", "\x4d\x3c\xb2\xa1", "\xa1\xb2\x3c\x4d"}
	return slices.Contains(magics, string(data[:min(len(data), 4)]))
}

// A path is one direction between two sockets.
type path struct{ from, to netip.AddrPort }

// openCapture returns what reads one packet after another.
func openCapture(data []byte) (next func() ([]byte, time.Time, layers.LinkType, error), err error) {
	if !bytes.HasPrefix(data, []byte(pcapNG)) {
		r, err := pcapgo.NewReader(bytes.NewReader(data))
		if err == nil {
			r.SetSnaplen(1 << 18) // the most that any tool takes, whatever the header says
		}
		return func() ([]byte, time.Time, layers.LinkType, error) {
			packet, about, err := r.ReadPacketData()
			return packet, about.Timestamp, r.LinkType(), err
		}, err
	}
	if err := checkBlocks(data); err != nil {
		return nil, err
	}
	r, err := pcapgo.NewNgReader(bytes.NewReader(data), pcapgo.NgReaderOptions{WantMixedLinkType: true})
	return func() ([]byte, time.Time, layers.LinkType, error) {
		packet, about, err := r.ReadPacketData()
		if err != nil {
			return nil, time.Time{}, 0, err
		}
		link, _ := about.AncillaryData[0].(layers.LinkType)
		return packet, about.Timestamp, link, nil
	}, err
}

// checkBlocks refuses a packet that claims to be longer than its block, for which
// pcapgo would set aside gigabytes.
func checkBlocks(data []byte) error {
	const enhancedPacket, capturedLengthAt = 6, 20
	var order binary.ByteOrder = binary.LittleEndian
	if len(data) > 8 && data[8] == 0x1a {
		order = binary.BigEndian
	}
	for at := 0; at+capturedLengthAt+4 <= len(data); {
		size := order.Uint32(data[at+4:])
		if size < 12 || size > 1<<24 || order.Uint32(data[at:]) == enhancedPacket && order.Uint32(data[at+capturedLengthAt:]) > size {
			return fmt.Errorf("the block at byte %d is damaged", at)
		}
		at += int(size)
	}
	return nil
}

func capture(data []byte) (found Facts, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			found, err = nil, fmt.Errorf("the capture is damaged: %v", cause)
		}
	}()
	next, err := openCapture(data)
	if err != nil {
		return nil, fmt.Errorf("the capture cannot be read: %w", err)
	}
	f, fragments := newFlow(), ip4defrag.NewIPv4Defragmenter()
	var start time.Time
	var notes []string
	for packets := 0; ; packets++ {
		raw, at, link, err := next()
		switch {
		case errors.Is(err, io.ErrUnexpectedEOF) && packets > 0: // as when the capturing program is killed
			notes = append(notes, fmt.Sprint("the file is cut short within packet ", packets+1))
			fallthrough
		case errors.Is(err, io.EOF):
			return facts("kind", "capture").always("packets", packets).with("not_mcptt", f.other, "flow", f.finish(), "notes", notes), nil
		case err != nil:
			return nil, fmt.Errorf("packet %d cannot be read: %w", packets+1, err)
		case len(f.steps) > maxSteps:
			return nil, fmt.Errorf("the capture has more than %d messages; cut it down with a filter", maxSteps)
		case packets == 0:
			start = at
		}
		f.now = at.Sub(start)
		f.packet(gopacket.NewPacket(raw, link, gopacket.DecodeOptions{Lazy: true, NoCopy: true}), fragments)
	}
}

func (f *flow) packet(p gopacket.Packet, fragments *ip4defrag.IPv4Defragmenter) {
	network := p.NetworkLayer()
	if ip, ok := network.(*layers.IPv4); ok { // a large INVITE over UDP comes in fragments
		whole, err := fragments.DefragIPv4(ip)
		if whole == nil && err == nil {
			return
		}
		if err == nil && whole != ip {
			p = gopacket.NewPacket(whole.Payload, whole.NextLayerType(), gopacket.Lazy)
		}
	}
	between := func(from, to uint16) path {
		source, _ := netip.AddrFromSlice(network.NetworkFlow().Src().Raw())
		destination, _ := netip.AddrFromSlice(network.NetworkFlow().Dst().Raw())
		return path{netip.AddrPortFrom(source, from), netip.AddrPortFrom(destination, to)}
	}
	switch t := p.TransportLayer().(type) {
	case *layers.UDP:
		f.datagram(between(uint16(t.SrcPort), uint16(t.DstPort)), t.Payload)
	case *layers.TCP:
		f.segment(between(uint16(t.SrcPort), uint16(t.DstPort)), t)
	default:
		f.other++
	}
}
