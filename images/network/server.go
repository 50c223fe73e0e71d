package network

import (
	"cmp"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/dhcpv4/server4"
)

// maxConflicts bounds the probes for one request, which all others wait behind.
const maxConflicts = 4

// A dhcpServer answers one request at a time.
type dhcpServer struct {
	*pool
	holder func(netip.Addr) string
	log    *slog.Logger
	full   bool
}

func listenDHCP(port *net.Interface, p *pool, log *slog.Logger) (service, error) {
	conn, err := server4.NewIPv4UDPConn(port.Name, &net.UDPAddr{Port: dhcpv4.ServerPort})
	if err != nil {
		return nil, err
	}
	s := &dhcpServer{pool: p, log: log, holder: func(addr netip.Addr) string { return holder(port, addr).String() }}
	return serveUDP(conn, func(datagram []byte, _ netip.AddrPort) {
		if reply := s.answer(datagram, time.Now()); reply != nil {
			to := cmp.Or(addrOf(reply.ClientIPAddr), addrOf(net.IPv4bcast))
			_, _ = conn.WriteToUDPAddrPort(reply.ToBytes(), netip.AddrPortFrom(to, dhcpv4.ClientPort))
		}
	}), nil
}

// answer is RFC 2131 4.3, for clients on the link. It is nil where we stay silent.
func (s *dhcpServer) answer(datagram []byte, now time.Time) *dhcpv4.DHCPv4 {
	r, err := dhcpv4.FromBytes(datagram)
	if err != nil || r.OpCode != dhcpv4.OpcodeBootRequest || len(r.ClientHWAddr) != 6 || addrOf(r.GatewayIPAddr).IsValid() {
		return nil
	}
	if chosen := addrOf(r.ServerIdentifier()); chosen.IsValid() && chosen != s.Address.Addr() {
		return nil
	}
	client, named := r.ClientHWAddr.String(), cmp.Or(addrOf(r.RequestedIPAddress()), addrOf(r.ClientIPAddr))
	switch own := s.leases[named].client == client; r.MessageType() {
	case dhcpv4.MessageTypeDiscover:
		return s.offer(r, client, now)
	case dhcpv4.MessageTypeRequest:
		bound := own && s.leases[named].until.After(now.Add(offerTime))
		if !slices.Contains(s.addresses, named) || !s.hold(named, client, now, leaseTime, s.holder) {
			return s.reply(r, dhcpv4.MessageTypeNak, netip.Addr{})
		}
		if !bound {
			s.log.Info("address given out", "address", named, "to", client)
			_ = s.save(now) // a broken disk is reported elsewhere, and must not cost the address
		}
		return s.reply(r, dhcpv4.MessageTypeAck, named)
	case dhcpv4.MessageTypeInform:
		return s.reply(r, dhcpv4.MessageTypeAck, netip.Addr{})
	case dhcpv4.MessageTypeDecline:
		if own {
			s.leases[named] = lease{stranger, now.Add(leaseTime)}
		}
	case dhcpv4.MessageTypeRelease:
		if own {
			s.leases[named] = lease{client, now}
		}
	}
	return nil
}

func (s *dhcpServer) offer(r *dhcpv4.DHCPv4, client string, now time.Time) *dhcpv4.DHCPv4 {
	for range maxConflicts {
		addr := s.choose(client, now)
		if !addr.IsValid() && !s.full {
			s.log.Warn("all addresses are given out; choose a larger network", "addresses", len(s.addresses))
		}
		if s.full = !addr.IsValid(); s.full {
			break
		}
		if s.hold(addr, client, now, offerTime, s.holder) {
			return s.reply(r, dhcpv4.MessageTypeOffer, addr)
		}
	}
	return nil
}

// reply names a router only if there is one, so phones keep their mobile data.
func (s *dhcpServer) reply(r *dhcpv4.DHCPv4, kind dhcpv4.MessageType, addr netip.Addr) *dhcpv4.DHCPv4 {
	own := net.IP(s.Address.Addr().AsSlice())
	reply, err := dhcpv4.NewReplyFromRequest(r, dhcpv4.WithMessageType(kind), dhcpv4.WithOption(dhcpv4.OptServerIdentifier(own)))
	if err != nil || kind == dhcpv4.MessageTypeNak {
		return reply
	}
	reply.ClientIPAddr = r.ClientIPAddr
	reply.UpdateOption(dhcpv4.OptSubnetMask(net.CIDRMask(s.Address.Bits(), 32)))
	reply.UpdateOption(dhcpv4.OptDNS(own))
	reply.UpdateOption(dhcpv4.OptDomainName(localDomain))
	if s.Gateway.IsValid() {
		reply.UpdateOption(dhcpv4.OptRouter(s.Gateway.AsSlice()))
	}
	if addr.IsValid() {
		reply.YourIPAddr = addr.AsSlice()
		reply.UpdateOption(dhcpv4.OptIPAddressLeaseTime(leaseTime))
	}
	return reply
}
