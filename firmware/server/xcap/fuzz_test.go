package xcap

import (
	"testing"
)

func FuzzSelector(f *testing.F) {
	f.Add(`/group/list-service[@uri="sip:a&amp;b"]/list/entry[2]/@uri`)
	f.Fuzz(func(t *testing.T, text string) {
		if s, err := parseSelector(text); err == nil && (len(s.steps) == 0 || len(s.steps) > len(text)) {
			t.Fatalf("%d steps", len(s.steps))
		}
	})
}
