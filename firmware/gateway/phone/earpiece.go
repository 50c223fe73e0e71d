package phone

import (
	"math/rand/v2"
	"time"

	"github.com/pion/rtp"

	"keyup/media/amrwb"
	"keyup/media/tone"
	"keyup/media/transcode"
)

const (
	// Speech comes by a clock of its own. A frame that is late is asked for again after
	// retryTime, up to maxRetries times, before silence takes its place.
	retryTime, maxRetries = 5 * time.Millisecond, 6
	// maxLag is how far behind a stalled line still catches up; beyond, it skips.
	maxLag = 300 * time.Millisecond
	// settled is after how many frames of silence a codec's output can be repeated.
	settled = 10
)

// An earpiece makes the stream that a phone hears: a packet every 20 ms, since phones
// end a call that sends none. Speech passes as the station coded it, unless it gets a
// tone or the phone has changed its codec.
type earpiece struct {
	// Tones never take the place of speech. The first two sound over it, since they
	// often come with it: a revoke with the Mayday that caused it. The third yields.
	signal, alarm, reminder []int16

	source  transcode.Codec // the station's
	codec   transcode.Codec // the phone's
	header  rtp.Header
	due     time.Time
	speech  bool // in the last packet
	retries int

	decoder *transcode.Decoder // nil while speech passes
	encoder *transcode.Encoder
	silent  int // frames in a row
	last    []byte
}

func newEarpiece(source transcode.Codec) earpiece {
	return earpiece{source: source, header: rtp.Header{Version: 2, SequenceNumber: uint16(rand.Uint32()), Timestamp: rand.Uint32(), SSRC: rand.Uint32()}}
}

func (e *earpiece) use(f format) {
	if e.header.PayloadType = f.number; e.encoder != nil && f.codec == e.codec {
		return
	}
	if f.codec.ClockRate() != e.codec.ClockRate() {
		e.header.SSRC = rand.Uint32() // RFC 7160 4.1
	}
	e.codec, e.encoder, e.silent, e.header.Marker = f.codec, transcode.NewEncoder(f.codec), 0, true
}

// next returns the packet that is due, if it can be made yet, and when to ask again.
func (e *earpiece) next(now time.Time, speech <-chan transcode.Packet) (packet []byte, again time.Time) {
	var payload []byte
	select {
	case p := <-speech:
		payload = p.Payload
	default:
		if e.speech && e.retries < maxRetries {
			e.retries++
			return nil, now.Add(retryTime)
		}
	}
	if lag := now.Sub(e.due); lag > maxLag {
		e.due, e.header.Marker = now, true
		e.header.Timestamp += uint32(lag/amrwb.FrameDuration) * e.codec.Step()
	}
	e.speech, e.retries = len(payload) > 0, 0
	packet, _ = e.header.Marshal() // fails only for extensions
	packet = append(packet, e.render(payload)...)
	e.header.SequenceNumber++
	e.header.Timestamp += e.codec.Step()
	e.header.Marker, e.due = false, e.due.Add(amrwb.FrameDuration)
	return packet, e.due
}

func (e *earpiece) render(speech []byte) []byte {
	if e.speech {
		e.reminder = nil
	}
	var frame amrwb.PCM
	toned := len(e.signal)+len(e.alarm)+len(e.reminder) > 0
	switch {
	case e.speech && !toned && e.codec == e.source:
		e.decoder, e.silent = nil, 0
		return speech
	case e.speech:
		frame, e.silent = e.decode(speech), 0
	case toned:
		e.silent = 0
	case e.silent == settled: // so that an idle phone costs no coding
		return e.last
	default:
		e.silent++
	}
	e.signal, e.alarm, e.reminder = tone.Mix(&frame, e.signal), tone.Mix(&frame, e.alarm), tone.Mix(&frame, e.reminder)
	e.last = e.encoder.Encode(&frame)
	return e.last
}

func (e *earpiece) decode(speech []byte) (frame amrwb.PCM) {
	if e.decoder == nil {
		e.decoder = transcode.NewDecoder(e.source)
	}
	// Each frame goes as a stream of its own, so that no pause is taken for a loss.
	for _, decoded := range e.decoder.Decode(&rtp.Packet{Header: rtp.Header{SSRC: uint32(e.header.SequenceNumber)}, Payload: speech}) {
		frame = decoded
	}
	return frame
}
