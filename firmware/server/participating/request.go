package participating

import (
	"slices"
	"strings"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/keys"
	"keyup/firmware/server/registrar"
)

// Request implements dialog.Handler.
func (f *Function) Request(r *dialog.Request) {
	if message := registrar.KeyIn(r); message != nil && f.documents.Domain != "" && !f.inTheClear(r) {
		f.withKey(r, message)
	} else {
		f.refuse(r, f.serve(r, nil))
	}
}

func (f *Function) refuse(r *dialog.Request, err error) {
	if err != nil {
		f.log.Debug("request refused", "method", r.Method, "from", r.Flow, "why", err)
		r.Respond(mcptt.Response(err))
	}
}

func (f *Function) serve(r *dialog.Request, key *keys.ClientKey) error {
	switch {
	case f.documents.Domain == "":
		return mcptt.Refuse(503, "the node has no plan yet")
	case f.inTheClear(r) && r.Method != "OPTIONS":
		return needsTLS()
	case r.Method == "REGISTER":
		return f.registrar.Register(r, f.documents, key)
	case r.Method == "PUBLISH":
		if err := f.registrar.Authorise(r, f.documents, key); err != nil {
			return err
		}
	}
	b := f.registrar.Identify(r)
	// Anyone may ask whether the node is there. Asking for the service as well
	// tells a client whether it is still logged on.
	if r.Method == "OPTIONS" && r.Part(mcptt.InfoType) != nil { // only a peer may ask about a user: 10.1.1.5.x
		return &mcptt.Refusal{Status: 403}
	} else if r.Method == "OPTIONS" && (b != nil || r.Header("P-Preferred-Service") == "") {
		r.Respond(200, dialog.Content{})
		return nil
	}
	switch {
	case b == nil:
		return mcptt.UnknownUser.Refusal()
	case f.fromPhone(r, b):
		return f.servePhone(r, b)
	case !b.MCPTT:
		f.admit(b)
	}
	return f.clients[b].serve(r)
}

func eventOf(r *dialog.Request) string {
	return strings.ToLower(dialog.ParseValue(r.Header("Event")).Text)
}

func (c *client) serve(r *dialog.Request) error {
	if r.Part(mcptt.LocationType) != nil {
		defer c.moveTo(mcptt.PositionOf(r.Content)) // after any emergency that it came with
	}
	switch event := eventOf(r); r.Method {
	case "INVITE":
		return c.invite(r)
	case "REFER":
		return c.refer(r)
	case "MESSAGE":
		return c.message(r)
	case "PUBLISH":
		return c.publish(r, event)
	case "SUBSCRIBE":
		return c.subscribe(r, event)
	}
	return &mcptt.Refusal{Status: 405}
}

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

// Phones takes the calls of devices that dial a group itself, and not the service.
type Phones interface {
	// Dial takes charge of an INVITE, or returns why not.
	Dial(r *dialog.Request, from *registrar.Binding) error
	LoggedOff(b *registrar.Binding)
}

func (f *Function) toService(r *dialog.Request) bool {
	return strings.EqualFold(dialog.UserOf(r.URI), dialog.UserOf(f.psi()))
}

// fromPhone tells plain SIP from MCPTT. A device that has registered with no sign
// of MCPTT becomes a client by its first request that has one. Inviting it to find
// out would make a desk phone ring, or count as a member who has refused.
func (f *Function) fromPhone(r *dialog.Request, b *registrar.Binding) bool {
	ours := f.toService(r) || sessionIn(r) != ""
	if r.Method != "INVITE" {
		return !b.MCPTT && !ours && !mcptt.Marked(r.Content)
	}
	if ours {
		return !b.MCPTT && !mcptt.Marked(r.Content)
	}
	return r.Part(mcptt.InfoType) == nil
}

func (f *Function) servePhone(r *dialog.Request, b *registrar.Binding) error {
	switch r.Method {
	case "INVITE":
		return f.phones.Dial(r, b)
	case "SUBSCRIBE", "PUBLISH": // RFC 6665 4.2.1.1, RFC 3903 6
		return mcptt.Refuse(489, "the node has no voicemail or presence for desk phones")
	}
	return mcptt.Refuse(403, "a desk phone can only dial a group")
}
