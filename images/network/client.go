package network

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"github.com/insomniacslk/dhcp/dhcpv4/nclient4"
	"github.com/mdlayher/packet"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// followDHCP keeps a lease for as long as ctx lasts. While there is none the node
// has a link-local address, so a laptop on a bare cable finds it by name.
func (m *manager) followDHCP(ctx context.Context, port *net.Interface, assign func(assignment) error) error {
	var current assignment
	use := func(a assignment) error {
		if a == current {
			return nil
		}
		current = a
		return assign(a)
	}
	if m.tell(State{Port: true}); time.Now().Before(m.leasedUntil) || m.assigned.address.Addr().IsLinkLocalUnicast() {
		if err := use(m.assigned); err != nil {
			return err
		}
	}
	var lease *nclient4.Lease // nil has the next round start afresh, as on another network
	for wait := time.Duration(0); sleep(ctx, wait); {
		asked := time.Now()
		var err error
		lease, err = m.ask(ctx, port, lease)
		if nak := (*nclient4.ErrNak)(nil); errors.As(err, &nak) {
			m.leasedUntil = asked
		}
		switch a := m.offered(lease); {
		case ctx.Err() != nil: // the link has gone
			err = nil
		case a.address.IsValid():
			lasts := min(max(lease.ACK.IPAddressLeaseTime(time.Hour), 10*time.Second), 24*time.Hour)
			m.leasedUntil, wait, err = asked.Add(lasts), lasts/2, use(a)
		case time.Now().After(m.leasedUntil) && !current.address.Addr().IsLinkLocalUnicast():
			lease, wait, err = nil, retryTime, use(assignment{address: linkLocal(ctx, port), ntp: m.NTP})
		default:
			lease, wait, err = nil, retryTime, nil
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// offered has no address if the lease is nil or makes no sense.
func (m *manager) offered(lease *nclient4.Lease) (a assignment) {
	if lease == nil {
		return a
	}
	mask := lease.ACK.SubnetMask()
	if mask == nil {
		mask = lease.ACK.YourIPAddr.DefaultMask()
	}
	bits, _ := mask.Size()
	if a.address = netip.PrefixFrom(addrOf(lease.ACK.YourIPAddr), bits); !a.address.Addr().IsGlobalUnicast() || !HostOf(a.address, a.address.Addr()) {
		return assignment{}
	}
	if router := addrOf(lease.ACK.Router()...); HostOf(a.address, router) && router != a.address.Addr() {
		a.gateway = router
	}
	a.ntp = cmp.Or(m.NTP, addrOf(lease.ACK.NTPServers()...))
	return a
}

// addrOf converts the first, and gives zero for none or for 0.0.0.0.
func addrOf(ips ...net.IP) (addr netip.Addr) {
	if len(ips) > 0 && !ips[0].IsUnspecified() {
		addr, _ = netip.AddrFromSlice(ips[0].To4())
	}
	return addr
}

// ask renews a lease, or else looks for one, for 3 s.
func (m *manager) ask(ctx context.Context, port *net.Interface, lease *nclient4.Lease) (*nclient4.Lease, error) {
	// The library's own socket would also be handed every packet of speech.
	forClients, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadMemShift{},
		bpf.LoadIndirect{Off: 2, Size: 2},
		bpf.JumpIf{Val: dhcpv4.ClientPort, SkipFalse: 1},
		bpf.RetConstant{Val: 1 << 16},
		bpf.RetConstant{},
	})
	if err != nil {
		return nil, err
	}
	raw, err := packet.Listen(port, packet.Datagram, unix.ETH_P_IP, &packet.Config{Filter: forClients})
	if err != nil {
		return nil, err
	}
	client, err := nclient4.NewWithConn(nclient4.NewBroadcastUDPConn(raw, &net.UDPAddr{Port: dhcpv4.ClientPort}), port.HardwareAddr,
		nclient4.WithTimeout(time.Second), nclient4.WithRetry(2))
	if err != nil {
		return nil, errors.Join(err, raw.Close())
	}
	defer client.Close()
	options := []dhcpv4.Modifier{dhcpv4.WithOption(dhcpv4.OptHostName(m.Name)), dhcpv4.WithRequestedOptions(dhcpv4.OptionNTPServers)}
	if lease != nil {
		return client.Renew(ctx, lease, options...)
	}
	return client.Request(ctx, options...)
}
