package amrwb

import "errors"

// MaxFrames is the most that one packet may carry: a=maxptime:240.
const MaxFrames = 12

// NoModeRequest is the codec mode request that asks for nothing.
const NoModeRequest = 15

// Why a payload or file cannot be read.
var (
	ErrShort     = errors.New("AMR-WB data is cut short")
	ErrFrameType = errors.New("reserved AMR-WB frame type")
	ErrTooLong   = errors.New("more than 12 AMR-WB frames in one packet")
)

// Packing is one of the two payload layouts of RFC 4867.
type Packing uint8

// BandwidthEfficient is what SDP means when it has no octet-align.
const (
	BandwidthEfficient Packing = iota // section 4.3
	OctetAligned                      // section 4.4
)

func (p Packing) String() string {
	return [...]string{BandwidthEfficient: "bandwidth-efficient", OctetAligned: "octet-aligned"}[p]
}

// A Format is how one party has agreed to carry AMR-WB in RTP.
type Format struct {
	PayloadType uint8
	Packing     Packing
	ModeSet     uint16 // bit n allows mode n; zero allows all
}

// Mode is the best speech mode that the format allows.
func (f Format) Mode() FrameType {
	for mode := BestMode; mode > 0; mode-- {
		if f.ModeSet == 0 || f.ModeSet>>mode&1 == 1 {
			return mode
		}
	}
	return 0
}

// A Payload is the content of one RTP packet:
//
//	CMR (4) | F (1), type (4), Q (1) for each frame | the frames' bits
//
// The octet-aligned packing pads each of these parts to a whole octet.
type Payload struct {
	ModeRequest uint8
	Frames      []Frame
}

// Unmarshal reads b. It reuses p.Frames, so it need not allocate.
func (p *Payload) Unmarshal(b []byte, packing Packing) error {
	r := bitReader{data: b}
	p.ModeRequest, p.Frames = r.read(4), p.Frames[:0]
	for follows := true; follows; {
		r.align(packing)
		if len(p.Frames) == MaxFrames {
			return ErrTooLong
		}
		entry := r.read(6)
		follows = entry&0x20 != 0
		p.Frames = append(p.Frames, Frame{})
		if err := p.Frames[len(p.Frames)-1].setEntry(entry); err != nil {
			return err
		}
	}
	for i := range p.Frames {
		r.align(packing)
		f := &p.Frames[i]
		for j, left := 0, f.Type.bits(); left > 0; j, left = j+1, left-8 {
			n := min(left, 8)
			f.Bits[j] = r.read(n) << (8 - n)
		}
	}
	if r.at > 8*len(b) {
		return ErrShort
	}
	return nil
}

// Append appends the payload to b.
func (p *Payload) Append(b []byte, packing Packing) []byte {
	w := bitWriter{data: b}
	w.write(p.ModeRequest, 4)
	for i := range p.Frames {
		w.align(packing)
		entry := p.Frames[i].entry()
		if i < len(p.Frames)-1 {
			entry |= 0x20
		}
		w.write(entry, 6)
	}
	for i := range p.Frames {
		w.align(packing)
		f := &p.Frames[i]
		for j, left := 0, f.Type.bits(); left > 0; j, left = j+1, left-8 {
			n := min(left, 8)
			w.write(f.Bits[j]>>(8-n), n)
		}
	}
	return w.data
}

// A bitReader reads zeros past the end; its user checks the position once.
type bitReader struct {
	data []byte
	at   int
}

func (r *bitReader) read(n int) byte {
	var window uint16
	if i := r.at / 8; i+1 < len(r.data) {
		window = uint16(r.data[i])<<8 | uint16(r.data[i+1])
	} else if i < len(r.data) {
		window = uint16(r.data[i]) << 8
	}
	window <<= r.at % 8
	r.at += n
	return byte(window >> (16 - n))
}

func (r *bitReader) align(packing Packing) {
	if packing == OctetAligned {
		r.at = (r.at + 7) &^ 7
	}
}

type bitWriter struct {
	data []byte
	free int // unused bits in the last octet
}

func (w *bitWriter) write(value byte, n int) {
	window := uint16(value) << (16 - n) >> (8 - w.free)
	if w.free > 0 {
		w.data[len(w.data)-1] |= byte(window >> 8)
	}
	if w.free -= n; w.free < 0 {
		w.data = append(w.data, byte(window))
		w.free += 8
	}
}

func (w *bitWriter) align(packing Packing) {
	if packing == OctetAligned {
		w.free = 0
	}
}
