package node

import (
	"net/http"
	"path/filepath"

	"keyup/firmware/access"
	"keyup/firmware/admin"
	"keyup/firmware/incident"
	"keyup/firmware/server/auth"
	"keyup/firmware/server/identity"
	"keyup/firmware/server/keys"
	"keyup/images/card"
	"keyup/storage"
)

// security is the parts that say who somebody is, and hold the keys.
type security struct {
	adminSecret string
	gate        *access.Gate
	identity    *identity.Server
	keys        *keys.Service
}

// record returns what is stored under a key, and what stores it anew.
func (n *Node) record(key string) (stored []byte, save func([]byte)) {
	return n.store.Records()[key], func(value []byte) { n.store.Keep(storage.Records{key: value}) }
}

func (n *Node) openGate(s Settings) {
	if n.adminSecret = s.AdminSecret; s.System == nil {
		var err error
		if n.adminSecret, err = admin.SecretIn(filepath.Join(s.Data, card.AdminSecret)); err != nil {
			n.log.Warn("nobody can administer the node over HTTP", "cause", err)
		}
	}
	stored, save := n.record("passes")
	n.gate = access.Open(access.Config{Library: n.Library, AdminSecret: n.adminSecret, Stored: stored, Save: save, Lost: func(user string) {
		n.clients.Review()
		n.endpoint.Loop().Post(func() { n.keys.Distrust(user) }) // by when the device has no subscription
	}})
	stored, save = n.record("token-key")
	n.identity = identity.New(identity.Config{
		Library: n.Library, Gate: n.gate, Stored: stored, Save: save, Dated: n.authority.HintDate,
		LoggedIn: func(user, text string) { n.monitor.Note(incident.Access, user, "", text) },
	})
}

// openKeys needs the links.
func (n *Node) openKeys() {
	stored, save := n.record("kms-key")
	n.keys = keys.New(keys.Config{Endpoint: n.endpoint, Links: n.links, Library: n.Library, Stored: stored, Save: save, Log: n.log})
	n.monitor.Keys = n.keys.Listener
	n.onClose(n.keys.Close)
}

func (n *Node) serveKMS(w http.ResponseWriter, r *http.Request) {
	if !auth.Private(r) || r.Method != http.MethodPost {
		http.Error(w, "the key server takes POST, by https://", http.StatusForbidden)
	} else if user, admitted := n.identity.Admit(w, r, identity.Keys); admitted {
		n.keys.ServeKMS(w, r, user, n.authority.DateAt(auth.Peer(r)))
	}
}
