package transcode

import (
	"github.com/pion/rtp"
	"github.com/thesyncim/gopus"
	"github.com/zaf/g711"

	"keyup/media/amrwb"
	"keyup/media/resample"
)

const (
	// maxConcealed is the longest gap, in frames, that is a loss and not a pause.
	maxConcealed = 5
	// reorderWindow is how far a packet may lag and still be of the same stream.
	reorderWindow = 100
)

// A Decoder turns one sender's RTP, of any packet time, into frames. It holds
// nothing back: the listeners' jitter buffers even the flow out.
type Decoder struct {
	codec Codec
	opus  *gopus.Decoder
	law   func(uint8) int16
	wide  *resample.Resampler

	started  bool
	ssrc     uint32
	sequence uint16 // the next
	due      uint32 // likewise, the timestamp
	samples  []int16
}

// NewDecoder returns a decoder that has heard nothing yet.
func NewDecoder(c Codec) *Decoder {
	if c != Opus {
		law := map[Codec]func(uint8) int16{PCMU: g711.DecodeUlawFrame, PCMA: g711.DecodeAlawFrame}[c]
		return &Decoder{codec: c, law: law, wide: resample.New(narrowband, amrwb.SampleRate)}
	}
	d, err := gopus.NewDecoder(gopus.DefaultDecoderConfig(amrwb.SampleRate, 1))
	if err != nil {
		panic(err) // the settings are constants
	}
	return &Decoder{codec: c, opus: d}
}

// Decode returns the frames that a packet completes, and before them any that
// stand in for lost ones. A late or broken packet counts as lost.
func (d *Decoder) Decode(p *rtp.Packet) (frames []amrwb.PCM) {
	ahead := int16(p.SequenceNumber - d.sequence)
	same := d.started && p.SSRC == d.ssrc
	if same && ahead < 0 && ahead >= -reorderWindow || len(p.Payload) == 0 {
		return nil
	}
	if lost := (p.Timestamp - d.due) / d.codec.Step(); same && ahead > 0 && lost <= maxConcealed {
		for range lost {
			d.conceal()
		}
	}
	if n := d.decode(p.Payload); n > 0 {
		d.started, d.ssrc, d.sequence = true, p.SSRC, p.SequenceNumber+1
		d.due = p.Timestamp + uint32(n*d.codec.ClockRate()/amrwb.SampleRate)
	}
	whole := len(d.samples) / amrwb.FrameSamples * amrwb.FrameSamples
	for at := 0; at < whole; at += amrwb.FrameSamples {
		frames = append(frames, amrwb.PCM(d.samples[at:]))
	}
	d.samples = append(d.samples[:0], d.samples[whole:]...)
	return frames
}

// decode returns how many samples it has added.
func (d *Decoder) decode(payload []byte) int {
	var pcm [maxPacketSamples]int16
	if d.opus != nil {
		n, _ := contained(func() (int, error) { return d.opus.DecodeInt16(payload, pcm[:]) })
		d.samples = append(d.samples, pcm[:n]...)
		return n
	}
	payload = payload[:min(len(payload), len(pcm))]
	for i, code := range payload {
		pcm[i] = d.law(code)
	}
	before := len(d.samples)
	d.samples = d.wide.Append(d.samples, pcm[:len(payload)])
	return len(d.samples) - before
}

// conceal adds one frame: Opus's guess, or for G.711 silence.
func (d *Decoder) conceal() {
	var pcm amrwb.PCM
	if d.opus != nil {
		_, _ = contained(func() (int, error) { return d.opus.DecodeInt16(nil, pcm[:]) })
	}
	d.samples = append(d.samples, pcm[:]...)
}
