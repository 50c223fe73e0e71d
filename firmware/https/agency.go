package https

import (
	"bytes"
	"cmp"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
)

// MaxFileSize is the most bytes that Install takes.
const MaxFileSize = 256 << 10

const minRSA, maxRSA = 2048, 8192

// Install takes an agency's certificate, its chain and its private key from one PEM
// text, in any order. Their dates are not judged: the node's clock may be wrong.
// On error nothing changes.
func (a *Authority) Install(pem []byte) error {
	if len(pem) > MaxFileSize {
		return fmt.Errorf("the file is larger than %d KB", MaxFileSize>>10)
	}
	agency, err := parseAgency(pem)
	if err != nil {
		return err
	}
	text, err := encode(agency.Certificate, agency.PrivateKey)
	if err != nil {
		return err
	}
	a.disk.Lock()
	defer a.disk.Unlock()
	if err := a.agencyFile.write(text, a.log); err != nil {
		return err
	}
	a.log.Info("installed the agency's certificate", "subject", subject(agency.Leaf))
	a.setAgency(agency, nil)
	return nil
}

// Uninstall removes the agency's certificate, if there is one. On error it stays.
func (a *Authority) Uninstall() error {
	a.disk.Lock()
	defer a.disk.Unlock()
	if a.installed() == nil && !a.agencyFile.unusable {
		return nil
	}
	if err := a.agencyFile.remove(a.log); err != nil {
		return err
	}
	a.log.Info("removed the agency's certificate")
	a.setAgency(nil, nil)
	return nil
}

func (a *Authority) loadAgency() {
	agency, err := read(&a.agencyFile, parseAgency)
	if err != nil {
		err = fmt.Errorf("the agency's certificate must be installed again: %w", err)
	}
	a.setAgency(agency, err)
}

func (a *Authority) setAgency(agency *tls.Certificate, fault error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.agency, a.agencyFault = agency, fault
}

func (a *Authority) installed() *tls.Certificate {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.agency
}

func parseAgency(text []byte) (*tls.Certificate, error) {
	b, err := parseBundle(text)
	if err != nil {
		return nil, err
	}
	var chain, rest []*x509.Certificate
	for _, c := range b.certs {
		if certifies(c, b.key) {
			chain = append(chain, c)
		} else {
			rest = append(rest, c)
		}
	}
	if len(chain) == 0 {
		return nil, errors.New("the private key does not match any certificate in the file")
	}
	if len(chain) > 1 {
		return nil, fmt.Errorf("the file has %d certificates for the private key; keep only the current one", len(chain))
	}
	if err := serves(chain[0]); err != nil {
		return nil, err
	}
	agency := &tls.Certificate{PrivateKey: b.key, Leaf: chain[0]}
	// A cross-signed CA has two certificates, so each one may have several issuers.
	for i := 0; i < len(chain); i++ {
		agency.Certificate = append(agency.Certificate, chain[i].Raw)
		var others []*x509.Certificate
		for _, c := range rest {
			if issued(c, chain[i]) {
				chain = append(chain, c)
			} else {
				others = append(others, c)
			}
		}
		rest = others
	}
	if len(rest) > 0 {
		return nil, fmt.Errorf("the certificate %q is not in the chain of %q, which ends at the issuer %q; remove it, or add the one that is missing or damaged",
			subject(rest[0]), subject(chain[0]), chain[len(chain)-1].Issuer)
	}
	return agency, nil
}

func issued(parent, child *x509.Certificate) bool {
	return bytes.Equal(parent.RawSubject, child.RawIssuer) &&
		parent.CheckSignature(child.SignatureAlgorithm, child.RawTBSCertificate, child.Signature) == nil
}

// serves refuses what browsers would, while somebody is there to read why.
func serves(c *x509.Certificate) error {
	limited := len(c.ExtKeyUsage)+len(c.UnknownExtKeyUsage) > 0
	switch {
	case len(names(c)) == 0:
		return fmt.Errorf("the certificate %q has no DNS name or address as a subject alternative name (SAN); browsers ignore the common name", subject(c))
	case limited && !slices.Contains(c.ExtKeyUsage, x509.ExtKeyUsageServerAuth) && !slices.Contains(c.ExtKeyUsage, x509.ExtKeyUsageAny):
		return fmt.Errorf("the certificate %q is not for servers: its extended key usage lacks serverAuth", subject(c))
	case c.KeyUsage != 0 && c.KeyUsage&x509.KeyUsageDigitalSignature == 0:
		return fmt.Errorf("the certificate %q is not for servers: its key usage lacks digitalSignature", subject(c))
	}
	kind := c.PublicKeyAlgorithm.String()
	switch key := c.PublicKey.(type) {
	case *rsa.PublicKey:
		if bits := key.N.BitLen(); bits >= minRSA && bits <= maxRSA {
			return nil
		}
		kind = fmt.Sprintf("RSA of %d bits", key.N.BitLen())
	case *ecdsa.PublicKey:
		if kind = key.Params().Name; kind == "P-256" || kind == "P-384" {
			return nil
		}
	}
	return fmt.Errorf("the key is %s; browsers need RSA of %d to %d bits, or ECDSA on P-256 or P-384", kind, minRSA, maxRSA)
}

func subject(c *x509.Certificate) string { return cmp.Or(c.Subject.CommonName, c.Subject.String()) }

func names(c *x509.Certificate) []string {
	all := slices.Clone(c.DNSNames)
	for _, ip := range c.IPAddresses {
		all = append(all, ip.String())
	}
	return all
}
