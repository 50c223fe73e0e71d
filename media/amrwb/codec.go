package amrwb

/*
#cgo LDFLAGS: -lvo-amrwbenc -lopencore-amrwb
#include <vo-amrwbenc/enc_if.h>
#include <opencore-amrwb/dec_if.h>
*/
import "C"

import (
	"runtime"
	"unsafe"
)

// storedFrame is what both libraries exchange: a header octet, then the bits.
type storedFrame [64]byte

// An Encoder codes one stream of speech. It is for one goroutine at a time.
type Encoder struct{ state unsafe.Pointer }

// NewEncoder returns an encoder that has heard nothing yet.
func NewEncoder() *Encoder {
	e := &Encoder{C.E_IF_init()}
	runtime.AddCleanup(e, func(state unsafe.Pointer) { C.E_IF_exit(state) }, e.state)
	return e
}

// Encode codes one frame. Silence is coded like speech: the floor is held only
// while someone talks, and steady packets show the server that they still do.
func (e *Encoder) Encode(pcm *PCM, mode FrameType) Frame {
	var out storedFrame
	in := *pcm // the library clears the low bits of its input
	C.E_IF_encode(e.state, C.int(mode), (*C.short)(&in[0]), (*C.uchar)(&out[0]), 0)
	runtime.KeepAlive(e)
	f := Frame{Type: FrameType(out[0] >> 3 & 15)}
	copy(f.Bits[:f.Type.octets()], out[1:])
	return f
}

// A Decoder decodes one stream of speech. It is for one goroutine at a time.
type Decoder struct{ state unsafe.Pointer }

// NewDecoder returns a decoder that has heard nothing yet.
func NewDecoder() *Decoder {
	d := &Decoder{C.D_IF_init()}
	runtime.AddCleanup(d, func(state unsafe.Pointer) { C.D_IF_exit(state) }, d.state)
	return d
}

// Decode decodes one frame. A lost or damaged one is concealed (TS 26.191).
func (d *Decoder) Decode(f *Frame, pcm *PCM) {
	in := storedFrame{f.entry() << 2}
	if f.Damaged { // the library ignores the Q bit
		in[0] = (&Frame{Type: SpeechLost}).entry() << 2
	}
	copy(in[1:], f.Bits[:])
	C.D_IF_decode(d.state, (*C.uchar)(&in[0]), (*C.short)(&pcm[0]), 0)
	runtime.KeepAlive(d)
}

// DecodeAll decodes a whole recording.
func DecodeAll(frames []Frame) []int16 {
	d := NewDecoder()
	samples := make([]int16, len(frames)*FrameSamples)
	for i := range frames {
		d.Decode(&frames[i], (*PCM)(samples[i*FrameSamples:]))
	}
	return samples
}
