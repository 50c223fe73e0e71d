package inspect

import (
	"encoding/json"
	"testing"
	"unicode/utf8"

	"keyup/media/sample"
)

func FuzzCapturesAndMessages(f *testing.F) {
	sample.Seed(f, "captures/*.pcap", "sip/*.sip")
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
