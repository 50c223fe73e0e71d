package registrar

import (
	"cmp"
	"slices"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/keys"
)

// Tokens is the identity server.
type Tokens interface {
	// Authorise returns whom an access token stands for, and the device's pass.
	Authorise(token string) (user, pass string, err error)
	Standing(pass string) bool
}

// byToken is service authorisation (7.3.2, 7.3.3). The token must be that of the user whom
// the request names, if it names one of ours.
func (g *Registrar) byToken(r *dialog.Request, set *document.Set, info mcptt.Info) (user, pass string, err error) {
	user, pass, err = g.tokens.Authorise(info.AccessToken)
	if err != nil {
		return "", "", &mcptt.Refusal{Status: 403, Warning: mcptt.AuthorisationFailed, Detail: "(" + err.Error() + ")"}
	}
	others := slices.DeleteFunc(slices.Clone(g.byUser[user]), func(b *Binding) bool { return b.pass == "" || b.pass == pass || b.Flow == r.Flow })
	if limit := set.Service.MaxDevices; limit > 0 && len(others) >= limit {
		return "", "", mcptt.TooManyAuthorisations.Refusal()
	}
	return user, pass, nil
}

// Authorise takes the token and the key of a PUBLISH, either of which may be absent. With a
// token, a flow needs no REGISTER.
func (g *Registrar) Authorise(r *dialog.Request, set *document.Set, key *keys.ClientKey) error {
	info, err := mcptt.OptionalInfoOf(r.Content)
	if err != nil {
		return err
	}
	var user, pass string
	b := g.Identify(r)
	switch {
	case info.AccessToken != "":
		if user, pass, err = g.byToken(r, set, info); err != nil {
			return err
		}
	case b == nil:
		return nil // and is refused as any stranger is
	default:
		user, pass = b.User, b.pass
	}
	if b != nil && b.User != user || key != nil && key.User != user || b == nil && r.Flow == dialog.UDP(set.Core) {
		return mcptt.AuthorisationFailed.Refusal()
	}
	if b != nil {
		b.pass = pass
		g.rekey(b, key)
		return nil
	}
	contact := cmp.Or(dialog.ParseValue(r.Header("Contact")).Text, "sip:"+dialog.UserOf(user)+"@"+r.Flow.Remote.String())
	g.bind(nil, &Binding{
		User: user, Flow: r.Flow, Contact: contact, ClientID: info.ClientID, MCPTT: true, Key: key, callID: r.CallID, pass: pass, account: set.Accounts[user],
	}, lifeWithoutRegister)
	return nil
}

// lifeWithoutRegister is a token's.
const lifeWithoutRegister = 12 * time.Hour

// Review logs off the devices whose passes have ended.
func (g *Registrar) Review() {
	for _, bindings := range g.byUser {
		g.remove(slices.DeleteFunc(slices.Clone(bindings), func(b *Binding) bool { return b.pass == "" || g.tokens.Standing(b.pass) })...)
	}
}
