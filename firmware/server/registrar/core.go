package registrar

import (
	"cmp"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
)

// thirdParty takes the SIP core's word that a user has registered (TS 24.229 5.4.1.7). The
// core asserts users and not devices, so a user has one binding behind it.
func (g *Registrar) thirdParty(r *dialog.Request, set *document.Set) error {
	user := mcptt.Canonical(r.To.Text)
	if p := set.Profiles[user]; p == nil || p.Disabled {
		return mcptt.AuthorisationFailed.Refusal()
	}
	original := r.Message
	if body := r.Part("message/sip"); body != nil {
		var err error
		if original, err = dialog.Parse(body); err != nil {
			return err
		}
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
			MCPTT: mcptt.Marked(original.Content), callID: device, account: set.Accounts[user], behindCore: true,
		}, time.Duration(seconds)*time.Second)
	}
	return nil
}
