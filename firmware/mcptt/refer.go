package mcptt

import (
	"bytes"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"keyup/firmware/dialog"
	"keyup/media/floor"
)

// A REFER on a pre-established session (10.1.2.2.2.1) has a list of one entry: the
// group or user, with what an INVITE would say as the URI's header fields.

// outside are the fields that stay on the REFER itself.
var outside = []string{"P-Preferred-Service", "P-Preferred-Identity", "Resource-Priority"}

// Refer is the content of a REFER that stands for an INVITE to target.
func Refer(target string, invite dialog.Content) dialog.Content {
	const id = "call@keyup.invalid"
	var c dialog.Content
	var headers []string
	contentType, body := dialog.WriteBody(invite.Parts)
	for _, f := range invite.With("Content-Type", contentType).With("body", string(body)).Fields {
		if slices.Contains(outside, f.Name) {
			c = c.With(f.Name, f.Value)
		} else {
			headers = append(headers, f.Name+"="+strings.ReplaceAll(url.QueryEscape(f.Value), "+", "%20"))
		}
	}
	c.Parts = []dialog.Part{{Type: ListType, ID: id, Body: MarshalList(target + "?" + strings.Join(headers, "&"))}}
	return withoutSubscription(c, "cid:"+id)
}

// ReferToLeave is the content of a REFER that leaves a call.
func ReferToLeave(session string) dialog.Content {
	return withoutSubscription(FromClient(), session+";method=BYE")
}

func withoutSubscription(c dialog.Content, referTo string) dialog.Content {
	return c.With("Refer-To", "<"+referTo+">").With("Supported", "norefersub").With("Refer-Sub", "false")
}

// Leaves reports the content of ReferToLeave.
func Leaves(refer dialog.Content) bool {
	return strings.Contains(strings.ToLower(refer.Header("Refer-To")), "method=bye")
}

// Referred is the reverse of Refer. Fields and bodies of the REFER itself count too.
func Referred(refer dialog.Content) (target string, invite dialog.Content, err error) {
	entries, err := ParseList(refer.Part(ListType))
	if refer.Part(ListType) == nil || err == nil && len(entries) != 1 {
		return "", invite, NoCalledParty.Refusal()
	} else if err != nil {
		return "", invite, err
	}
	target, headers, _ := strings.Cut(entries[0], "?")
	for header := range strings.FieldsFuncSeq(headers, func(r rune) bool { return r == '&' }) {
		name, escaped, _ := strings.Cut(header, "=")
		value, err := url.PathUnescape(escaped)
		if err != nil {
			return "", invite, fmt.Errorf("the entry's header field %.40q is badly escaped", name)
		}
		invite = invite.With(name, value)
	}
	body := []byte(invite.Header("body"))
	if invite.Parts, err = dialog.ReadBody(typeOf(invite.Header("Content-Type"), body), "", body); err != nil {
		return "", invite, errors.Join(errors.New("the entry's body cannot be read"), err)
	}
	return Canonical(target), dialog.Content{Fields: append(invite.Fields, refer.Fields...), Parts: append(invite.Parts, refer.Parts...)}, nil
}

// typeOf guesses if it must, since the standard asks for no Content-Type there.
func typeOf(given string, body []byte) string {
	switch start, _, _ := bytes.Cut(bytes.TrimSpace(body), []byte("\n")); {
	case given != "":
		return given
	case bytes.HasPrefix(start, []byte("--")):
		return "multipart/mixed;boundary=" + dialog.Quote(string(bytes.TrimSpace(start[2:])))
	case bytes.HasPrefix(start, []byte("v=")):
		return dialog.SDP
	}
	return InfoType
}

// sessionTypes are by their codes in MCPC.
var sessionTypes = [...]string{floor.PrivateSession: Private, floor.PrearrangedSession: Prearranged, floor.ChatSession: Chat}

// SessionCode is a <session-type> as MCPC has it.
func SessionCode(sessionType string) uint8 {
	return uint8(max(0, slices.Index(sessionTypes[:], sessionType)))
}

// SessionTypeOf is the reverse of SessionCode.
func SessionTypeOf(code uint8) string {
	if int(code) < len(sessionTypes) {
		return sessionTypes[code]
	}
	return ""
}
