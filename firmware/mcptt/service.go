package mcptt

import (
	"fmt"
	"strings"

	"keyup/firmware/dialog"
	"keyup/firmware/xmltree"
)

// A Service is one that a MESSAGE asks for, and another answers. It is the stem of their
// <request-type> and <response-type>.
type Service string

// The services.
const (
	CallBack          Service = "private-call-call-back"
	CancelCallBack    Service = "private-call-call-back-cancel"
	RemotePrivateCall Service = "remotely-initiated-private-call"
	RemoteGroupCall   Service = "remotely-initiated-group-call"
	SelectGroup       Service = "group-selection-change"
	Transfer          Service = "transfer-private-call"
	Forward           Service = "forward-private-call"
)

// The values of <request-type> that have no response.
const (
	AliasStatus  = "functional-alias-status-determination"
	AliasBinding = "fa-group-binding-req"
)

// The values of <ambient-listening-type>.
const (
	RemoteInit = "remote-init" // the caller listens
	LocalInit  = "local-init"  // the caller is listened to
)

// The values of <forwarding-reason>.
const (
	Immediate   = "immediate"
	NoAnswer    = "no-answer"
	ManualInput = "manual-input"
)

// The values of <release-reason>.
const (
	Expired        = "private-call-expiry"
	Administrative = "administrator-action"
	NotSelected    = "not selected for call"
	CalledElse     = "call-request-for-listened-to-client"
	CallingElse    = "call-request-initiated-by-listened-to-client"
	KeyFailed      = "authentication of the MIKEY-SAKE I_MESSAGE failed" // so spelt
)

// Released ends a leg with a reason for its BYE.
func Released(reason string) *Refusal {
	return (&Refusal{Status: 480}).WithInfo(Info{ReleaseReason: reason})
}

// ReleaseReason is the one that Released was given, or "". r may be nil.
func (r *Refusal) ReleaseReason() string {
	if r == nil {
		return ""
	}
	info, _ := OptionalInfoOf(r.Extra)
	return info.ReleaseReason
}

// Request is the service's <request-type>.
func (s Service) Request() string { return string(s) + "-request" }

// Response is the body that answers a request. A call-back's has no outcome.
func (s Service) Response(success bool) Info {
	i := Info{ResponseType: string(s) + "-response"}
	if outcome := i.outcomeOf(s); outcome != nil {
		*outcome = map[bool]string{true: "success", false: "fail"}[success]
	}
	return i
}

func (i *Info) outcomeOf(s Service) *string {
	return map[Service]*string{
		RemotePrivateCall: &i.RemoteOutcome, RemoteGroupCall: &i.RemoteOutcome, SelectGroup: &i.SelectionOutcome,
		Transfer: &i.TransferOutcome, Forward: &i.ForwardOutcome,
	}[s]
}

// Asked is the service that the body is a request for, if any.
func (i Info) Asked() Service { return stem(i.RequestType, "-request") }

// Answers is the service that the body is a response of, if any, and how that went.
// F.1.3 lists one response among the values of <request-type>.
func (i Info) Answers() (s Service, success bool) {
	if s = stem(i.ResponseType, "-response"); s == "" {
		s = stem(i.RequestType, "-response")
	}
	return s, i.outcomeOf(s) == nil || *i.outcomeOf(s) == "success"
}

func stem(value, suffix string) Service {
	if s, found := strings.CutSuffix(value, suffix); found {
		return Service(s)
	}
	return ""
}

// CommandType is the content type of an affiliation command (F.4).
const CommandType = "application/vnd.3gpp.mcptt-affiliation-command+xml"

var commandNS = xmltree.Namespace{Prefix: "cmd", URI: "urn:3gpp:ns:affiliationCommand:1.0"}

// A Command asks another user's client to change its own affiliations (9.2.1.4).
type Command struct{ Affiliate, Deaffiliate []string }

var commandTags = [...]string{"affiliate", "de-affiliate"}

// On adds the body to a message.
func (k Command) On(c dialog.Content) dialog.Content {
	root := commandNS.Root("command-list")
	for i, groups := range [][]string{k.Affiliate, k.Deaffiliate} {
		for _, group := range groups {
			commandNS.Add(commandNS.Need(root, commandTags[i]), "group", group)
		}
	}
	return c.WithPart(CommandType, xmltree.Bytes(root))
}

// CommandOf reads a message's.
func CommandOf(c dialog.Content) (k Command, err error) {
	root, err := xmltree.Parse(c.Part(CommandType), "command-list")
	if err != nil {
		return k, fmt.Errorf("affiliation command: %w", err)
	}
	for i, groups := range []*[]string{&k.Affiliate, &k.Deaffiliate} {
		for _, e := range xmltree.Children(xmltree.Child(root, commandTags[i]), "group") {
			*groups = append(*groups, Canonical(xmltree.Text(e)))
		}
	}
	return k, nil
}
