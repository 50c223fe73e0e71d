package participating

import (
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/keys"
	"keyup/firmware/server/registrar"
	"keyup/media/protect"
)

// inTheClear reports a request that a protected node does not take. Desk phones have no
// other way, where the plan lets them in at all.
func (f *Function) inTheClear(r *dialog.Request) bool {
	phone := slices.Contains(f.documents.Gateways, document.DeskPhones) && !mcptt.Marked(r.Content) && !f.toService(r) && sessionIn(r) == ""
	return f.documents.Protected && !r.Flow.Secure() && !phone
}

// needsTLS is RFC 3329's answer.
func needsTLS() error {
	return mcptt.Refuse(494, "this node takes only SIP over TLS").With("Security-Server", "tls")
}

// withKey serves a request once its CSK is open. That comes first, since the token may be
// encrypted under it.
func (f *Function) withKey(r *dialog.Request, message []byte) {
	f.keys.OpenClientKey(message, func(key *keys.ClientKey, err error) {
		if err == nil {
			r.Content, err = key.XML.Open(r.Content)
		}
		if err == nil && !r.Flow.Closed() {
			err = f.serve(r, key)
		}
		f.refuse(r, err)
	})
}

// Keyed implements registrar.Listener. The client is let into the protected calls that are going on.
func (f *Function) Keyed(b *registrar.Binding) {
	if c := f.clients[b]; c != nil {
		c.floorKey.Store(b.Key.Floor)
		for _, id := range c.affiliated {
			if f.documents.Protects(f.documents.Groups[id]) {
				f.controlling.Affiliate(id, c)
			}
		}
	}
}

// FloorKey implements controlling.Client.
func (c *client) FloorKey() *protect.Control { return c.floorKey.Load() }

// Review logs off the devices whose passes have ended. It may be called from any goroutine.
func (f *Function) Review() { f.loop.Post(f.registrar.Review) }

func notAcrossNodes() *mcptt.Refusal {
	return &mcptt.Refusal{Status: 403, Warning: mcptt.NotAuthorisedWithPeer, Detail: "(only a patch is protected across nodes)"}
}
