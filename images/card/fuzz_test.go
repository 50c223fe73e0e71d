package card

import (
	"strings"
	"testing"
)

func FuzzSettings(f *testing.F) {
	f.Add([]byte("name: keyup\naddress: 10.0.0.1/24\nwatchdog: 15s\nupdate-keys: []\ndhcp-server: true"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := ParseSettings("settings.yaml", data); err != nil && !strings.HasPrefix(err.Error(), "settings.yaml") {
			t.Fatalf("the error does not name the file: %v", err)
		}
	})
}
