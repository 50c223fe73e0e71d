// Package transcode converts speech for those who lack AMR-WB: browsers and desk
// phones. None of it runs on the relay's path.
package transcode

import (
	"errors"
	"fmt"
	"slices"

	"github.com/thesyncim/gopus"
	"github.com/zaf/g711"

	"keyup/media/amrwb"
	"keyup/media/resample"
)

// A Codec is what such a listener has instead.
type Codec int

// The codecs, the best first.
const (
	Opus Codec = iota
	PCMU
	PCMA
	codecs
)

// String is the codec's name in SDP.
func (c Codec) String() string { return [...]string{"opus", "PCMU", "PCMA"}[c] }

// ClockRate is that of its RTP timestamps (RFC 7587 4.1, RFC 3551 4.5.14).
func (c Codec) ClockRate() int { return [...]int{48000, narrowband, narrowband}[c] }

// Step is how far the timestamp moves with each frame.
func (c Codec) Step() uint32 { return uint32(c.ClockRate() * amrwb.FrameSamples / amrwb.SampleRate) }

const (
	narrowband = 8000
	// Opus gets more bits than the speech came with, and some to repair losses.
	opusBitrate, opusLoss, opusComplexity = 32000, 5, 2
	maxOpusPacket                         = 400
	// maxPacketSamples is the 120 ms that an Opus packet can hold.
	maxPacketSamples = 6 * amrwb.FrameSamples
)

// An Encoder codes one stream, a frame to a packet.
type Encoder struct {
	opus   *gopus.Encoder
	law    func(int16) uint8
	narrow *resample.Resampler
}

// NewEncoder returns an encoder that has heard nothing yet.
func NewEncoder(c Codec) *Encoder {
	if c != Opus {
		law := map[Codec]func(int16) uint8{PCMU: g711.EncodeUlawFrame, PCMA: g711.EncodeAlawFrame}[c]
		return &Encoder{law: law, narrow: resample.New(amrwb.SampleRate, narrowband)}
	}
	e, err := gopus.NewEncoder(gopus.EncoderConfig{SampleRate: amrwb.SampleRate, Channels: 1, Application: gopus.ApplicationVoIP})
	if err == nil {
		e.SetFEC(true)
		err = errors.Join(e.SetFrameSize(amrwb.FrameSamples), e.SetBitrate(opusBitrate), e.SetPacketLoss(opusLoss), e.SetComplexity(opusComplexity))
	}
	if err != nil {
		panic(err) // the settings are constants
	}
	return &Encoder{opus: e}
}

// Encode returns a new payload, which is empty if the codec has failed.
func (e *Encoder) Encode(pcm *amrwb.PCM) []byte {
	if e.opus != nil {
		var payload [maxOpusPacket]byte
		n, _ := contained(func() (int, error) { return e.opus.EncodeInt16(pcm[:], payload[:]) })
		return slices.Clone(payload[:n])
	}
	payload := make([]byte, 0, amrwb.FrameSamples/2)
	for _, sample := range e.narrow.Append(nil, pcm[:]) {
		payload = append(payload, e.law(max(sample, -32767))) // the library negates its input
	}
	return payload
}

// contained keeps a fault in the codec, which any packet can reach, to one frame.
func contained(code func() (int, error)) (n int, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			n, err = 0, fmt.Errorf("the codec has failed: %v", cause)
		}
	}()
	if n, err = code(); err != nil {
		return 0, err
	}
	return n, nil
}
