package https

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// maxOwnAddresses is how many addresses outside localRanges a CA covers.
const maxOwnAddresses = 16

// The CA's dates are fixed, because the node's clock may say anything.
var (
	caStart = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
	caEnd   = time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC)
)

var localRanges = []string{
	"10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "169.254.0.0/16", "127.0.0.0/8",
	"fc00::/7", "fe80::/10", "::1/128",
}

// A ca is immutable.
type ca struct {
	*x509.Certificate
	key  crypto.Signer
	text []byte // its file
}

func newCA(name string, own []netip.Addr) (*ca, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		// A common name has at most 64 characters (RFC 5280, appendix A).
		Subject:   pkix.Name{CommonName: fmt.Sprintf("Keyup %.50s %.6s", name, rand.Text())},
		NotBefore: caStart, NotAfter: caEnd,
		IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true,
		KeyUsage:                    x509.KeyUsageCertSign,
		ExtKeyUsage:                 []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
		PermittedDNSDomainsCritical: true,
		PermittedDNSDomains:         []string{"localhost"},
	}
	if name != "" {
		template.PermittedDNSDomains = []string{name + ".local", name + ".internal", "localhost"}
	}
	permit := func(p netip.Prefix) {
		template.PermittedIPRanges = append(template.PermittedIPRanges,
			&net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())})
	}
	for _, text := range localRanges {
		permit(netip.MustParsePrefix(text))
	}
	for _, addr := range own {
		if !permits(template, addr) && len(template.PermittedIPRanges) < len(localRanges)+maxOwnAddresses {
			permit(netip.PrefixFrom(addr, addr.BitLen()))
		}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	text, err := encode([][]byte{der}, key)
	if err != nil {
		return nil, err
	}
	return parseCA(text)
}

func parseCA(text []byte) (*ca, error) {
	b, err := parseBundle(text)
	if err != nil {
		return nil, err
	}
	c := b.certs[0]
	if len(b.certs) != 1 || !c.IsCA || len(c.PermittedDNSDomains) == 0 || len(c.PermittedIPRanges) == 0 {
		return nil, errors.New("it is not the certificate authority of a node")
	}
	if !certifies(c, b.key) || c.CheckSignatureFrom(c) != nil {
		return nil, errors.New("its key or its signature is damaged")
	}
	return &ca{c, b.key, text}, nil
}

func permits(c *x509.Certificate, addr netip.Addr) bool {
	return slices.ContainsFunc(c.PermittedIPRanges, func(r *net.IPNet) bool { return r.Contains(addr.AsSlice()) })
}

func (c *ca) status() Status {
	s := Status{
		Subject:     c.Subject.CommonName,
		Fingerprint: strings.ReplaceAll(fmt.Sprintf("% X", sha256.Sum256(c.Raw)), " ", ":"),
		Names:       slices.Clone(c.PermittedDNSDomains),
	}
	for _, r := range c.PermittedIPRanges {
		s.Ranges = append(s.Ranges, r.String())
	}
	return s
}
