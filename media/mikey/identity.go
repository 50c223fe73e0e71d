package mikey

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"keyup/media/eccsi"
	"keyup/media/sakke"
)

// A Certificate is what a key server publishes.
type Certificate struct {
	URI            string
	Period, Offset uint64 // in seconds, since 1900
	Encrypting     *sakke.PublicKey
	Verifying      eccsi.PublicKey
}

// A UID is a user in one key period: the identity that is signed by and encrypted to.
type UID [sha256.Size]byte

// UID is TS 33.180 F.2.1.
func (c *Certificate) UID(uri string, period uint64) UID {
	shortest := func(n uint64) []byte {
		b := binary.BigEndian.AppendUint64(nil, n)
		return b[min(7, len(b)-len(bytes.TrimLeft(b, "\x00"))):]
	}
	return sha256.Sum256(measured(0, []byte("MIKEY-SAKKE-UID"), []byte(uri), []byte(c.URI), shortest(c.Period), shortest(c.Offset), shortest(period)))
}

// A KeySet is what a key server gives one user for one period.
type KeySet struct {
	URI                        string
	Period                     uint64
	Decrypting, Signing, Token []byte
}

// An Identity makes and opens one user's messages, on any goroutine.
type Identity struct {
	*Certificate
	uri      string
	period   uint64
	signer   *eccsi.Signer
	receiver *sakke.Receiver
}

// Identity checks a key set.
func (c *Certificate) Identity(keys KeySet) (*Identity, error) {
	uid := c.UID(keys.URI, keys.Period)
	signer, badSigner := c.Verifying.Signer(uid[:], keys.Signing, keys.Token)
	receiver, badReceiver := c.Encrypting.Receiver(uid[:], keys.Decrypting)
	if err := errors.Join(badSigner, badReceiver); err != nil {
		return nil, fmt.Errorf("the keys of %s cannot be used: %w", keys.URI, err)
	}
	return &Identity{c, keys.URI, keys.Period, signer, receiver}, nil
}

// Prepare is for an identity that will open many messages. It must come before any.
func (i *Identity) Prepare() { i.receiver.Prepare() }

// UIDOf is another user's, in our own period.
func (i *Identity) UIDOf(uri string) UID { return i.UID(uri, i.period) }

// A Server issues identities. Its one key period spans every time that a message can state,
// so no clock has a part in any key.
type Server struct {
	Certificate
	sakke *sakke.MasterKey
	eccsi eccsi.MasterKey
}

// NewServer derives its master keys from 32 secret bytes.
func NewServer(uri string, seed []byte) *Server {
	s := &Server{sakke: sakke.NewMasterKey(mac(seed, []byte("SAKKE"))), eccsi: mac(seed, []byte("ECCSI"))}
	s.Certificate = Certificate{URI: uri, Period: math.MaxUint32, Encrypting: &s.sakke.PublicKey, Verifying: s.eccsi.Public()}
	return s
}

// Issue returns a user's keys.
func (s *Server) Issue(uri string) KeySet {
	uid := s.UID(uri, 0)
	keys := KeySet{URI: uri, Decrypting: s.sakke.Issue(uid[:])}
	keys.Signing, keys.Token = s.eccsi.Issue(uid[:])
	return keys
}
