package rig

import (
	"context"
	"encoding/hex"
	"net/http"

	"keyup/firmware/client"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/mcptt"
	"keyup/media/mikey"
)

// A Keyholder is a scripted handset that has its keys from the key server.
type Keyholder struct {
	*handset.Handset
	Identity *mikey.Identity
	CSK      mikey.Key
}

// KMS asks the key server for "init" or "keyprov".
func (w Web) KMS(login client.Login, domain, verb string) []byte {
	return must(login.Fetch(context.Background(), http.MethodPost, "https://"+string(w)+"/keymanagement/identity/v1/"+verb, domain))
}

// Keyholder also gives the handset the packing of protected calls.
func (w Web) Keyholder(h *handset.Handset, login client.Login) Keyholder {
	h.OctetAligned = false
	return Keyholder{h, must(mcptt.ParseIdentity(w.KMS(login, h.Domain, "init"), w.KMS(login, h.Domain, "keyprov"))), mikey.NewKey(mikey.CSK)}
}

// Upload is the body that brings the CSK to somebody.
func (k Keyholder) Upload(to string) handset.Body {
	return handset.Body{Type: "application/mikey", Text: string(k.Identity.Seal(k.CSK, k.ID(to)))}
}

// WatchKey subscribes to a group's key.
func (k Keyholder) WatchKey(group string) *handset.Message {
	return k.Ask("SUBSCRIBE", "mcptt", "Event: xcap-diff", handset.List("org.3gpp.MCPTT-GKTP/global/byGroupID/"+k.ID(group)))
}

// Delivery waits for the next I_MESSAGE with a group's key.
func (k Keyholder) Delivery() []byte {
	for {
		if text := k.Expect("NOTIFY").Find(`GKTP id="\w+">(\w+)<`); text != "" {
			return must(hex.DecodeString(text))
		}
	}
}
