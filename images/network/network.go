// Package network keeps the node reachable on an isolated network: an address on
// the wired port, its name, and, where asked, addresses for others. Nothing here
// waits for the internet or the date, and nothing else waits for this.
package network

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	pollTime  = 200 * time.Millisecond
	retryTime = 2 * time.Second
)

// Config is the network's part of the settings.
type Config struct {
	Name      string
	Address   netip.Prefix // zero asks DHCP
	Gateway   netip.Addr
	NTP       netip.Addr // zero takes DHCP's
	ServeDHCP bool
	Leases    string // a file for the DHCP server
}

// State is how the network stands.
type State struct {
	Port    bool // there is one, with or without a cable
	Address netip.Prefix
	Fault   string
}

// A Report has one of its fields.
type Report struct {
	State  *State
	Offset *time.Duration // of the clock, by NTP
}

// An assignment is what the port is set to.
type assignment struct {
	address      netip.Prefix
	gateway, ntp netip.Addr
}

type manager struct {
	Config
	log    *slog.Logger
	report func(Report)
	pool   *pool

	state        State
	assigned     assignment
	leasedUntil  time.Time
	stopServices func()
}

// Run serves until ctx ends. report may be called from several goroutines.
func Run(ctx context.Context, c Config, report func(Report), log *slog.Logger) {
	m := &manager{Config: c, log: log, report: report, stopServices: func() {}}
	if c.ServeDHCP {
		m.pool = newPool(c, time.Now())
	}
	for ctx.Err() == nil {
		ports, linked := wiredPorts()
		if linked == nil {
			m.tell(State{Port: len(ports) > 0, Fault: map[bool]string{true: "the network cable has no link", false: "there is no wired network port"}[len(ports) > 0]})
			sleep(ctx, pollTime)
		} else if err := m.serve(ctx, linked); err != nil {
			m.tell(State{Port: true, Fault: fmt.Sprintf("the network port %s does not work: %v", linked.Attrs().Name, err)})
			sleep(ctx, retryTime)
		}
	}
}

// tell reports a change, and only that.
func (m *manager) tell(s State) {
	if s == m.state {
		return
	}
	m.state = s
	if m.report(Report{State: &s}); s.Fault != "" {
		m.log.Warn(s.Fault)
	} else if s.Address.IsValid() {
		m.log.Info("the network is up", "address", s.Address, "name", m.Name+".local")
	}
}

// wiredPorts switches all on, and finds the first that has a link.
func wiredPorts() (ports []netlink.Link, linked netlink.Link) {
	links, _ := netlink.LinkList() // the next poll tries again
	for _, link := range links {
		if link.Attrs().EncapType != "ether" {
			continue
		}
		if ports = append(ports, link); link.Attrs().Flags&net.FlagUp == 0 {
			_ = netlink.LinkSetUp(link)
		}
		if linked == nil && hasCarrier(link) {
			linked = link
		}
	}
	return ports, linked
}

func hasCarrier(link netlink.Link) bool { return link.Attrs().RawFlags&unix.IFF_LOWER_UP != 0 }

// serve lasts as long as the port's link. The address outlasts it, so that calls
// ride out a loose plug.
func (m *manager) serve(ctx context.Context, link netlink.Link) error {
	ctx, lost := context.WithCancel(ctx)
	defer lost()
	go func() {
		for sleep(ctx, pollTime) {
			if now, err := netlink.LinkByIndex(link.Attrs().Index); err != nil || !hasCarrier(now) {
				lost()
			}
		}
	}()
	defer func() { m.stopServices() }()
	port, err := net.InterfaceByIndex(link.Attrs().Index)
	if err != nil {
		return err
	}
	assign := func(a assignment) error { return m.assign(ctx, link, port, a) }
	if !m.Address.IsValid() {
		return m.followDHCP(ctx, port, assign)
	}
	if err := assign(assignment{m.Address, m.Gateway, m.NTP}); err != nil {
		return err
	}
	<-ctx.Done()
	return nil
}

// assign makes a the only address, and starts the services on it anew.
func (m *manager) assign(ctx context.Context, link netlink.Link, port *net.Interface, a assignment) error {
	m.stopServices()
	if err := setAddress(link, a); err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	var services sync.WaitGroup
	m.assigned, m.stopServices = a, func() {
		stop()
		services.Wait()
	}
	starts := []func() (service, error){func() (service, error) { return listenMDNS(port, m.Name, a.address.Addr()) }}
	if m.ServeDHCP {
		starts = append(starts,
			func() (service, error) { return listenDHCP(port, m.pool, m.log) },
			func() (service, error) { return listenDNS(m.Name, a.address.Addr()) })
	}
	for _, start := range starts {
		serve, err := start()
		if err != nil {
			return err
		}
		services.Go(func() { serve(ctx) })
	}
	if a.ntp.IsValid() {
		services.Go(func() { m.followNTP(ctx, a.ntp) })
	}
	m.tell(State{Port: true, Address: a.address})
	return nil
}

// A service has its socket, and runs until ctx ends.
type service func(ctx context.Context)

func setAddress(link netlink.Link, a assignment) error {
	want := &netlink.Addr{IPNet: &net.IPNet{IP: a.address.Addr().AsSlice(), Mask: net.CIDRMask(a.address.Bits(), 32)}}
	old, err := netlink.AddrList(nil, netlink.FAMILY_V4)
	for _, addr := range old {
		if !addr.IP.IsLoopback() && (addr.LinkIndex != link.Attrs().Index || !addr.Equal(*want)) {
			err = errors.Join(err, netlink.AddrDel(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: addr.LinkIndex}}, &netlink.Addr{IPNet: addr.IPNet}))
		}
	}
	// Without a gateway everything is taken to be on the link. A laptop that has
	// given itself an address can then still be answered.
	route := &netlink.Route{LinkIndex: link.Attrs().Index, Dst: &net.IPNet{IP: net.IPv4zero, Mask: net.CIDRMask(0, 32)}, Gw: a.gateway.AsSlice()}
	return errors.Join(err, netlink.AddrReplace(link, want), netlink.RouteReplace(route))
}

// serveUDP hands each datagram to handle until ctx ends.
func serveUDP(conn *net.UDPConn, handle func(datagram []byte, from netip.AddrPort)) service {
	return func(ctx context.Context) {
		context.AfterFunc(ctx, func() { _ = conn.Close() })
		for buffer := make([]byte, 1500); ; {
			n, from, err := conn.ReadFromUDPAddrPort(buffer)
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err == nil {
				handle(buffer[:n], from)
			}
		}
	}
}

// HostOf reports whether addr is in the network, and is neither its first address
// nor its last.
func HostOf(network netip.Prefix, addr netip.Addr) bool {
	return network.Contains(addr.Prev()) && network.Contains(addr.Next())
}

// sleep reports whether ctx has lasted.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
