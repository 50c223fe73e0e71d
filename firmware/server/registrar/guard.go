package registrar

import (
	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/keys"
	"keyup/firmware/xmlsec"
)

// The registrar is the endpoint's dialog.Guard, since it knows whose key a flow has. XML
// goes protected to a client that has sent it so, or to all with a key on a protected node.

func (g *Registrar) rekey(b *Binding, key *keys.ClientKey) {
	if key != nil && key != b.Key {
		b.Key, b.signs = key, false
		g.listener.Keyed(b)
	}
}

func (g *Registrar) keyed(f dialog.Flow, peer string) *Binding {
	b := find(g.byFlow[f], mcptt.Canonical(peer))
	if all := g.byFlow[f]; len(all) == 1 && !all[0].behindCore {
		b = all[0]
	}
	return b
}

// Seal implements dialog.Guard.
func (g *Registrar) Seal(f dialog.Flow, peer string, c dialog.Content) dialog.Content {
	if len(c.Parts) == 0 {
		return c
	}
	if b := g.keyed(f, peer); b != nil && b.Key != nil && (b.signs || g.protected) {
		return b.Key.XML.Seal(c)
	}
	return c
}

// open holds a client that has signed once to signing.
func (g *Registrar) open(f dialog.Flow, peer string, c dialog.Content) (dialog.Content, error) {
	if len(c.Parts) == 0 {
		return c, nil
	}
	b := g.keyed(f, peer)
	if b == nil { // a stranger is refused as such
		return c, nil
	} else if b.signs && xmlsec.Unsigned(c) {
		return c, mcptt.IntegrityFailed.Refusal()
	}
	opened, err := b.XMLKey().Open(c)
	b.signs = b.signs || err == nil && xmlsec.Signed(c)
	return opened, err
}

// XMLKey is nil for a client that has no key.
func (b *Binding) XMLKey() *xmlsec.Key {
	if b.Key == nil {
		return nil
	}
	return b.Key.XML
}

// KeyIn returns the I_MESSAGE that a request brings for service authorisation, or nil.
func KeyIn(r *dialog.Request) []byte {
	if r.Method != "REGISTER" && r.Method != "PUBLISH" {
		return nil
	}
	if original, err := originalOf(r); err == nil {
		return original.Part(mcptt.KeyType)
	}
	return nil
}

// OpenRequest implements dialog.Guard. What brings its own key is opened once that is.
func (g *Registrar) OpenRequest(r *dialog.Request) bool {
	var err error
	if KeyIn(r) == nil {
		if r.Content, err = g.open(r.Flow, r.From.Text, r.Content); err != nil {
			r.Respond(mcptt.Response(err))
		}
	}
	return err == nil
}

// OpenResponse implements dialog.Guard.
func (g *Registrar) OpenResponse(f dialog.Flow, peer string, c dialog.Content) dialog.Content {
	return xmlsec.Believed(g.open(f, peer, c))
}
