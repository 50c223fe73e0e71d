package sakke

import (
	"encoding/hex"
	"math/bits"

	"filippo.io/bigmod"
)

const size = 128 // bytes, of p and of q

var p, q, wide = modulus(hexP), modulus(hexQ), modulus("01" + hexP)

func unhex(text string) []byte {
	b, _ := hex.DecodeString(text) // of constants alone
	return b
}

func modulus(text string) *bigmod.Modulus {
	m, _ := bigmod.NewModulus(unhex(text)) // fails only for zero and one
	return m
}

// An element of F_p is a value, so that the curve's thousands of steps allocate nothing.
// All arithmetic on it is bigmod's.
type element [8 * size / bits.UintSize]uint

var one = element{1}

func elementOf(b []byte) (e element, ok bool) {
	n, err := bigmod.NewNat().SetBytes(b, p)
	if err != nil {
		return e, false
	}
	return element(n.Bits()), true
}

func constant(text string) element {
	e, _ := elementOf(unhex(text))
	return e
}

func (e element) into(n *bigmod.Nat) *bigmod.Nat {
	copy(n.ExpandFor(p).Bits(), e[:])
	return n
}

func (e element) bytes() []byte { return e.into(bigmod.NewNat()).Bytes(p) }

func (e element) add(f element) element {
	return element(e.into(bigmod.NewNat()).Add(f.into(bigmod.NewNat()), p).Bits())
}

func (e element) sub(f element) element {
	return element(e.into(bigmod.NewNat()).Sub(f.into(bigmod.NewNat()), p).Bits())
}

func (e element) mul(f element) element {
	return element(e.into(bigmod.NewNat()).Mul(f.into(bigmod.NewNat()), p).Bits())
}

func (e element) triple() element { return e.add(e).add(e) }

func (e element) inverse() element { return element(invert(e.into(bigmod.NewNat()), p).Bits()) }

// invert goes by Fermat's theorem, which takes constant time. The inverse of zero is zero.
func invert(n *bigmod.Nat, prime *bigmod.Modulus) *bigmod.Nat {
	exponent := bigmod.NewNat().ExpandFor(prime).SubOne(prime).SubOne(prime)
	return bigmod.NewNat().Exp(n, exponent.Bytes(prime), prime)
}

// or returns f where mask is all ones, and e where it is zero.
func (e element) or(f *element, mask uint) element {
	for i := range e {
		e[i] ^= mask & (e[i] ^ f[i])
	}
	return e
}

// A gaussian is re + i·im in F_p², up to a factor in F_p: an element of PF_p (RFC 6508 2.1).
type gaussian struct{ re, im element }

func (gaussian) identity() gaussian { return gaussian{re: one} }

func (a gaussian) times(b gaussian) gaussian {
	reals, imaginaries := a.re.mul(b.re), a.im.mul(b.im)
	return gaussian{reals.sub(imaginaries), a.re.add(a.im).mul(b.re.add(b.im)).sub(reals).sub(imaginaries)}
}

func (a gaussian) or(b *gaussian, mask uint) gaussian {
	return gaussian{a.re.or(&b.re, mask), a.im.or(&b.im, mask)}
}

func (a gaussian) bytes() []byte { return a.im.mul(a.re.inverse()).bytes() }
