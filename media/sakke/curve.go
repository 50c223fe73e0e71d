package sakke

import (
	"crypto/subtle"
	"errors"
	"iter"
	"slices"
	"sync"
)

// A point is projective.
type point struct{ x, y, z element }

const pointSize = 1 + 2*size

var errPoint = errors.New("SAKKE: a point is not on the curve")

func parsePoint(b []byte) (point, error) {
	if len(b) != pointSize || b[0] != 4 {
		return point{}, errPoint
	}
	x, okX := elementOf(b[1 : 1+size])
	y, okY := elementOf(b[1+size:])
	if !okX || !okY || y.mul(y) != x.mul(x).mul(x).sub(x.triple()) {
		return point{}, errPoint
	}
	return point{x, y, one}, nil
}

func (a point) bytes() []byte {
	scale := a.z.inverse()
	return slices.Concat([]byte{4}, a.x.mul(scale).bytes(), a.y.mul(scale).bytes())
}

func (point) identity() point { return point{y: one} }

// times is the group's law, written as a product so that points and PF_p share their powers.
// It is that of Renes, Costello and Batina for a = −3 and b = 0, which has no special cases
// among points of odd order.
func (a point) times(b point) point {
	xx, yy, zz := a.x.mul(b.x), a.y.mul(b.y), a.z.mul(b.z)
	xy := a.x.add(a.y).mul(b.x.add(b.y)).sub(xx).sub(yy)
	xz := a.x.add(a.z).mul(b.x.add(b.z)).sub(xx).sub(zz).triple()
	yz := a.y.add(a.z).mul(b.y.add(b.z)).sub(yy).sub(zz)
	plus, minus, c, d := yy.add(xz), yy.sub(xz), xx.add(zz.triple()).triple(), xx.sub(zz).triple()
	return point{xy.mul(plus).add(yz.mul(c)), minus.mul(plus).sub(d.mul(c)), yz.mul(minus).add(xy.mul(d))}
}

func (a point) or(b *point, mask uint) point {
	return point{a.x.or(&b.x, mask), a.y.or(&b.y, mask), a.z.or(&b.z, mask)}
}

type group[T any] interface {
	identity() T
	times(other T) T
	or(other *T, mask uint) T
}

// A table has every product of four bases.
type table[T group[T]] [16]T

// newTable takes the base, and three more that are each so many squarings of the last.
func newTable[T group[T]](base T, squarings int) *table[T] {
	t := &table[T]{base.identity()}
	for bit := 1; bit < len(t); bit *= 2 {
		for i := range bit {
			t[bit+i] = t[i].times(base)
		}
		for i := 0; i < squarings && 2*bit < len(t); i++ {
			base = base.times(base)
		}
	}
	return t
}

// pick reads all entries, so that the cache does not tell which is meant.
func (t *table[T]) pick(index byte) (picked T) {
	for i := range t {
		picked = picked.or(&t[i], -uint(subtle.ConstantTimeByteEq(byte(i), index)))
	}
	return picked
}

// power takes four bits of the exponent at a time.
func power[T group[T]](base T, exponent []byte) T {
	t, result := newTable(base, 1), base.identity()
	for i := range 2 * len(exponent) {
		for range 4 {
			result = result.times(result)
		}
		result = result.times(t.pick(exponent[i/2] >> (4 - i%2*4) & 15))
	}
	return result
}

// comb is power for a base that never changes, with a quarter of the squarings. It takes one
// bit from each quarter of the exponent at a time.
func comb[T group[T]](base T) func(exponent []byte) T {
	const quarter = size / 4
	teeth := sync.OnceValue(func() *table[T] { return newTable(base, 8*quarter) })
	return func(exponent []byte) T {
		t, result := teeth(), base.identity()
		for i := range 8 * quarter {
			var index byte
			for part := range 4 {
				index = index<<1 | exponent[part*quarter+i/8]>>(7-i%8)&1
			}
			result = result.times(result).times(t.pick(index))
		}
		return result
	}
}

var (
	generator   = point{constant(hexPx), constant(hexPy), one}
	multipleOfP = comb(generator)
	powerOfG    = comb(gaussian{one, constant(hexG)})
)

// A line is one step of Miller's loop. At a point (x, y) it is a·x + b + i·c·y.
type line struct {
	a, b, c element
	tangent bool
}

// lines are those of RFC 6508 3.2 for the pairing's first point, whose z is one. Only
// the bits of q steer them.
func lines(first point) iter.Seq[line] {
	return func(yield func(line) bool) {
		order, at := q.Nat().Bytes(q), first
		for bit := q.BitLen() - 2; bit >= 0; bit-- {
			rise, run := at.x.add(at.z).mul(at.x.sub(at.z)).triple(), at.y.add(at.y).mul(at.z)
			if !yield(line{rise.mul(at.z), rise.mul(at.x).sub(run.mul(at.y)), run.mul(at.z), true}) {
				return
			}
			if at = at.times(at); bit == 0 || order[size-1-bit/8]>>(bit%8)&1 == 0 { // the loop is over q − 1
				continue
			}
			rise, run = at.y.sub(first.y.mul(at.z)), at.x.sub(first.x.mul(at.z))
			if !yield(line{rise, rise.mul(first.x).sub(run.mul(first.y)), run, false}) {
				return
			}
			at = at.times(first)
		}
	}
}

// pair is the Tate-Lichtenbaum pairing, which is symmetric. second's z is one.
func pair(first iter.Seq[line], second point) gaussian {
	v := gaussian{}.identity()
	for l := range first {
		if l.tangent {
			v = v.times(v)
		}
		v = v.times(gaussian{l.a.mul(second.x).add(l.b), l.c.mul(second.y)})
	}
	v = v.times(v)
	return v.times(v) // (p+1)/q is four
}
