package protect

import (
	"bytes"
	"testing"

	"keyup/media/mikey"
)

func FuzzOpen(f *testing.F) {
	key, floor := mikey.KeyFrom(mikey.PCK, make([]byte, 64)), []byte("\x80\xcc\x00\x02SSRCMCPT")
	speech, _ := ForPrivate(key, true).Seal(packet(1))
	f.Add(speech)
	f.Add(NewControl(key, key).Seal(floor))
	f.Fuzz(func(t *testing.T, data []byte) {
		if plain, err := ForPrivate(key, false).Open(data); err == nil && !bytes.Equal(plain, packet(1)) {
			t.Fatalf("forged speech opens to %x", plain)
		}
		if plain, sealed := NewControl(key, key).Open(data); sealed && len(plain) > 0 && !bytes.Equal(plain, floor) {
			t.Fatalf("forged floor control opens to %x", plain)
		}
	})
}
