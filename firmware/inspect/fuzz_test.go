package inspect

import (
	"encoding/json"
	"testing"
	"unicode/utf8"

	"keyup/media/sample"
)

func FuzzCapturesAndMessages(f *testing.F) {
	sample.Seed(f, "captures/*.pcap", "sip/*.sip")
	f.Add([]byte("SIP/2.0 403 No\r\nVia: SIP/2.0/UDP a;branch=z9hG4bK1\r\nFrom: <sip:a@b>;tag=1\r\nTo: <sip:\xff@b>\r\nCall-ID: 1\r\nCSeq: 1 INVITE\r\nContent-Length: 0\r\n\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		read := sipFile
		if isCapture(data) {
			read = capture
		}
		if facts, err := read(data); err == nil {
			if text, err := facts.MarshalJSON(); err != nil || !json.Valid(text) || !utf8.ValidString(facts.String()) {
				t.Fatalf("it is shown as %s, %v", text, err)
			}
		}
	})
}
