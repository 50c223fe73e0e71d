package sound

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// MaxWAVSize is over ten minutes of a CD's sound.
const MaxWAVSize = 128 << 20

// The format tags of a WAV file.
const (
	tagPCM        = 1
	tagFloat      = 3
	tagALaw       = 6
	tagMuLaw      = 7
	tagExtensible = 0xfffe
)

type wavFormat struct {
	Tag, Channels  uint16
	Rate, ByteRate uint32
	Block, Bits    uint16
}

// ParseWAV reads integer, floating-point and G.711 samples, and mixes the
// channels down. A recorder that was cut off or wrote to a pipe leaves wrong
// sizes, so the sound runs to the end of the file if it must.
func ParseWAV(file []byte) (Clip, error) {
	if len(file) < 12 || string(file[8:12]) != "WAVE" || string(file[:4]) != "RIFF" && string(file[:4]) != "RF64" {
		return Clip{}, fmt.Errorf("not a WAV file: it starts with %q, not RIFF", file[:min(len(file), 4)])
	}
	var format []byte
	for at := 12; at+8 <= len(file); {
		name, size, body := string(file[at:at+4]), uint64(binary.LittleEndian.Uint32(file[at+4:])), file[at+8:]
		if size < uint64(len(body)) && (size > 0 || name != "data") {
			body = body[:size]
		}
		switch name {
		case "fmt ":
			format = body
		case "data":
			return decodeWAV(format, body)
		}
		at += 8 + len(body) + len(body)%2
	}
	return Clip{}, errors.New("the WAV file ends before its data chunk")
}

func decodeWAV(format, data []byte) (Clip, error) {
	var f wavFormat
	if _, err := binary.Decode(format, binary.LittleEndian, &f); err != nil {
		return Clip{}, errors.New("the WAV file has no whole fmt chunk before its data")
	}
	if f.Tag == tagExtensible && len(format) >= 26 {
		f.Tag = binary.LittleEndian.Uint16(format[24:])
	}
	width := int(f.Bits+7) / 8
	decode := sampleDecoder(f.Tag, width)
	switch {
	case decode == nil:
		return Clip{}, fmt.Errorf("the WAV file's fmt chunk has format %#x with %d bits; save it as PCM", f.Tag, f.Bits)
	case f.Channels == 0 || f.Rate < 4000 || f.Rate > 384000:
		return Clip{}, fmt.Errorf("the WAV file's fmt chunk has %d channels at %d Hz; 4 to 384 kHz can be read", f.Channels, f.Rate)
	case len(data) < width*int(f.Channels):
		return Clip{}, errors.New("the WAV file's data chunk holds no sound")
	}
	clip := Clip{Rate: int(f.Rate), Samples: make([]int16, len(data)/width/int(f.Channels))}
	for i := range clip.Samples {
		var sum float64
		for range f.Channels {
			sum, data = sum+decode(data[:width]), data[width:]
		}
		if !math.IsNaN(sum) {
			clip.Samples[i] = int16(max(math.MinInt16, min(math.MaxInt16, math.Round(sum/float64(f.Channels)))))
		}
	}
	return clip, nil
}

// sampleDecoder returns a function that scales one sample to 16 bits, or nil.
func sampleDecoder(tag uint16, width int) func([]byte) float64 {
	le := binary.LittleEndian
	switch {
	case tag == tagPCM && width == 1:
		return func(b []byte) float64 { return (float64(b[0]) - 128) * 256 }
	case tag == tagPCM && width >= 2 && width <= 4:
		return func(b []byte) float64 { return float64(int16(le.Uint16(b[width-2:]))) }
	case tag == tagFloat && width == 4:
		return func(b []byte) float64 { return float64(math.Float32frombits(le.Uint32(b))) * 32768 }
	case tag == tagFloat && width == 8:
		return func(b []byte) float64 { return math.Float64frombits(le.Uint64(b)) * 32768 }
	case tag == tagMuLaw && width == 1:
		return func(b []byte) float64 {
			code := int(^b[0])
			return float64((1 - code>>7*2) * ((code&15<<3+132)<<(code>>4&7) - 132))
		}
	case tag == tagALaw && width == 1:
		return func(b []byte) float64 {
			code := int(b[0] ^ 0x55)
			level := code&15<<4 + 8
			if segment := code >> 4 & 7; segment > 0 {
				level = (level + 256) << (segment - 1)
			}
			return float64((code>>7*2 - 1) * level)
		}
	}
	return nil
}

func wavHeader(rate int, size uint32) []byte {
	var b bytes.Buffer
	format := wavFormat{Tag: tagPCM, Channels: 1, Rate: uint32(rate), ByteRate: uint32(2 * rate), Block: 2, Bits: 16}
	for _, field := range []any{[]byte("RIFF"), 36 + size, []byte("WAVEfmt "), uint32(16), format, []byte("data"), size} {
		_ = binary.Write(&b, binary.LittleEndian, field)
	}
	return b.Bytes()
}

func wavData(samples []int16) []byte {
	b, _ := binary.Append(nil, binary.LittleEndian, samples)
	return b
}

// WAV is the clip as a file.
func (c Clip) WAV() []byte {
	return append(wavHeader(c.Rate, uint32(2*len(c.Samples))), wavData(c.Samples)...)
}
