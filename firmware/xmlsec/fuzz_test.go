package xmlsec

import (
	"slices"
	"testing"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/media/mikey"
)

func FuzzOpen(f *testing.F) {
	key := NewKey(mikey.KeyFrom(mikey.CSK, make([]byte, 64)), "sip:a@d")
	sealed := key.Seal(mcptt.Info{RequestURI: "sip:g@d"}.On(dialog.Content{}))
	f.Add(sealed.Parts[0].Body, sealed.Parts[1].Body)
	f.Fuzz(func(t *testing.T, body, signature []byte) {
		c := dialog.Content{Parts: slices.Clone(sealed.Parts)}
		c.Parts[0].Body, c.Parts[1].Body = body, signature
		_, _ = key.Open(dialog.Content{Parts: slices.Clone(c.Parts[:1])})
		if opened, err := key.Open(c); err == nil && Signed(c) && !Unsigned(c) {
			if info, _ := mcptt.InfoOf(opened); info.RequestURI != "sip:g@d" {
				t.Fatalf("a forged body passes: %+v", info)
			}
		}
	})
}
