package amrwb

import (
	"slices"
	"testing"

	"keyup/media/sample"
)

func FuzzPacketsAndFiles(f *testing.F) {
	sample.Seed(f, "audio/*.amr")
	f.Add([]byte("\x80\x60\x00\x01\x00\x00\x00\x00SSRC\xf0\x4c12345"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if frames, err := ReadFile(data); err == nil {
			DecodeAll(frames[:min(len(frames), 3)])
		}
		for _, packing := range []Packing{OctetAligned, BandwidthEfficient} {
			var p Packet
			if !p.UnmarshalHeader(data, []Format{{PayloadType: 96, Packing: packing}}) || p.UnmarshalFrames() != nil {
				continue
			}
			var again Payload
			if DecodeAll(p.Frames); again.Unmarshal(p.Append(nil, packing), packing) != nil || !slices.Equal(again.Frames, p.Frames) {
				t.Fatalf("%v came back as %v", p.Frames, again.Frames)
			}
		}
	})
}
