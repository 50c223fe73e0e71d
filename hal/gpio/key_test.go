package gpio

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// deaf is an input whose edges the kernel has lost.
type deaf struct{ Input }

func (deaf) Wait(timeout time.Duration) bool { time.Sleep(timeout); return false }

func TestKey(t *testing.T) {
	for name, c := range map[string]struct {
		closed bool
		flips  []int // the milliseconds at which the contact changes
		deaf   bool
		want   string
	}{
		"a clean press":                      {flips: []int{100, 300}, want: "up@20 down@100 up@320"},
		"bounces at both ends":               {flips: []int{100, 101, 103, 104, 106, 300, 302, 305}, want: "up@20 down@100 up@325"},
		"a release inside the window":        {flips: []int{100, 105}, want: "up@20 down@100 up@125"},
		"a contact that shakes open":         {flips: []int{100, 200, 215, 300}, want: "up@20 down@100 up@320"},
		"closed at the start":                {closed: true, flips: []int{100, 200, 300}, want: "stuck@20 up@120 down@200 up@320"},
		"closed at the start, and it shakes": {closed: true, flips: []int{100, 105}, want: "stuck@20"},
		"lost edges":                         {deaf: true, flips: []int{100, 300}, want: "up@20 down@120 up@340"},
	} {
		for _, activeLow := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				var chip Sim
				closed, start := c.closed, time.Now()
				chip.Drive("key", closed != activeLow)
				line, _ := chip.Input("key", Floating)
				if c.deaf {
					line = deaf{line}
				}
				go func() {
					for _, ms := range c.flips {
						time.Sleep(time.Until(start.Add(time.Duration(ms) * time.Millisecond)))
						closed = !closed
						chip.Drive("key", closed != activeLow)
					}
				}()
				ctx, cancel := context.WithTimeout(t.Context(), time.Second)
				defer cancel()
				var got []string
				err := Key{line, activeLow}.Watch(ctx, func(s KeyState) { got = append(got, fmt.Sprint(s, "@", time.Since(start).Milliseconds())) })
				if strings.Join(got, " ") != c.want || err != nil {
					t.Errorf("%s: %v, %v; want %s", name, got, err, c.want)
				}
			})
		}
	}
}
