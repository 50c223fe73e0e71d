package main

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"crypto/tls"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"keyup/firmware/e2e/rig"
)

// The messages of Mumble's control connection, and of its UDP.
const (
	mumbleVersion      = 0
	mumbleAuthenticate = 2
	mumbleServerSync   = 5
	mumbleCryptSetup   = 15

	mumblePing = 1 << 5
	mumbleOpus = 4 << 5
)

// startMumble puts everybody in one channel. Mumble encrypts for each listener.
func (b *bench) startMumble(r *relay) {
	dir, port := b.TempDir(), rig.FreePort()
	settings := fmt.Sprintf("database=%s/db\nlogfile=%[1]s/log\nhost=127.0.0.1\nport=%d\nusers=2000\ntimeout=3600\n"+
		"autobanAttempts=0\nbonjour=false\nsendversion=false\nice=\ndbus=\n", dir, port)
	check(os.WriteFile(dir+"/ini", []byte(settings), 0o600))
	r.name, r.pid = "Mumble", b.start(b.peer("usr/sbin/murmurd", "-fg", "-ini", dir+"/ini"))
	talker := b.newSocket()
	var key *mumbleKey
	for i, s := range append(slices.Clone(r.listeners), talker) {
		key = b.joinMumble(port, fmt.Sprint("u", i))
		s.send(port, key.seal([]byte{mumblePing, 1})) // which tells the server the address
	}
	b.sleep(2 * time.Second)
	voice := func(sequence int) []byte {
		return key.seal(append([]byte{mumbleOpus, 0x80 | byte(sequence>>8), byte(sequence), 62}, rtpPacket(0, sequence, 0)[:62]...))
	}
	next := voice(0)
	r.talk = func(sequence int) {
		talker.send(port, next)
		next = voice(sequence + 1) // after the send, so that our encryption is not in the delay
	}
}

type mumbleKey struct {
	block cipher.Block
	nonce [16]byte
}

func (b *bench) joinMumble(port int, name string) *mumbleKey {
	dial := func() (*tls.Conn, error) { // the server has just made up its certificate
		return tls.Dial("tcp", fmt.Sprint("127.0.0.1:", port), &tls.Config{InsecureSkipVerify: true})
	}
	conn, err := dial()
	for try := 0; err != nil && try < 100; try++ {
		b.sleep(200 * time.Millisecond)
		conn, err = dial()
	}
	check(err)
	b.Cleanup(func() { _ = conn.Close() })
	write := func(kind byte, body []byte) {
		must(conn.Write(append([]byte{0, kind, 0, 0, 0, byte(len(body))}, body...)))
	}
	write(mumbleVersion, binary.AppendUvarint([]byte{8}, 0x010304))
	write(mumbleAuthenticate, append(append([]byte{10, byte(len(name))}, name...), 40, 1))
	for key := new(mumbleKey); ; {
		var head [6]byte
		must(io.ReadFull(conn, head[:]))
		body := make([]byte, binary.BigEndian.Uint32(head[2:]))
		must(io.ReadFull(conn, body))
		switch head[1] {
		case mumbleCryptSetup:
			key.block = must(aes.NewCipher(body[2:18]))
			copy(key.nonce[:], body[20:36])
		case mumbleServerSync:
			go func() { _, _ = io.Copy(io.Discard, conn) }()
			return key
		}
	}
}

// seal is OCB2-AES128 with Mumble's header of four bytes.
func (k *mumbleKey) seal(plain []byte) []byte {
	for i := range k.nonce {
		if k.nonce[i]++; k.nonce[i] != 0 {
			break
		}
	}
	type block = [16]byte
	xor := func(a, b block) (c block) { subtle.XORBytes(c[:], a[:], b[:]); return c }
	encrypt := func(a block) (c block) { k.block.Encrypt(c[:], a[:]); return c }
	double := func(a block) (c block) {
		for i := range 15 {
			c[i] = a[i]<<1 | a[i+1]>>7
		}
		c[15] = a[15]<<1 ^ a[0]>>7*0x87
		return c
	}
	out, delta, sum := []byte{k.nonce[0], 0, 0, 0}, double(encrypt(k.nonce)), block{}
	for ; len(plain) > 16; plain = plain[16:] {
		sealed := xor(encrypt(xor(block(plain), delta)), delta)
		out, sum, delta = append(out, sealed[:]...), xor(sum, block(plain)), double(delta)
	}
	pad := encrypt(xor(block{15: byte(len(plain) * 8)}, delta))
	last := pad
	copy(last[:], plain)
	sealed, tag := xor(pad, last), encrypt(xor(xor(double(delta), delta), xor(sum, last)))
	copy(out[1:4], tag[:])
	return append(out, sealed[:len(plain)]...)
}
