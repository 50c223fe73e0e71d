package registrar

import (
	"cmp"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/keys"
)

// thirdParty takes the SIP core's word that a user has registered (TS 24.229 5.4.1.7). The
// core asserts users and not devices, so a user has one binding behind it.
func (g *Registrar) thirdParty(r *dialog.Request, set *document.Set, key *keys.ClientKey) error {
	user := mcptt.Canonical(r.To.Text)
	if p := set.Profiles[user]; p == nil || p.Disabled || key != nil && key.User != user {
		return mcptt.AuthorisationFailed.Refusal()
	}
	original, err := originalOf(r)
	if err != nil {
		return err
	}
	info, _ := mcptt.OptionalInfoOf(original.Content)
	contact := dialog.ParseValue(original.Header("Contact"))
	seconds, given := r.Number("Expires")
	if !given {
		seconds = maxExpires
	}
	r.Respond(200, granted(dialog.ParseValue(r.Header("Contact")), user, seconds))
	old, device := find(g.byFlow[r.Flow], user), original.CallID+" "+contact.Text
	if old != nil && (seconds == 0 || original != r.Message && old.callID != device) {
		g.remove(old)
		old = nil
	}
	if seconds > 0 {
		g.bind(old, &Binding{
			User: user, Flow: r.Flow, Contact: user, ClientID: cmp.Or(info.ClientID, contact.Params["+sip.instance"]),
			MCPTT: mcptt.Marked(original.Content), Key: key, callID: device, account: set.Accounts[user], behindCore: true,
		}, time.Duration(seconds)*time.Second)
	}
	return nil
}

// originalOf is the device's own request, which a core encloses in its own.
func originalOf(r *dialog.Request) (*dialog.Message, error) {
	if body := r.Part("message/sip"); body != nil {
		return dialog.Parse(body)
	}
	return r.Message, nil
}
