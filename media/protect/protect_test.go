package protect

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"slices"
	"testing"

	"keyup/media/mikey"
)

func packet(sequence byte) []byte {
	return append([]byte{0x80, 96, 255, sequence, 0, 0, 0, 0, 1, 2, 3, 4}, "speech"...)
}

func sealed(t *testing.T, s *Speech, sequence byte) []byte {
	t.Helper()
	b, err := s.Seal(packet(sequence))
	if err != nil || bytes.Contains(b, []byte("speech")) {
		t.Fatalf("%x, %v", b, err)
	}
	return b
}

// This decrypts by RFC 3711 4.3 and RFC 7714 8, with no help from pion.
func TestAGroupsPacketIsLaidOutAsTheStandardHasIt(t *testing.T) {
	k, talker := mikey.NewKey(mikey.GMK), ForGroup("sip:a@x")
	talker.Add(k)
	b := sealed(t, talker, 7)
	body, mki, roc := b[12:len(b)-12], b[len(b)-12:len(b)-4], b[len(b)-4:]
	if binary.BigEndian.Uint64(mki) != uint64(k.ID)<<32|uint64(k.IDFor("sip:a@x")) {
		t.Errorf("the MKI is %x", mki)
	}
	master, salt := k.SRTP(mikey.GroupSpeech, k.IDFor("sip:a@x"))
	derive := func(label byte) []byte {
		block, _ := aes.NewCipher(master)
		out := append(bytes.Clone(salt), 0, 0, 0, 0)
		out[7] ^= label
		block.Encrypt(out, out)
		return out
	}
	nonce := slices.Concat([]byte{0, 0}, b[8:12], roc, b[2:4])
	for i, x := range derive(2)[:12] {
		nonce[i] ^= x
	}
	block, _ := aes.NewCipher(derive(0))
	aead, _ := cipher.NewGCM(block)
	if plain, err := aead.Open(nil, nonce, body, b[:12]); string(plain) != "speech" {
		t.Errorf("%q, %v", plain, err)
	}
}

func TestSpeechOpensOnceAndOnlyWithItsKey(t *testing.T) {
	first, second := mikey.NewKey(mikey.GMK), mikey.NewKey(mikey.GMK)
	talker, listener, removed := ForGroup("sip:a@x"), ForGroup("sip:b@x"), ForGroup("sip:c@x")
	if _, err := talker.Seal(packet(0)); !errors.Is(err, ErrNoKey) {
		t.Fatal(err)
	}
	for _, s := range []*Speech{talker, listener, removed} {
		s.Add(first)
	}
	early, late := sealed(t, talker, 1), sealed(t, talker, 2)
	talker.Add(second)
	listener.Add(second)
	next := sealed(t, talker, 3)
	altered := bytes.Clone(next)
	altered[1]++
	for i, c := range []struct {
		packet []byte
		opens  bool
	}{{altered, false}, {next, true}, {late, true}, {early, true}, {early, false}, {next, false}, {packet(4), false}} {
		if plain, err := listener.Open(c.packet); (err == nil) != c.opens || c.opens && !bytes.HasSuffix(plain, []byte("speech")) {
			t.Errorf("packet %d: %x, %v", i, plain, err)
		}
	}
	if _, err := removed.Open(next); !errors.Is(err, ErrNoKey) {
		t.Error(err)
	}
}

func TestEachEndOfAPrivateCallHasItsOwnKey(t *testing.T) {
	k := mikey.NewKey(mikey.PCK)
	caller, callee := ForPrivate(k, true), ForPrivate(k, false)
	for _, ends := range [][2]*Speech{{caller, callee}, {callee, caller}} {
		b := sealed(t, ends[0], 1)
		if _, err := ends[0].Open(b); err == nil {
			t.Error("an echo opens")
		}
		if plain, err := ends[1].Open(b); !bytes.Equal(plain, packet(1)) {
			t.Error(err)
		}
	}
}

func TestFloorControlOpensOnceHoweverManyCallsThereAre(t *testing.T) {
	k := mikey.NewKey(mikey.CSK)
	client, server := NewControl(k, k), NewControl(k, k)
	for ssrc := range uint32(maxStreams + 10) {
		request := append(binary.BigEndian.AppendUint32([]byte{0x80, 204, 0, 2}, ssrc), "MCPT"...)
		b := client.Seal(request)
		if plain, was := server.Open(b); !was || !bytes.Equal(plain, request) || bytes.Contains(b, []byte("MCPT")) {
			t.Fatalf("%x opens as %x", b, plain)
		}
		if plain, _ := server.Open(b); plain != nil && ssrc != maxStreams {
			t.Fatalf("%d opens twice", ssrc)
		}
		if plain, was := server.Open(request); was || !bytes.Equal(plain, request) {
			t.Fatal("what is in the clear counts as sealed")
		}
	}
	if len(server.in.streams) > maxStreams {
		t.Errorf("%d streams are kept", len(server.in.streams))
	}
}
