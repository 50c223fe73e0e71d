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
)

// Both nodes dial, since either may be the one that can. Nothing here runs on the loop.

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
	closed func()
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
	dialer := net.Dialer{Timeout: dialTime, LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(s.endpoint.Addr().Addr(), 0))}
	raw, err := dialer.DialContext(ctx, "tcp", addr.String())
	if err != nil {
		return fmt.Errorf("%v cannot be reached", addr)
	}
	defer context.AfterFunc(ctx, func() { _ = raw.Close() })()
	if err = s.secure(raw, tls.Client, []document.Peer{p}); err != nil {
		_ = raw.Close()
	}
	return err
}

func (s *Links) accept(raw net.Conn) bool {
	err := s.secure(raw, tls.Server, s.library.Current().Peers)
	if errors.Is(err, errUnknownKey) {
		s.strangers.Add(1)
	}
	return err == nil
}

// Strangers counts the connections that were refused for their key. It may be called
// from any goroutine.
func (s *Links) Strangers() uint64 { return s.strangers.Load() }

func (s *Links) secure(raw net.Conn, side func(net.Conn, *tls.Config) *tls.Conn, known []document.Peer) error {
	var p document.Peer
	own := s.library.Current().Domain
	certificate, err := s.key.Certificate(own)
	if err != nil {
		return err
	}
	_ = raw.SetDeadline(time.Now().Add(handshakeTime))
	c := &conn{Conn: side(raw, &tls.Config{
		MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{*certificate}, ClientAuth: tls.RequireAnyClientCert, SessionTicketsDisabled: true,
		InsecureSkipVerify: true, // of the chain and the dates: the key is pinned instead
		VerifyConnection: func(state tls.ConnectionState) error {
			at := slices.IndexFunc(known, func(p document.Peer) bool {
				return p.Key == fingerprint(state.PeerCertificates[0].RawSubjectPublicKeyInfo)
			})
			if at < 0 {
				return errUnknownKey
			}
			p = known[at]
			return nil
		},
	})}
	c.closed = func() { s.unclaim(p.Domain, c) }
	if err := c.Handshake(); err != nil {
		return err
	}
	if err := s.agree(c, p.Domain, own < p.Domain); err != nil {
		c.closed()
		return err
	}
	_ = raw.SetDeadline(time.Time{})
	return s.endpoint.Adopt(c, func(flow dialog.Flow) {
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
