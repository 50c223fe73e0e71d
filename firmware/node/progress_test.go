package node

import (
	"log/slog"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"keyup/firmware/e2e/handset"
	"keyup/firmware/plan"
)

// A trap holds the goroutine that logs a text.
type trap struct {
	text           string
	sprung, opened chan struct{}
}

func (t trap) Write(line []byte) (int, error) {
	if strings.Contains(string(line), t.text) {
		close(t.sprung)
		<-t.opened
	}
	return len(line), nil
}

func TestBeatsStopWhileSIPOrACallHangs(t *testing.T) {
	for part, text := range map[string]string{"SIP": "logged on", "a call": "call started"} {
		t.Run(part, func(t *testing.T) {
			t.Parallel()
			hang := trap{text, make(chan struct{}), make(chan struct{})}
			p, _ := plan.Parse("plan", []byte("domain: d\nusers: [{id: a, secret: s}]\ngroups: [{id: g, type: chat, members: [a]}]"))
			n, err := Start(Settings{Data: t.TempDir(), Plan: p, Listen: netip.MustParseAddr("127.0.0.1"), Log: slog.New(slog.NewTextHandler(hang, nil))})
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(n.Close)
			h := handset.New(t, n.SIP, "a", "d")
			challenge := h.Ask("REGISTER", "sip:d", "To: <sip:a@d>").Header("WWW-Authenticate")
			if h.Send("REGISTER", "sip:d", "To: <sip:a@d>", "Authorization: "+h.Credentials(challenge, "s", "REGISTER", "sip:d")); part != "SIP" {
				h.Ask("OPTIONS", "mcptt")
				h.Call("chat", "g", "")
			}
			<-hang.sprung

			var beats atomic.Int32
			go n.WhileProgressing(t.Context(), func() { beats.Add(1) })
			time.Sleep(beatTime / 2)
			early := beats.Load()
			close(hang.opened)
			for deadline := time.Now().Add(handset.Patience); beats.Load() < 2 && time.Now().Before(deadline); {
				time.Sleep(10 * time.Millisecond)
			}
			if early != 0 || beats.Load() < 2 {
				t.Errorf("%d beats while it hung, and %d in all", early, beats.Load())
			}
		})
	}
}
