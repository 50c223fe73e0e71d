package board

import (
	"strings"
	"testing"
)

func FuzzParse(f *testing.F) {
	f.Add([]byte("chip: a\nkeys: {ptt: {line: A, active: high, pull: none}}\nlamps: {alarm: {line: B}}\nsound: {card: c, volume: 50}\nradio: {ptt: {line: C}, sound: {card: d}}"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := Parse("board.yaml", data); err != nil && !strings.HasPrefix(err.Error(), "board.yaml") {
			t.Fatalf("the error does not name the file: %v", err)
		}
	})
}
