// Package mikey is the keys of TS 33.180, and how they travel: in the I_MESSAGE of
// MIKEY-SAKKE (RFC 3830, RFC 6509).
package mikey

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"slices"
)

// A Purpose is the top four bits of a key's ID.
type Purpose uint8

// The purposes.
const (
	GMK Purpose = iota // a group's speech
	PCK                // a private call's
	CSK                // floor control and XML between a client and its server
	SPK                // the same between servers
)

// The crypto sessions.
const (
	FromCaller  = 0
	FromCallee  = 1
	GroupSpeech = 4
	Control     = 6
)

// A Key can be compared. The zero Key is none.
type Key struct {
	ID     uint32
	Secret [16]byte
	RAND   string
}

// NewKey returns a fresh one.
func NewKey(p Purpose) Key { return KeyFrom(p, random(KeySeedSize)) }

// KeySeedSize is what KeyFrom takes.
const KeySeedSize = 36

// KeyFrom makes a key of secret bytes.
func KeyFrom(p Purpose, seed []byte) Key {
	return Key{uint32(p)<<28 | binary.BigEndian.Uint32(seed)>>4, [16]byte(seed[4:]), string(seed[20:KeySeedSize])}
}

func random(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // never fails
	return b
}

// Purpose is what the key's ID says.
func (k Key) Purpose() Purpose { return Purpose(k.ID >> 28) }

// String keeps the secret out of logs.
func (Key) String() string { return "a key" }

func mac(key []byte, parts ...[]byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(slices.Concat(parts...))
	return h.Sum(nil)
}

// measured is the input of TS 33.220 B.2: a code, and each parameter followed by its length.
func measured(code byte, parameters ...[]byte) []byte {
	s := []byte{code}
	for _, p := range parameters {
		s = binary.BigEndian.AppendUint16(append(s, p...), uint16(len(p)))
	}
	return s
}

func word(n uint32) []byte { return binary.BigEndian.AppendUint32(nil, n) }

// derive keeps the low 128 bits.
func (k Key) derive(code byte, parameters ...[]byte) []byte {
	return mac(k.Secret[:], measured(code, parameters...))[16:]
}

// IDFor is a group key's ID as one user knows it, the GUK-ID; of that it is the reverse.
func (k Key) IDFor(user string) uint32 {
	return k.ID ^ binary.BigEndian.Uint32(k.derive(0x50, []byte(user))[12:])&(1<<28-1)
}

// SRTP returns the master key and salt of a crypto session (RFC 3830 4.1.3). bundle is the
// talker's GUK-ID, or else the key's own ID.
func (k Key) SRTP(session byte, bundle uint32) (key, salt []byte) {
	prf := func(constant uint32) []byte {
		label := slices.Concat(word(constant), []byte{session}, word(bundle), []byte(k.RAND))
		return mac(k.Secret[:], mac(k.Secret[:], label), label)
	}
	return prf(0x2AD01C64)[:16], prf(0x39A2C14B)[:12]
}

// XML returns the keys that protect a user's bodies.
func (k Key) XML(user string) (encrypting, signing []byte) {
	return k.derive(0x51, []byte(user), word(k.ID)), k.derive(0x52, []byte(user), word(k.ID))
}
