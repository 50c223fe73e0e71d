// Package eccsi is the identity-based signature of RFC 6507, on P-256 with SHA-256. Its
// arithmetic is that of nistec and bigmod. Nobody has audited it.
package eccsi

import (
	"bytes"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"slices"

	"filippo.io/bigmod"
	"filippo.io/nistec"
)

const scalarSize, pointSize = 32, 65

// Size is that of a signature: r, s and the signer's public validation token.
const Size = 2*scalarSize + pointSize

var order, _ = bigmod.NewModulus(elliptic.P256().Params().N.Bytes())

// scalar takes up to 32 bytes.
func scalar(b []byte) *bigmod.Nat {
	n, _ := bigmod.NewNat().SetOverflowingBytes(b, order) // fails only for more
	return n
}

func randomScalar() []byte {
	for b := make([]byte, scalarSize); ; {
		_, _ = rand.Read(b) // never fails
		if n, err := bigmod.NewNat().SetBytes(b, order); err == nil && n.IsZero() == 0 {
			return b
		}
	}
}

func times(n []byte, p *nistec.P256Point) *nistec.P256Point {
	product, _ := nistec.NewP256Point().ScalarMult(p, scalar(n).Bytes(order)) // fails only for another length
	return product
}

func generator() *nistec.P256Point { return nistec.NewP256Point().SetGenerator() }

func hash(parts ...[]byte) []byte {
	sum := sha256.Sum256(slices.Concat(parts...))
	return sum[:]
}

// A PublicKey is a key server's KPAK, as an uncompressed point.
type PublicKey []byte

// A MasterKey is its KSAK, of up to 32 bytes.
type MasterKey []byte

// Public returns the KPAK.
func (m MasterKey) Public() PublicKey { return times(m, generator()).Bytes() }

func (k PublicKey) binding(id, token []byte) []byte { return hash(generator().Bytes(), k, id, token) }

// Issue returns an identity's secret signing key and public validation token (5.1.1).
func (m MasterKey) Issue(id []byte) (key, token []byte) { return m.issue(id, randomScalar()) }

func (m MasterKey) issue(id, v []byte) (key, token []byte) {
	token = times(v, generator()).Bytes()
	return scalar(m.Public().binding(id, token)).Mul(scalar(v), order).Add(scalar(m), order).Bytes(order), token
}

// verifying is Y, the public key that an identity and its token stand for.
func (k PublicKey) verifying(id, token []byte) (*nistec.P256Point, bool) {
	server, badServer := nistec.NewP256Point().SetBytes(k)
	point, badToken := nistec.NewP256Point().SetBytes(token)
	if badServer != nil || badToken != nil || len(k) != pointSize || len(token) != pointSize {
		return nil, false
	}
	return server.Add(server, times(k.binding(id, token), point)), true
}

// A Signer signs as one identity.
type Signer struct{ key, token, binding []byte }

// Signer checks what Issue has returned (5.1.2).
func (k PublicKey) Signer(id, key, token []byte) (*Signer, error) {
	if y, ok := k.verifying(id, token); !ok || len(key) != scalarSize || y.Equal(times(key, generator())) == 0 {
		return nil, errors.New("ECCSI: the signing key is not that of this identity")
	}
	return &Signer{key, token, k.binding(id, token)}, nil
}

// Sign is 5.2.1.
func (s *Signer) Sign(message []byte) []byte { return s.sign(message, randomScalar()) }

func (s *Signer) sign(message, j []byte) []byte {
	r, _ := times(j, generator()).BytesX() // fails only for a j of zero
	divisor := scalar(r).Mul(scalar(s.key), order).Add(scalar(hash(s.binding, r, message)), order)
	lessTwo := scalar(nil).SubOne(order).SubOne(order).Bytes(order)
	return slices.Concat(r, bigmod.NewNat().Exp(divisor, lessTwo, order).Mul(scalar(j), order).Bytes(order), s.token)
}

// Verify is 5.2.2.
func (k PublicKey) Verify(id, message, signature []byte) bool {
	if len(signature) != Size {
		return false
	}
	r, s, token := signature[:scalarSize], signature[scalarSize:2*scalarSize], signature[2*scalarSize:]
	y, ok := k.verifying(id, token)
	if !ok {
		return false
	}
	sum := times(hash(k.binding(id, token), r, message), generator())
	x, err := times(s, sum.Add(sum, times(r, y))).BytesX()
	return err == nil && bytes.Equal(x, r) && !bytes.Equal(r, make([]byte, scalarSize))
}
