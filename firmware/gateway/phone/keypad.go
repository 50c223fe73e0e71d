package phone

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/pion/rtp"
)

const (
	// keyNames are in the order of their event codes (RFC 4733 3.2).
	keyNames = "0123456789*#ABCD"
	// codeTime is how long the three presses of a code may take.
	codeTime = 4 * time.Second
	// lateTime is how long after the last report an earlier timestamp is put down
	// to the network. After that, the phone has set its clock anew.
	lateTime = time.Second
	// A key's tone may be in the speech for so long after a report: until the
	// next is overdue, or after the last one until the room is quiet.
	heldTime, echoTime = 200 * time.Millisecond, 60 * time.Millisecond
	// segment is the longest duration that one report can give (2.5.1.3).
	segment = 0xffff
)

// A keypad makes presses of the reports of RFC 4733. All reports of a press have
// the timestamp of its start, so any one of them is enough, and the rest are repeats.
type keypad struct {
	ssrc, start uint32
	code        byte
	ended       bool
	reportedAt  time.Time // zero before the first
	quietAt     time.Time

	run []press // of one key
}

type press struct {
	key byte
	at  time.Time
}

// read returns the keys that a packet is the first to tell of. It may hold several
// events, each beginning where the last ended (2.5.1.5).
func (k *keypad) read(now time.Time, p *rtp.Packet) (keys []byte) {
	start := p.Timestamp
	for report := range slices.Chunk(p.Payload, 4) {
		if len(report) < 4 {
			break
		}
		code, end := report[0], report[1]&0x80 != 0
		if int(code) < len(keyNames) && k.report(now, &p.Header, start, code, end) {
			keys = append(keys, keyNames[code])
		}
		start += uint32(binary.BigEndian.Uint16(report[2:]))
	}
	return keys
}

func (k *keypad) report(now time.Time, h *rtp.Header, start uint32, code byte, end bool) (fresh bool) {
	known, ahead := !k.reportedAt.IsZero() && h.SSRC == k.ssrc, int32(start-k.start)
	same := known && code == k.code
	if known && ahead < 0 && now.Sub(k.reportedAt) < lateTime || same && ahead == 0 && k.ended {
		return false
	}
	// A segment may be cut at a whole number of packets.
	continued := !k.ended && !h.Marker && ahead > segment*7/8 && ahead <= segment+1
	k.ssrc, k.start, k.code, k.ended, k.reportedAt = h.SSRC, start, code, end, now
	if k.quietAt = now.Add(heldTime); end {
		k.quietAt = now.Add(echoTime)
	}
	return !same || ahead != 0 && !continued
}

// sounding reports that the microphone may carry a key's tone.
func (k *keypad) sounding(now time.Time) bool { return now.Before(k.quietAt) }

// thrice takes each press, and reports the third in a row of one key.
func (k *keypad) thrice(now time.Time, key byte) bool {
	k.run = slices.DeleteFunc(k.run, func(p press) bool { return p.key != key || now.Sub(p.at) > codeTime })
	if k.run = append(k.run, press{key, now}); len(k.run) < 3 {
		return false
	}
	k.run = nil
	return true
}
