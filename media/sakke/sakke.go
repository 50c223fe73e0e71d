// Package sakke is Sakai-Kasahara key encryption (RFC 6508): a secret is encrypted to an
// identity, with no certificate but the key server's. No branch and no memory address
// depends on a secret. Nobody has audited it.
package sakke

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"iter"
	"slices"

	"filippo.io/bigmod"
)

// SecretSize is that of the shared secret value, and Size that of its encapsulation.
const (
	SecretSize = 16
	Size       = pointSize + SecretSize
)

// ErrNotForUs is for an encapsulation that was altered, or made for somebody else.
var ErrNotForUs = errors.New("SAKKE: the key does not open it")

// A PublicKey is a key server's.
type PublicKey struct {
	encoded []byte
	// blind is [r]([b]P + Z).
	blind func(r *bigmod.Nat, id []byte) point
}

// ParsePublicKey reads an uncompressed point.
func ParsePublicKey(b []byte) (*PublicKey, error) {
	z, err := parsePoint(b)
	if err != nil {
		return nil, err
	}
	return &PublicKey{b, func(r *bigmod.Nat, id []byte) point { return power(power(generator, id).times(z), r.Bytes(q)) }}, nil
}

// Bytes is the reverse of ParsePublicKey.
func (k *PublicKey) Bytes() []byte { return k.encoded }

// A MasterKey is the key server's own. Knowing z, it encapsulates at a third of the cost.
type MasterKey struct {
	PublicKey
	z *bigmod.Nat
}

// NewMasterKey takes z, of up to 128 bytes.
func NewMasterKey(z []byte) *MasterKey {
	m := &MasterKey{z: scalar(z)}
	m.encoded = multipleOfP(m.z.Bytes(q)).bytes()
	m.blind = func(r *bigmod.Nat, id []byte) point { return multipleOfP(scalar(id).Add(m.z, q).Mul(r, q).Bytes(q)) }
	return m
}

func scalar(b []byte) *bigmod.Nat {
	n, _ := bigmod.NewNat().SetBytes(b[max(0, len(b)-size):], wide) // which is above all such
	return bigmod.NewNat().Mod(n, q)
}

// Issue returns an identity's receiver secret key (6.1.1).
func (m *MasterKey) Issue(id []byte) []byte {
	return multipleOfP(invert(scalar(id).Add(m.z, q), q).Bytes(q)).bytes()
}

// Encapsulate is 6.2.1.
func (k *PublicKey) Encapsulate(secret [SecretSize]byte, id []byte) []byte {
	r := ephemeral(secret, id)
	hint := mask(secret, powerOfG(r.Bytes(q)))
	return append(k.blind(r, id).bytes(), hint[:]...)
}

func ephemeral(secret [SecretSize]byte, id []byte) *bigmod.Nat {
	return scalar(expand(slices.Concat(secret[:], id), size))
}

func mask(value [SecretSize]byte, w gaussian) [SecretSize]byte {
	subtle.XORBytes(value[:], value[:], expand(w.bytes(), sha256.Size)[sha256.Size-SecretSize:])
	return value
}

// expand is HashToIntegerRange (5.1), short of its last step.
func expand(s []byte, length int) (v []byte) {
	for a, h := sha256.Sum256(s), [sha256.Size]byte{}; len(v) < length; {
		h = sha256.Sum256(h[:])
		block := sha256.Sum256(slices.Concat(h[:], a[:]))
		v = append(v, block[:]...)
	}
	return v
}

// A Receiver opens what is encapsulated to one identity.
type Receiver struct {
	server *PublicKey
	id     []byte
	lines  iter.Seq[line]
}

// Receiver takes a key that Issue has returned.
func (k *PublicKey) Receiver(id, key []byte) (*Receiver, error) {
	secret, err := parsePoint(key)
	return &Receiver{k, id, lines(secret)}, err
}

// Prepare spends 600 KB to halve the cost of each Open. It must come before any.
func (r *Receiver) Prepare() { r.lines = slices.Values(slices.Collect(r.lines)) }

// Open is 6.2.2.
func (r *Receiver) Open(encapsulated []byte) (secret [SecretSize]byte, err error) {
	if len(encapsulated) != Size {
		return secret, ErrNotForUs
	}
	blinded, err := parsePoint(encapsulated[:pointSize])
	if err != nil {
		return secret, err
	}
	candidate := mask([SecretSize]byte(encapsulated[pointSize:]), pair(r.lines, blinded))
	if subtle.ConstantTimeCompare(r.server.blind(ephemeral(candidate, r.id), r.id).bytes(), encapsulated[:pointSize]) == 0 {
		return secret, ErrNotForUs
	}
	return candidate, nil
}
