package network

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/pion/logging"
	"github.com/pion/mdns/v2"
	"golang.org/x/net/dns/dnsmessage"
	"golang.org/x/net/ipv4"
)

// localDomain is reserved for private networks.
const localDomain = "internal"

func listenMDNS(port *net.Interface, name string, addr netip.Addr) (service, error) {
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(mdns.DefaultAddressIPv4)))
	if err != nil {
		return nil, err
	}
	server, err := mdns.NewServer(ipv4.NewPacketConn(conn), nil, mdns.WithInterfaces(*port), mdns.WithLocalNames(name+".local"),
		mdns.WithLocalAddress(addr.AsSlice()), mdns.WithLoggerFactory(&logging.DefaultLoggerFactory{Writer: io.Discard}))
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return func(ctx context.Context) {
		<-ctx.Done()
		_ = server.Close()
	}, nil
}

func listenDNS(name string, addr netip.Addr) (service, error) {
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 53)))
	if err != nil {
		return nil, err
	}
	return serveUDP(conn, func(query []byte, from netip.AddrPort) {
		if answer := answerDNS(query, name, addr); answer != nil {
			_, _ = conn.WriteToUDPAddrPort(answer, from)
		}
	}), nil
}

// answerDNS knows the node's name alone. It refuses the rest of the world rather than
// deny that it exists, so a client asks its next server.
func answerDNS(query []byte, name string, addr netip.Addr) []byte {
	var parser dnsmessage.Parser
	header, err := parser.Start(query)
	if err != nil || header.Response || header.OpCode != 0 {
		return nil
	}
	q, err := parser.Question()
	if err != nil {
		return nil
	}
	m := dnsmessage.Message{Questions: []dnsmessage.Question{q}}
	m.Header = dnsmessage.Header{ID: header.ID, Response: true, Authoritative: true, RecursionDesired: header.RecursionDesired}
	switch asked := strings.ToLower(q.Name.String()); {
	case slices.Contains([]string{name + ".", name + "." + localDomain + ".", name + ".local."}, asked):
		if q.Type == dnsmessage.TypeA {
			m.Answers = []dnsmessage.Resource{{
				Header: dnsmessage.ResourceHeader{Name: q.Name, Class: dnsmessage.ClassINET, TTL: 60}, Body: &dnsmessage.AResource{A: addr.As4()},
			}}
		}
	case strings.HasSuffix(asked, "."+localDomain+"."):
		m.RCode = dnsmessage.RCodeNameError
	default:
		m.RCode, m.Authoritative = dnsmessage.RCodeRefused, false
	}
	answer, _ := m.Pack() // nil if the name cannot be written again
	return answer
}
