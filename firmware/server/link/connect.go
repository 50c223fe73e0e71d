package link

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/media/mikey"
	"keyup/media/protect"
)

// Both nodes dial, since either may be the one that can. Nothing here runs on the loop.

// Protocol is what peers ask for by ALPN.
const Protocol = "keyup-link"

const (
	dialTime, handshakeTime = 2 * time.Second, 4 * time.Second
	redialTime              = 500 * time.Millisecond
)

var (
	errUnknownKey = errors.New("its key is not the one in the plan")
	errSpare      = errors.New("there is a connection already")
	errRefused    = errors.New("it has not accepted this node's key")
)

// A conn ends when its peer has been silent for too long.
type conn struct {
	*tls.Conn
	closed   func()
	floorKey *protect.Control
}

func (c *conn) Read(b []byte) (int, error) {
	_ = c.Conn.SetReadDeadline(time.Now().Add(silentTime))
	return c.Conn.Read(b)
}

func (*conn) SetReadDeadline(time.Time) error { return nil }

// Close sends no alert, which could wait seconds for a link that is gone.
func (c *conn) Close() error {
	c.closed()
	return c.NetConn().Close()
}

func (s *Links) connected(domain string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.claims[domain] != nil
}

func (s *Links) keepDialling(ctx context.Context, domain string) {
	for ctx.Err() == nil {
		if p := s.library.Current().Peer(domain); p != nil && p.Key != "" && !s.connected(domain) {
			addresses := s.finder.addresses(p)
			if addresses == nil {
				s.note(domain, "it has not been found")
			}
			for _, addr := range addresses {
				if err := s.dial(ctx, *p, addr); err == nil {
					break
				} else if !errors.Is(err, errSpare) {
					s.note(domain, err.Error())
				}
			}
		}
		select {
		case <-ctx.Done():
		case <-time.After(redialTime/2 + rand.N(redialTime)):
		}
	}
}

func (s *Links) dial(ctx context.Context, p document.Peer, addr netip.AddrPort) error {
	dialer := s.endpoint.Dialer()
	dialer.Timeout = dialTime
	raw, err := dialer.DialContext(ctx, "tcp", addr.String())
	if err != nil {
		return fmt.Errorf("%v cannot be reached", addr)
	}
	defer context.AfterFunc(ctx, func() { _ = raw.Close() })()
	config, err := s.pinning([]document.Peer{p}, &p)
	if err == nil {
		c := tls.Client(raw, config)
		if err = handshake(c); err == nil {
			err = s.join(c, p)
		}
	}
	if err != nil {
		_ = raw.Close()
	}
	return err
}

// accept tells a peer from a client by the protocol that it asks for.
func (s *Links) accept(raw net.Conn) bool {
	var p document.Peer
	c := tls.Server(raw, &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		if slices.Contains(hello.SupportedProtos, Protocol) {
			return s.pinning(s.library.Current().Peers, &p)
		}
		return s.forClients, nil
	}})
	switch err := handshake(c); {
	case errors.Is(err, errUnknownKey):
		s.strangers.Add(1)
	case err != nil:
	case p.Key == "":
		return s.endpoint.AdoptClient(c) == nil
	default:
		return s.join(c, p) == nil
	}
	return false
}

// handshake leaves its deadline standing, for what is to be agreed next.
func handshake(c *tls.Conn) error {
	_ = c.SetDeadline(time.Now().Add(handshakeTime))
	return c.Handshake()
}

// Strangers counts the connections that were refused for their key. It may be called
// from any goroutine.
func (s *Links) Strangers() uint64 { return s.strangers.Load() }

// pinning takes only the keys of the known, and says in proved whose it was.
func (s *Links) pinning(known []document.Peer, proved *document.Peer) (*tls.Config, error) {
	certificate, err := s.key.Certificate(s.library.Current().Domain)
	return &tls.Config{
		MinVersion: tls.VersionTLS13, NextProtos: []string{Protocol}, SessionTicketsDisabled: true,
		Certificates: []tls.Certificate{*certificate}, ClientAuth: tls.RequireAnyClientCert,
		InsecureSkipVerify: true, // of the chain and the dates: the key is pinned instead
		VerifyConnection: func(state tls.ConnectionState) error {
			at := slices.IndexFunc(known, func(p document.Peer) bool {
				return p.Key == fingerprint(state.PeerCertificates[0].RawSubjectPublicKeyInfo)
			})
			if at < 0 {
				return errUnknownKey
			}
			*proved = known[at]
			return nil
		},
	}, err
}

func (s *Links) join(secure *tls.Conn, p document.Peer) error {
	own, state := s.library.Current().Domain, secure.ConnectionState()
	spk := func(sender string) mikey.Key {
		seed, _ := state.ExportKeyingMaterial("EXPERIMENTAL keyup SPK", []byte(sender), mikey.KeySeedSize) // never fails in TLS 1.3
		return mikey.KeyFrom(mikey.SPK, seed)
	}
	c := &conn{Conn: secure, floorKey: protect.NewControl(spk(own), spk(p.Domain))}
	c.closed = func() { s.unclaim(p.Domain, c) }
	if err := s.agree(c, p.Domain, own < p.Domain); err != nil {
		c.closed()
		return err
	}
	_ = secure.SetDeadline(time.Time{})
	return s.endpoint.AdoptPeer(c, func(flow dialog.Flow) {
		s.follow(s.library.Current())
		if record := s.peers[p.Domain]; record != nil && record.Key == p.Key {
			s.up(record, flow)
		} else {
			s.endpoint.Drop(flow)
		}
	})
}

// agree makes both nodes keep the same one of two connections: the node whose domain
// sorts first decides. Each says yes by an empty line, which also shows a client that
// its certificate has been accepted.
func (s *Links) agree(c *conn, domain string, decides bool) error {
	line := []byte("\r\n")
	if !decides {
		_, _ = c.Write(line) // the read tells
	}
	if _, err := io.ReadFull(c.Conn, line); err != nil {
		var alert *net.OpError
		if errors.As(err, &alert) && alert.Op == "remote error" {
			return errRefused
		}
		return errSpare
	}
	s.mu.Lock()
	spare := decides && s.claims[domain] != nil
	if !spare {
		s.claims[domain] = c
	}
	if s.mu.Unlock(); spare {
		return errSpare
	} else if decides {
		_, _ = c.Write(line) // the endpoint's read tells
	}
	return nil
}

func (s *Links) unclaim(domain string, c *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.claims[domain] == c {
		delete(s.claims, domain)
	}
}

// FloorKey is the SPK towards a group's node, or nil without a direct link. It may be called
// from any goroutine.
func (s *Links) FloorKey(group string) *protect.Control {
	if s.library.Current().Groups[group] != nil {
		return s.ownKey
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if c := s.claims[document.DomainOf(group)]; c != nil {
		return c.floorKey
	}
	return nil
}
