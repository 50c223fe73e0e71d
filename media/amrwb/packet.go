package amrwb

import "github.com/pion/rtp"

// A Packet is a received RTP packet of speech. It is read in two steps, since a
// relay seldom needs the second. A reused Packet allocates nothing.
type Packet struct {
	RTP     rtp.Packet // its payload aliases the bytes read
	Packing Packing
	Payload
}

// UnmarshalHeader reports whether b is RTP in one of the formats. That excludes
// RTCP, STUN, keep-alives and telephone events.
func (p *Packet) UnmarshalHeader(b []byte, formats []Format) bool {
	if p.RTP.Unmarshal(b) != nil || p.RTP.Version != 2 || len(p.RTP.Payload) == 0 {
		return false
	}
	for _, f := range formats {
		if f.PayloadType == p.RTP.PayloadType {
			p.Packing = f.Packing
			return true
		}
	}
	return false
}

// UnmarshalFrames reads the payload of the packet whose header was read last.
func (p *Packet) UnmarshalFrames() error { return p.Unmarshal(p.RTP.Payload, p.Packing) }
