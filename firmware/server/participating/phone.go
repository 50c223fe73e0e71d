package participating

import (
	"strings"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/registrar"
)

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
