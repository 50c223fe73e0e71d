package protect

import (
	"bytes"
	"encoding/binary"
	"sync"

	"keyup/media/mikey"
)

// Control protects the floor control and MCPC of one hop, in all its calls, so that what was
// said in one cannot be played into the next. It may be used from any goroutine.
type Control struct {
	mki []byte // of what comes in

	mu      sync.Mutex
	out, in *context
}

// NewControl takes the key of each direction, which between client and server is the same.
func NewControl(out, in mikey.Key) *Control {
	mki := func(k mikey.Key) []byte { return binary.BigEndian.AppendUint32(nil, k.ID) }
	return &Control{mki: mki(in), out: newContext(out, mikey.Control, out.ID, mki(out)), in: newContext(in, mikey.Control, in.ID, mki(in))}
}

// Seal encrypts an RTCP datagram. Without a key there is none to send.
func (c *Control) Seal(datagram []byte) []byte {
	if c == nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if ssrc := binary.BigEndian.Uint32(datagram[4:]); c.out.meet(ssrc) {
		c.out.SetIndex(ssrc, randomStart())
	}
	sealed, _ := c.out.EncryptRTCP(nil, datagram, nil) // fails only after a thousand million
	return sealed
}

// Open returns a datagram that does not name the key as it is, and nothing for one that is
// altered or has come before. c may be nil.
func (c *Control) Open(datagram []byte) (plain []byte, sealed bool) {
	if c == nil || !bytes.HasSuffix(datagram, c.mki) {
		return datagram, false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	plain, err := c.in.DecryptRTCP(nil, datagram, nil)
	if err != nil {
		return nil, false
	}
	c.in.meet(binary.BigEndian.Uint32(datagram[4:]))
	return plain, true
}
