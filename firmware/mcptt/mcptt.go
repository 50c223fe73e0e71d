// Package mcptt holds the wire formats of TS 24.379: header fields, warnings,
// session descriptions and XML bodies. Clause numbers here refer to it.
package mcptt

import (
	"net/url"
	"slices"
	"strings"

	"keyup/firmware/dialog"
)

// ICSI identifies the MCPTT service.
const ICSI = "urn:urn-7:3gpp-service.ims.icsi.mcptt"

// The media feature tags (D.2), as parameters of a Contact.
const (
	mcpttTag = "+g.3gpp.mcptt"
	icsiTag  = "+g.3gpp.icsi-ref"
	icsiRef  = icsiTag + `="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`

	ClientTags = ";" + mcpttTag + ";" + icsiRef
	FocusTags  = ClientTags + ";isfocus"
)

// PSI is where the clients of a domain send their requests.
func PSI(domain string) string { return "sip:mcptt@" + domain }

// ID returns the MCPTT ID or group ID for a name in a domain. A name that is
// already a URI stands for itself.
func ID(name, domain string) string {
	if strings.Contains(name, ":") {
		return Canonical(name)
	}
	return Canonical("sip:" + name + "@" + domain)
}

// Name is the reverse of ID.
func Name(id, domain string) string {
	if user := dialog.UserOf(id); user != "" && ID(user, domain) == id {
		return user
	}
	return id
}

// Canonical spells a URI so that equal identities are equal strings: scheme and
// host in lower case (RFC 3261 19.1.4), and no parameters after the host.
func Canonical(uri string) string {
	scheme, rest, ok := strings.Cut(strings.Trim(uri, "<> \t\r\n"), ":")
	if !ok {
		return scheme
	}
	if user, host, ok := strings.Cut(rest, "@"); ok {
		host, _, _ = strings.Cut(host, ";")
		rest = user + "@" + strings.ToLower(host)
	}
	return strings.ToLower(scheme) + ":" + rest
}

// FromClient starts the content of a client's request.
func FromClient() dialog.Content { return dialog.Content{}.With("P-Preferred-Service", ICSI) }

// FromServer starts the content of a server's request.
func FromServer() dialog.Content { return dialog.Content{}.With("P-Asserted-Service", ICSI) }

// RequiringTags adds the two Accept-Contact fields that an INVITE must have.
func RequiringTags(c dialog.Content) dialog.Content {
	return c.With("Accept-Contact", "*;"+mcpttTag+";require;explicit").With("Accept-Contact", "*;"+icsiRef+";require;explicit")
}

// Asserted is the first SIP identity of P-Asserted-Identity, or "". Only its sender's
// flow can make it worth anything.
func Asserted(c dialog.Content) string {
	for _, value := range c.List("P-Asserted-Identity") {
		if id := Canonical(dialog.ParseValue(value).Text); strings.HasPrefix(id, "sip") {
			return id
		}
	}
	return ""
}

// ForAll is the content of a BYE that ends the call for everybody (RFC 3326).
func ForAll(why string) dialog.Content {
	return dialog.Content{}.With("Reason", dialog.Reason(200, why))
}

// IsForAll reports such a BYE.
func IsForAll(m *dialog.Message) bool {
	return m.Status == 0 && dialog.ParseValue(m.Header("Reason")).Params["cause"] == "200"
}

// HasFocus reports a Contact that claims the role of the controlling function.
func HasFocus(c dialog.Content) bool { return dialog.ParseValue(c.Header("Contact")).Has("isfocus") }

// An AnswerMode is how a call asks to be answered (RFC 5373).
type AnswerMode int

// The answer modes.
const (
	AnyAnswer AnswerMode = iota // as the called client is set
	AutoAnswer
	ManualAnswer
	ForcedAnswer  // automatic, however it is set
	ForcedRinging // manual, likewise
)

// AnswerModeOf reads the header fields.
func AnswerModeOf(c dialog.Content) AnswerMode {
	is := func(name, mode string) bool { return strings.EqualFold(dialog.ParseValue(c.Header(name)).Text, mode) }
	switch {
	case is("Priv-Answer-Mode", "Auto"):
		return ForcedAnswer
	case is("Priv-Answer-Mode", "Manual"):
		return ForcedRinging
	case is("Answer-Mode", "Auto"):
		return AutoAnswer
	case is("Answer-Mode", "Manual"):
		return ManualAnswer
	}
	return AnyAnswer
}

// On adds the header field, if there is one.
func (m AnswerMode) On(c dialog.Content) dialog.Content {
	switch m {
	case AutoAnswer:
		return c.With("Answer-Mode", "Auto")
	case ManualAnswer:
		return c.With("Answer-Mode", "Manual")
	case ForcedAnswer:
		return c.With("Priv-Answer-Mode", "Auto")
	case ForcedRinging:
		return c.With("Priv-Answer-Mode", "Manual")
	default:
		return c
	}
}

// Rings reports a mode that waits for the user.
func (m AnswerMode) Rings() bool { return m == ManualAnswer || m == ForcedRinging }

// MayRelease tells a party to ambient listening that it may hang up (D.3).
func MayRelease(c dialog.Content) dialog.Content {
	return c.With("Feature-Caps", "*;+g.3gpp.mcptt.ambient-listening-call-release")
}

// Marked reports content that only an MCPTT client would send: a feature tag, the
// service's name, or one of its bodies.
func Marked(c dialog.Content) bool {
	tagged := func(text string) bool {
		return dialog.ParseValue(text).Has(mcpttTag) || strings.Contains(text, "icsi.mcptt")
	}
	return slices.ContainsFunc(slices.Concat(c.List("Contact"), c.List("Accept-Contact"), c.List("P-Preferred-Service")), tagged) ||
		c.Part(InfoType) != nil || c.Part(SettingsType) != nil
}

// HasTags reports whether the values of a field name both feature tags.
func HasTags(values []string) bool {
	var mcptt, icsi bool
	for _, text := range values {
		value := dialog.ParseValue(text)
		services, _ := url.PathUnescape(value.Params[icsiTag])
		mcptt = mcptt || value.Has(mcpttTag)
		icsi = icsi || slices.Contains(strings.Split(strings.ReplaceAll(services, " ", ""), ","), ICSI)
	}
	return mcptt && icsi
}
