// Package udp gives sockets on which no peer can make a sender wait.
package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// Expedited is DSCP EF, which Wi-Fi queues ahead of ordinary data.
const Expedited = 46 << 2

// bufferSize is large because the kernel charges a socket for the packets that
// wait on a vanished neighbour's ARP reply: about 100 kB for each such listener.
const bufferSize = 8 << 20

// A Socket is a bound UDP socket.
type Socket struct {
	conn *net.UDPConn
	raw  syscall.RawConn
	addr netip.AddrPort
}

// Listen binds a socket. Port 0 takes any free one.
func Listen(addr netip.AddrPort) (*Socket, error) {
	conn, err := net.ListenUDP(Network("udp", addr.Addr()), net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	s := &Socket{conn: conn, addr: netip.AddrPortFrom(addr.Addr(), AddrPort(conn.LocalAddr()).Port())}
	if s.raw, err = conn.SyscallConn(); err == nil {
		err = s.raw.Control(func(fd uintptr) { tune(int(fd)) })
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return s, nil
}

// ListenRTP binds an even port, as RFC 3550 section 11 asks.
func ListenRTP(ip netip.Addr) (*Socket, error) {
	for range 64 {
		s, err := Listen(netip.AddrPortFrom(ip, 0))
		if err != nil || s.addr.Port()%2 == 0 {
			return s, err
		}
		s.Close()
	}
	return nil, fmt.Errorf("no even UDP port is free on %v", ip)
}

// tune asks for what helps. A socket works without any of it.
func tune(fd int) {
	for forced, capped := range map[int]int{unix.SO_SNDBUFFORCE: unix.SO_SNDBUF, unix.SO_RCVBUFFORCE: unix.SO_RCVBUF} {
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, bufferSize) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, capped, bufferSize)
		}
	}
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS, Expedited)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, Expedited)
}

// Conn is for a library that reads and writes the socket itself.
func (s *Socket) Conn() *net.UDPConn { return s.conn }

// Addr is the address that the socket is bound to.
func (s *Socket) Addr() netip.AddrPort { return s.addr }

// Send sends one datagram if the kernel takes it at once, and else loses it.
func (s *Socket) Send(b []byte, to netip.AddrPort) {
	var sa unix.Sockaddr = &unix.SockaddrInet6{Addr: to.Addr().As16(), Port: int(to.Port())}
	if s.addr.Addr().Is4() {
		if !to.Addr().Is4() {
			return
		}
		sa = &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}
	}
	_ = s.raw.Control(func(fd uintptr) { _ = unix.Sendto(int(fd), b, unix.MSG_DONTWAIT, sa) })
}

// Serve hands each datagram, cut to limit bytes, to handle until the socket is
// closed. The bytes are valid only during the call.
func (s *Socket) Serve(limit int, handle func(b []byte, from netip.AddrPort)) {
	buf := make([]byte, limit)
	for {
		n, from, err := s.conn.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			handle(buf[:n], unmap(from))
		}
	}
}

// Detach closes the Socket but not the kernel's socket, and returns a
// non-blocking descriptor for it that Go's poller does not watch.
func (s *Socket) Detach() (fd int, err error) {
	defer s.Close()
	closed := s.raw.Control(func(own uintptr) { fd, err = unix.FcntlInt(own, unix.F_DUPFD_CLOEXEC, 0) })
	return fd, errors.Join(closed, err)
}

// Close ends Serve.
func (s *Socket) Close() { _ = s.conn.Close() }

// Network narrows "udp" or "tcp" so that 0.0.0.0 means IPv4 alone.
func Network(protocol string, ip netip.Addr) string {
	if ip.Is4() {
		return protocol + "4"
	}
	return protocol
}

// AddrPort converts a UDP or TCP address.
func AddrPort(addr net.Addr) netip.AddrPort {
	if a, ok := addr.(interface{ AddrPort() netip.AddrPort }); ok {
		return unmap(a.AddrPort())
	}
	return netip.AddrPort{}
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// Source is the address that peer sees on packets from a socket bound to local.
// For a wildcard it asks the routing table; nothing is sent.
func Source(local, peer netip.Addr) netip.Addr {
	if !local.IsUnspecified() {
		return local
	}
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(peer, 9)))
	if err != nil {
		return local
	}
	defer conn.Close()
	return AddrPort(conn.LocalAddr()).Addr()
}
