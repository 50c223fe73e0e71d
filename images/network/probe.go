package network

import (
	"bytes"
	"context"
	"hash/fnv"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/mdlayher/packet"
	"golang.org/x/sys/unix"
)

// Three probes take 0.3 s, not the seconds of RFC 5227: the link is a vehicle's.
const probes, probeTime = 3, 100 * time.Millisecond

// linkLocal picks a free address as in RFC 3927: the same one each time, if it can.
func linkLocal(ctx context.Context, port *net.Interface) netip.Prefix {
	seed := fnv.New64()
	seed.Write(port.HardwareAddr)
	random := rand.New(rand.NewPCG(seed.Sum64(), 0))
	for conflicts := 0; ; conflicts++ {
		addr := netip.AddrFrom4([4]byte{169, 254, byte(1 + random.IntN(254)), byte(random.IntN(256))})
		if conflicts == 10 || ctx.Err() != nil || holder(port, addr) == nil {
			return netip.PrefixFrom(addr, 16)
		}
	}
}

// holder asks by ARP which other host has an address. It is nil if none answers.
func holder(port *net.Interface, addr netip.Addr) net.HardwareAddr {
	conn, err := packet.Listen(port, packet.Datagram, unix.ETH_P_ARP, nil)
	if err != nil {
		return nil
	}
	defer conn.Close()
	// Ethernet, IPv4, their lengths, a request; from us and no address, to nobody and addr.
	probe := slices.Concat([]byte{0, 1, 8, 0, 6, 4, 0, 1}, port.HardwareAddr, make([]byte, 4+6), addr.AsSlice())
	for range probes {
		_, _ = conn.WriteTo(probe, &packet.Addr{HardwareAddr: bytes.Repeat([]byte{0xff}, 6)})
		_ = conn.SetReadDeadline(time.Now().Add(probeTime))
		for heard := make([]byte, len(probe)); ; {
			n, _, err := conn.ReadFrom(heard)
			if err != nil {
				break
			}
			if sender := heard[8:14]; n == len(probe) && bytes.Equal(heard[14:18], addr.AsSlice()) && !bytes.Equal(sender, port.HardwareAddr) {
				return sender
			}
		}
	}
	return nil
}
