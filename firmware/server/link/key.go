package link

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"math/big"
	"time"
)

// A Key is what a node proves itself by: an Ed25519 seed. Its peers pin the public half,
// so no authority and no date has a part in it.
type Key []byte

// NewKey returns a fresh one.
func NewKey() Key {
	seed := make([]byte, ed25519.SeedSize)
	_, _ = rand.Read(seed) // never fails
	return seed
}

// Valid is false for what is no key, such as a record that is absent.
func (k Key) Valid() bool { return len(k) == ed25519.SeedSize }

// Fingerprint is what a peer's plan holds: the SHA-256 of the SubjectPublicKeyInfo.
func (k Key) Fingerprint() string {
	public, _ := x509.MarshalPKIXPublicKey(ed25519.NewKeyFromSeed(k).Public()) // fails only for other kinds of key
	return fingerprint(public)
}

func fingerprint(public []byte) string { return fmt.Sprintf("%x", sha256.Sum256(public)) }

// Certificate is signed by the key itself.
func (k Key) Certificate(domain string) (*tls.Certificate, error) {
	private := ed25519.NewKeyFromSeed(k)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: domain},
		NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC), // none: RFC 5280 4.1.2.5
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}, err
}
