package mikey

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"golang.org/x/crypto/cryptobyte"

	"keyup/media/eccsi"
	"keyup/media/sakke"
)

// The payloads.
const (
	signPayload      = 4
	timePayload      = 5
	policyPayload    = 10
	randPayload      = 11
	idPayload        = 14
	extensionPayload = 21
	sakkePayload     = 26
)

// The roles of an IDR payload.
const (
	initiatorURI = 1
	initiatorKMS = 6
	responderKMS = 7
	initiatorUID = 8
	responderUID = 9
)

const (
	sakkeMessage  = 26
	eccsiAndSize  = 2<<12 | eccsi.Size
	keyParameters = 7
	ntpEpoch      = 2208988800 // at Unix's
	maxSize       = 4096
)

// policy is AES-GCM with keys of 16 bytes, salts of 12 and tags of 16, and the rollover
// counter in each packet (RFC 4771, mode 3).
const policy = "\x00\x01\x06" + "\x01\x01\x10" + "\x02\x01\x04" + "\x04\x01\x0c" + "\x05\x01\x00" + "\x06\x01\x00" + "\x12\x01\x04" + "\x13\x01\x00" + "\x14\x01\x10"

type payload struct {
	kind byte
	body []byte
}

func withLength(head string, body []byte) []byte {
	return append(binary.BigEndian.AppendUint16([]byte(head), uint16(len(body))), body...)
}

// Seal returns the I_MESSAGE that brings a key to a user. It takes some milliseconds.
func (i *Identity) Seal(k Key, to string) []byte {
	bundle, sessions := k.ID, []byte{0, 1} // an empty map
	if k.Purpose() == GMK {
		bundle = k.IDFor(to)
		sessions = slices.Concat([]byte{1, 2, GroupSpeech, 0, 1, 0, 0, 0, 8}, word(k.ID), word(bundle))
	}
	ours, theirs := i.UIDOf(i.uri), i.UIDOf(to)
	id := func(role byte, value []byte) payload {
		return payload{idPayload, withLength(string([]byte{role, 1}), value)}
	}
	payloads := []payload{
		{timePayload, slices.Concat([]byte{0}, word(i.now()), word(0))},
		{randPayload, append([]byte{byte(len(k.RAND))}, k.RAND...)},
		id(initiatorUID, ours[:]), id(responderUID, theirs[:]), id(initiatorKMS, []byte(i.URI)), id(responderKMS, []byte(i.URI)),
		{policyPayload, withLength("\x00\x00", []byte(policy))},
		{sakkePayload, withLength("\x01\x02", i.Encrypting.Encapsulate(k.Secret, theirs[:]))},
		{extensionPayload, withLength(string(rune(keyParameters)), k.parameters(bundle))},
		{kind: signPayload},
	}
	b := slices.Concat([]byte{1, sakkeMessage, payloads[0].kind, 1}, word(bundle), sessions)
	for n, next := range payloads[1:] {
		b = append(append(b, next.kind), payloads[n].body...)
	}
	b = binary.BigEndian.AppendUint16(b, eccsiAndSize)
	return append(b, i.signer.Sign(b)...)
}

// now is held within the period of our keys, whatever the clock says.
func (i *Identity) now() uint32 {
	first := i.Offset + i.period*i.Period
	return uint32(min(max(uint64(max(0, time.Now().Unix()+ntpEpoch)), first), first+i.Period-1, math.MaxUint32))
}

// parametersHead is the part of the key parameters that is in the clear.
const parametersHead = 32

func (k Key) parametersCipher(bundle uint32) cipher.AEAD {
	block, _ := aes.NewCipher(k.derive(0x53, word(bundle))) // fails only for other sizes
	aead, _ := cipher.NewGCMWithNonceSize(block, 16)
	return aead
}

// parameters say, under the key itself, that it is not revoked and has no dates.
func (k Key) parameters(bundle uint32) []byte {
	text := append([]byte{byte(k.Purpose()), 0, 0, 0, 1}, make([]byte, 12)...)
	if k.Purpose() == GMK {
		text = append(text, 0, 1, 0) // a list of no groups: the document around it names one
	}
	iv := random(16)
	head := slices.Concat([]byte{0x43, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 1}, iv, word(bundle))
	return append(head, withLength("\x00", k.parametersCipher(bundle).Seal(nil, iv, text, head))...)
}

// revoked takes parameters that cannot be read for none, since an older coding exists.
func (k Key) revoked(bundle uint32, parameters []byte) bool {
	if len(parameters) < parametersHead+3 {
		return false
	}
	text, err := k.parametersCipher(bundle).Open(nil, parameters[12:28], parameters[parametersHead+3:], parameters[:parametersHead])
	return err == nil && len(text) >= 5 && text[4]&1 == 0
}

// A Message has been read, and its signature verified.
type Message struct {
	From UID

	to                             *Identity
	bundle                         uint32
	rand, encapsulated, parameters []byte
}

var errMalformed = errors.New("MIKEY: the message is malformed")

// Verify is quick. The message's time is not looked at: either clock may be wrong.
func (i *Identity) Verify(b []byte) (*Message, error) {
	if len(b) > maxSize {
		return nil, fmt.Errorf("MIKEY: the message is longer than %d bytes", maxSize)
	}
	m, s := &Message{to: i}, cryptobyte.String(b)
	var version, kind, next, count, mapType uint8
	if !s.ReadUint8(&version) || !s.ReadUint8(&kind) || !s.ReadUint8(&next) || !s.Skip(1) || !s.ReadUint32(&m.bundle) ||
		!s.ReadUint8(&count) || !s.ReadUint8(&mapType) || !skipSessions(&s, int(count), mapType) {
		return nil, errMalformed
	}
	if version != 1 || kind != sakkeMessage {
		return nil, errors.New("MIKEY: it is no I_MESSAGE of MIKEY-SAKKE")
	}
	for next != signPayload {
		if kind = next; !s.ReadUint8(&next) || !m.read(&s, kind) {
			return nil, errMalformed
		}
	}
	if len(s) != 2+eccsi.Size || len(m.rand) < 16 || len(m.encapsulated) != sakke.Size {
		return nil, errMalformed
	}
	if !i.Verifying.Verify(m.From[:], b[:len(b)-eccsi.Size], b[len(b)-eccsi.Size:]) {
		return nil, errors.New("MIKEY: the signature is not its sender's")
	}
	return m, nil
}

func skipSessions(s *cryptobyte.String, count int, mapType uint8) bool {
	var policies uint8
	var skipped cryptobyte.String
	for ; mapType == 2 && count > 0; count-- {
		if !s.Skip(2) || !s.ReadUint8(&policies) || !s.Skip(int(policies&127)) || !s.ReadUint16LengthPrefixed(&skipped) || !s.ReadUint8LengthPrefixed(&skipped) {
			return false
		}
	}
	return mapType == 0 && s.Skip(9*count) || mapType == 1 || mapType == 2
}

func (m *Message) read(s *cryptobyte.String, kind byte) bool {
	var first uint8
	var value cryptobyte.String
	switch kind {
	case timePayload:
		return s.ReadUint8(&first) && s.Skip(map[bool]int{true: 8, false: 4}[first < 2])
	case randPayload:
		return s.ReadUint8LengthPrefixed((*cryptobyte.String)(&m.rand))
	case idPayload, policyPayload, sakkePayload, extensionPayload:
		if !s.ReadUint8(&first) || kind != extensionPayload && !s.Skip(1) || !s.ReadUint16LengthPrefixed(&value) {
			return false
		}
	default:
		return false
	}
	switch {
	case kind == idPayload && first == initiatorURI:
		m.From = m.to.UIDOf(string(value))
	case kind == idPayload && first == initiatorUID && len(value) == len(m.From):
		m.From = UID(value)
	case kind == sakkePayload:
		m.encapsulated = bytes.Clone(value)
	case kind == extensionPayload && first == keyParameters:
		m.parameters = value
	}
	return true
}

// Open returns the key, which must have the purpose. It takes tens of milliseconds.
func (m *Message) Open(p Purpose) (Key, error) {
	k := Key{ID: m.bundle, RAND: string(m.rand)}
	if k.Purpose() != p {
		return Key{}, errors.New("MIKEY: the key is for another purpose")
	}
	var err error
	if k.Secret, err = m.to.receiver.Open(m.encapsulated); err != nil {
		return Key{}, err
	}
	if k.revoked(m.bundle, m.parameters) {
		return Key{}, errors.New("MIKEY: the key is revoked")
	}
	if p == GMK {
		k.ID = k.IDFor(m.to.uri)
	}
	return k, nil
}

// Open is Verify and Message.Open, for a message that must be from one user.
func (i *Identity) Open(b []byte, from string, p Purpose) (Key, error) {
	m, err := i.Verify(b)
	if err != nil {
		return Key{}, err
	}
	if m.From != i.UIDOf(from) {
		return Key{}, fmt.Errorf("MIKEY: the message is not from %s", from)
	}
	return m.Open(p)
}
