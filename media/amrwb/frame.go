// Package amrwb holds the MCPTT speech codec (TS 26.179) and its RTP and file
// formats (RFC 4867).
package amrwb

import (
	"bytes"
	"errors"
	"fmt"
	"time"
)

// The codec's fixed clock.
const (
	SampleRate    = 16000
	FrameSamples  = 320
	FrameDuration = 20 * time.Millisecond
)

// Delay is how many samples the codec holds back.
const Delay = 95

// PCM is one frame of sound.
type PCM [FrameSamples]int16

// FrameType is a speech mode from 0 (6.6 kbit/s) to BestMode, or one of the
// types that carry no speech.
type FrameType uint8

// The frame types with a meaning of their own.
const (
	BestMode   FrameType = 8 // 23.85 kbit/s
	Silence    FrameType = 9
	SpeechLost FrameType = 14
	NoData     FrameType = 15
)

// bits is the size of a frame of this type, or -1 for a reserved type.
func (t FrameType) bits() int {
	return [16]int{132, 177, 253, 285, 317, 365, 397, 461, 477, 40, -1, -1, -1, -1, 0, 0}[t&15]
}

func (t FrameType) octets() int { return (t.bits() + 7) / 8 }

// A Frame is 20 ms of coded speech.
type Frame struct {
	Type    FrameType
	Damaged bool     // the Q bit, inverted
	Bits    [60]byte // left-aligned; Type gives the length
}

// entry is the frame's type and Q bit, as tables of contents hold them.
func (f *Frame) entry() byte {
	if f.Damaged {
		return byte(f.Type) << 1
	}
	return byte(f.Type)<<1 | 1
}

func (f *Frame) setEntry(entry byte) error {
	*f = Frame{Type: FrameType(entry >> 1 & 15), Damaged: entry&1 == 0}
	if f.Type.bits() < 0 {
		return ErrFrameType
	}
	return nil
}

const fileMagic = "#!AMR-WB\n"

// ReadFile reads the single-channel storage format of RFC 4867 section 5.
func ReadFile(file []byte) ([]Frame, error) {
	rest, ok := bytes.CutPrefix(file, []byte(fileMagic))
	if !ok {
		return nil, errors.New("not an AMR-WB file")
	}
	var frames []Frame
	for len(rest) > 0 {
		var f Frame
		if err := f.setEntry(rest[0] >> 2); err != nil {
			return nil, fmt.Errorf("frame %d: %w", len(frames)+1, err)
		}
		end := 1 + f.Type.octets()
		if len(rest) < end {
			return nil, fmt.Errorf("frame %d: %w", len(frames)+1, ErrShort)
		}
		copy(f.Bits[:], rest[1:end])
		frames, rest = append(frames, f), rest[end:]
	}
	return frames, nil
}

// WriteFile writes what ReadFile reads. A frame of a reserved type keeps its
// time as a lost one, since no reader could get past it.
func WriteFile(frames []Frame) []byte {
	file := []byte(fileMagic)
	for _, f := range frames {
		if f.Type > NoData || f.Type.bits() < 0 {
			f = Frame{Type: SpeechLost}
		}
		file = append(append(file, f.entry()<<2), f.Bits[:f.Type.octets()]...)
	}
	return file
}
