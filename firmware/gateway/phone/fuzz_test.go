package phone

import (
	"testing"
	"time"

	"github.com/pion/rtp"

	"keyup/firmware/dialog"
)

func FuzzOffersAndKeys(f *testing.F) {
	f.Add([]byte("v=0\nc=IN IP4 10.0.0.2\nm=audio 4000 RTP/AVP 0 111 101\na=rtpmap:111 opus/48000/2\na=rtpmap:101 telephone-event/8000\na=sendonly\n"))
	f.Add([]byte{10, 0x80, 1, 0, 11, 0, 0, 160})
	f.Fuzz(func(t *testing.T, data []byte) {
		if keys := new(keypad).read(time.Unix(1, 0), &rtp.Packet{Payload: data}); len(keys) > len(data)/4 {
			t.Fatalf("%d keys", len(keys))
		}
		if offer, err := audioOf(dialog.Content{}.WithPart(dialog.SDP, data)); err == nil {
			offer.marshal()
		}
	})
}
