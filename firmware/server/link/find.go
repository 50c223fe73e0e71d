package link

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pion/logging"
	"github.com/pion/mdns/v2"
	"golang.org/x/net/ipv4"

	"keyup/firmware/document"
)

const (
	service = "_keyup._tcp"
	// SearchTime is how long a node looks for others, and can be found, once it is asked to.
	SearchTime = 2 * time.Minute
	// Each round opens mDNS anew, since the network that a vehicle joins is new to it.
	roundTime = 3 * time.Second
	maxFound  = 64
)

// Found is a node that mDNS has named. Nothing in it is proved.
type Found struct {
	Domain string         `json:"domain"`
	Key    string         `json:"key"`
	SIP    netip.AddrPort `json:"sip"`

	at time.Time
}

// A finder speaks mDNS only while somebody searches, or a peer without an address is away.
type finder struct {
	links   *Links
	stirred chan struct{}

	mu    sync.Mutex
	until time.Time
	found []Found
	fault error
}

// Search starts looking. Like Found, it may be called from any goroutine.
func (s *Links) Search() {
	f := s.finder
	f.mu.Lock()
	defer f.mu.Unlock()
	f.until = time.Now().Add(SearchTime)
	f.stir()
}

// Found returns the nodes that have answered lately, and how long the search goes on.
func (s *Links) Found() (found []Found, left time.Duration, fault error) {
	f := s.finder
	f.mu.Lock()
	defer f.mu.Unlock()
	f.forget()
	found = slices.SortedFunc(slices.Values(f.found), func(a, b Found) int { return cmp.Or(cmp.Compare(a.Domain, b.Domain), cmp.Compare(a.Key, b.Key)) })
	return found, max(0, time.Until(f.until)), f.fault
}

// Fingerprint is that of this node's key.
func (s *Links) Fingerprint() string { return s.fingerprint }

func (f *finder) forget() {
	f.found = slices.DeleteFunc(f.found, func(n Found) bool { return time.Since(n.at) > SearchTime })
}

func (f *finder) stir() {
	select {
	case f.stirred <- struct{}{}:
	default:
	}
}

// addresses has the latest first.
func (f *finder) addresses(p *document.Peer) (all []netip.AddrPort) {
	if p.SIP.IsValid() {
		return []netip.AddrPort{p.SIP}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, n := range slices.Backward(f.found) {
		if n.Key == p.Key && len(all) < 3 {
			all = append(all, n.SIP)
		}
	}
	return all
}

func (f *finder) wanted() bool {
	_, left, _ := f.links.Found()
	return left > 0 || slices.ContainsFunc(f.links.library.Current().Peers, func(p document.Peer) bool {
		return p.Key != "" && !p.SIP.IsValid() && !f.links.connected(p.Domain)
	})
}

func (f *finder) run(ctx context.Context) {
	for ctx.Err() == nil {
		if !f.wanted() {
			select {
			case <-ctx.Done():
			case <-f.stirred:
			case <-time.After(SearchTime):
			}
			continue
		}
		round, stop := context.WithTimeout(ctx, roundTime)
		server, err := f.open(round)
		f.mu.Lock()
		f.fault = err
		f.mu.Unlock()
		if <-round.Done(); server != nil {
			_ = server.Close()
		}
		stop()
	}
}

func (f *finder) open(ctx context.Context) (*mdns.Conn, error) {
	addr, key := f.links.endpoint.Addr(), f.links.Fingerprint()
	if addr.Addr().IsLoopback() {
		return nil, errors.New("the node listens only on loopback")
	}
	socket, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(mdns.DefaultAddressIPv4)))
	if err != nil {
		return nil, err
	}
	name := "keyup-" + key[:12]
	options := []mdns.ServerOption{
		mdns.WithLoggerFactory(&logging.DefaultLoggerFactory{Writer: io.Discard}), mdns.WithLocalNames(name + ".local"),
		mdns.WithService(mdns.ServiceInstance{Instance: name, Service: service, Port: addr.Port(), Text: []mdns.TXTEntry{
			mdns.NewTXTString("domain", f.links.library.Current().Domain), mdns.NewTXTString("key", key),
		}}),
	}
	if !addr.Addr().IsUnspecified() {
		options = append(options, mdns.WithLocalAddress(addr.Addr().AsSlice()))
	}
	server, err := mdns.NewServer(ipv4.NewPacketConn(socket), nil, options...)
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	server.OnServiceDiscovered(func(e mdns.ServiceEvent) { f.note(e, key) })
	return server, server.Browse(ctx, service)
}

func (f *finder) note(e mdns.ServiceEvent, own string) {
	text := map[string]string{}
	for _, entry := range e.Instance.Text {
		text[entry.Key] = string(entry.Value)
	}
	n := Found{text["domain"], text["key"], netip.AddrPortFrom(e.Addr.Unmap(), e.Instance.Port), time.Now()}
	if n.Key == own || len(n.Key) != len(own) || n.Domain == "" || !n.SIP.IsValid() {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.found = slices.DeleteFunc(f.found, func(old Found) bool { return old.Key == n.Key && old.SIP == n.SIP })
	f.found = append(f.found[max(0, len(f.found)+1-maxFound):], n)
}
