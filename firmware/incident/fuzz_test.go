package incident

import (
	"fmt"
	"testing"
	"time"
)

func FuzzLine(f *testing.F) {
	f.Add([]byte(`{"number":1,"kind":"burst","from":{"id":"a"},"text":"=1","milliseconds":20}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		decode(text)
		if e, ok := decode(fmt.Appendf(checksum(text), " %s\n", text)); ok && !e.Time.After(time.Unix(1<<35, 0)) {
			if again, ok := decode(encode(e)); !ok || again.Message() != e.Message() {
				t.Fatalf("%+v came back as %+v", e, again)
			}
		}
	})
}
