// Package protect is SRTP for speech and SRTCP for floor control, with the keys of
// TS 33.180. The ciphers and their windows against replay are pion's.
package protect

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/pion/srtp/v3"

	"keyup/media/amrwb"
	"keyup/media/mikey"
)

const (
	window  = 512
	rocSize = 4
	// maxStreams bounds the senders that are remembered against replay.
	maxStreams = 4096
	// maxKeys lets speech that is under way outlast some changes of key in a row.
	maxKeys = 4
)

// Format is the one format of protected calls, since no relay can rewrite their packets.
func Format() amrwb.Format { return amrwb.Format{PayloadType: 96, Packing: amrwb.BandwidthEfficient} }

// ErrNoKey is for a packet whose key may yet come.
var ErrNoKey = errors.New("there is no key for the packet")

// A context forgets its senders once they are too many.
type context struct {
	*srtp.Context
	renew   func() *srtp.Context
	streams map[uint32]bool
}

func newContext(k mikey.Key, session byte, bundle uint32, mki []byte) *context {
	key, salt := k.SRTP(session, bundle)
	c := &context{streams: map[uint32]bool{}, renew: func() *srtp.Context {
		c, _ := srtp.CreateContext(key, salt, srtp.ProtectionProfileAeadAes128Gcm, srtp.MasterKeyIndicator(mki), // fails only for other sizes
			srtp.RolloverCounterCarryingTransform(srtp.RCCMode3, 1), srtp.SRTPReplayProtection(window), srtp.SRTCPReplayProtection(window))
		return c
	}}
	c.Context = c.renew()
	return c
}

// meet reports a new stream.
func (c *context) meet(ssrc uint32) bool {
	if c.streams[ssrc] {
		return false
	}
	if len(c.streams) == maxStreams {
		c.Context, c.streams = c.renew(), map[uint32]bool{}
	}
	c.streams[ssrc] = true
	return true
}

// randomStart is where a new stream's count begins. A key can outlive the process, and an
// SSRC is not always ours to choose, but no nonce may come twice.
func randomStart() uint32 { return rand.Uint32N(1 << 30) }

// Speech is one user's keys for a group, or for a private call. It may be used from any
// goroutine.
type Speech struct {
	user              string
	sending, received byte // crypto sessions

	mu   sync.Mutex
	keys []*speechKey // the latest first
}

type speechKey struct {
	mikey.Key
	sender  *context
	talkers map[uint32]*context // by GUK-ID
}

// ForGroup has no key until Add.
func ForGroup(user string) *Speech {
	return &Speech{user: user, sending: mikey.GroupSpeech, received: mikey.GroupSpeech}
}

// ForPrivate is one end of a private call.
func ForPrivate(pck mikey.Key, caller bool) *Speech {
	s := &Speech{sending: mikey.FromCaller, received: mikey.FromCallee}
	if !caller {
		s.sending, s.received = s.received, s.sending
	}
	s.Add(pck)
	return s
}

// Add makes a key the one to send with.
func (s *Speech) Add(k mikey.Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	latest := &speechKey{Key: k, talkers: map[uint32]*context{}}
	if at := slices.IndexFunc(s.keys, func(old *speechKey) bool { return old.Key == k }); at >= 0 {
		latest = s.keys[at]
		s.keys = slices.Delete(s.keys, at, at+1)
	}
	s.keys = slices.Insert(s.keys[:min(len(s.keys), maxKeys-1)], 0, latest)
}

// Keyed reports that Seal can work.
func (s *Speech) Keyed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.keys != nil
}

// mki names the talker too, in a group.
func (k *speechKey) mki(bundle uint32) []byte {
	mki := binary.BigEndian.AppendUint32(nil, k.ID)
	if k.Purpose() == mikey.GMK {
		mki = binary.BigEndian.AppendUint32(mki, bundle)
	}
	return mki
}

// Seal encrypts a whole RTP packet.
func (s *Speech) Seal(packet []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.keys == nil {
		return nil, ErrNoKey
	}
	k := s.keys[0]
	if bundle := k.ID; k.sender == nil {
		if k.Purpose() == mikey.GMK {
			bundle = k.IDFor(s.user)
		}
		k.sender = newContext(k.Key, s.sending, bundle, k.mki(bundle))
	}
	if ssrc := binary.BigEndian.Uint32(packet[8:]); k.sender.meet(ssrc) {
		k.sender.SetROC(ssrc, randomStart())
	}
	return k.sender.EncryptRTP(nil, packet, nil)
}

// Open refuses a packet that is altered, or has come before.
func (s *Speech) Open(packet []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(packet) < 12+8+rocSize {
		return nil, errors.New("the packet is too short to be protected")
	}
	trailer := packet[:len(packet)-rocSize]
	bundle := binary.BigEndian.Uint32(trailer[len(trailer)-4:])
	for _, k := range s.keys {
		if mki := k.mki(bundle); slices.Equal(mki, trailer[len(trailer)-len(mki):]) {
			return k.open(packet, s.received, bundle)
		}
	}
	return nil, ErrNoKey
}

func (k *speechKey) open(packet []byte, session byte, bundle uint32) ([]byte, error) {
	talker := k.talkers[bundle]
	if talker == nil {
		talker = newContext(k.Key, session, bundle, k.mki(bundle))
	}
	plain, err := talker.DecryptRTP(nil, packet, nil)
	if err != nil {
		return nil, err
	}
	if len(k.talkers) == maxStreams {
		clear(k.talkers)
	}
	k.talkers[bundle] = talker
	talker.meet(binary.BigEndian.Uint32(packet[8:]))
	return plain, nil
}
