package https

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"net/netip"
	"time"
)

const (
	maxHints, maxLeaves = 1024, 64

	day = 24 * time.Hour
	// Apple's devices refuse a leaf that is valid for more than 825 days, so no one
	// leaf suits every clock.
	leafLife, backdating = 820 * day, 180 * day
)

var (
	// floor is a date that has passed, whatever the node's clock says.
	floor = time.Date(2026, 12, 1, 0, 0, 0, 0, time.UTC)
	// A clock outside these is not set. A leaf for a date within them ends before the CA.
	earliest = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)
	latest   = time.Date(2098, 1, 1, 0, 0, 0, 0, time.UTC)
)

// A hint is what a peer's clock said, and when by our monotonic one.
type hint struct{ said, at time.Time }

type leafKey struct {
	ca    *ca
	local netip.Addr
	day   int64 // in Unix time
}

// HintDate notes a peer's clock, to date the certificates that it is shown. Anybody
// may say anything, so it counts for that address alone. Years outside 2020 to 2097
// are ignored.
func (a *Authority) HintDate(peer netip.Addr, now time.Time) {
	if !peer.IsValid() || now.Before(earliest) || !now.Before(latest) {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.hints.put(plain(peer), hint{now, a.now()})
}

// DateAt guesses what a peer's clock says.
func (a *Authority) DateAt(peer netip.Addr) time.Time {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.dateAt(peer)
}

// dateAt is DateAt, for a caller who holds mu.
func (a *Authority) dateAt(peer netip.Addr) time.Time {
	now := a.now()
	if h, ok := a.hints.get(peer); ok {
		return h.said.Add(now.Sub(h.at))
	}
	if now.Before(floor) || !now.Before(latest) {
		return floor
	}
	return now
}

// certificate picks what a client is shown.
func (a *Authority) certificate(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	local, asked := addressOf(hello.Conn.LocalAddr()), hello.ServerName
	if asked == "" && local.IsValid() {
		asked = local.String()
	}
	if installed := a.installed(); installed != nil && installed.Leaf.VerifyHostname(asked) == nil {
		return installed, nil
	}
	return a.leaf(local, addressOf(hello.Conn.RemoteAddr()))
}

func (a *Authority) leaf(local, peer netip.Addr) (leaf *tls.Certificate, err error) {
	c, _ := a.current()
	if c == nil {
		if c, err = a.establish(); err != nil {
			return nil, err
		}
	}
	a.mu.Lock()
	date := a.dateAt(peer).Truncate(day)
	key := leafKey{c, local, date.Unix()}
	leaf, cached := a.leaves.get(key)
	a.mu.Unlock()
	if cached {
		return leaf, nil
	}
	var addresses []net.IP
	if permits(c.Certificate, local) {
		addresses = append(addresses, local.AsSlice())
	} else { // with it, the leaf would fail for the names too
		a.log.Warn("the certificate authority does not cover this address; use the node's name, or renew it", "address", local)
	}
	if leaf, err = c.issue(c.PermittedDNSDomains, addresses, date); err != nil {
		return nil, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.leaves.put(key, leaf)
	return leaf, nil
}

func (c *ca) issue(hosts []string, addresses []net.IP, date time.Time) (*tls.Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	start := date.Add(-backdating)
	der, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{
		Subject:  pkix.Name{CommonName: "Keyup node"},
		DNSNames: hosts, IPAddresses: addresses,
		NotBefore: start, NotAfter: start.Add(leafLife),
		BasicConstraintsValid: true,
		KeyUsage:              x509.KeyUsageDigitalSignature,
		ExtKeyUsage:           []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}, c.Certificate, key.Public(), c.key)
	if err != nil {
		return nil, err
	}
	leaf, err := x509.ParseCertificate(der)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}, err
}

// addressOf is the zero address for a socket that has none.
func addressOf(addr net.Addr) netip.Addr {
	parsed, _ := netip.ParseAddrPort(addr.String())
	return plain(parsed.Addr())
}
