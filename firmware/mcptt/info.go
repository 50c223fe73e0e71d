package mcptt

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/xmltree"
)

// InfoType is the content type of mcptt-info.
const InfoType = "application/vnd.3gpp.mcptt-info+xml"

var infoNS = xmltree.Namespace{Prefix: "mcpttinfo", URI: "urn:3gpp:ns:mcpttInfo:1.0"}

// The values of <session-type>.
const (
	Prearranged   = "prearranged"
	Chat          = "chat"
	Private       = "private"
	AdHoc         = "adhoc"
	FirstToAnswer = "first-to-answer"
	Ambient       = "ambient-listening"
)

// IsPrivate reports a session type that is between two users.
func IsPrivate(sessionType string) bool {
	return sessionType == Private || sessionType == FirstToAnswer || sessionType == Ambient
}

// A Flag is a boolean element, for which absent is not the same as false.
type Flag string

// A Flag is absent (empty), or one of these.
const (
	True  Flag = "true"
	False Flag = "false"
)

// Info is an mcptt-info body (F.1). An empty value is an absent element.
type Info struct {
	AccessToken     string
	SessionType     string
	RequestURI      string
	CallingUser     string
	CalledParty     string
	CallingGroup    string
	Required        Flag
	Emergency       Flag
	Alert           Flag
	ImminentPeril   Flag
	Broadcast       Flag
	Organisation    string
	FloorState      string
	AssociatedGroup string
	OriginatedBy    string
	ClientID        string
	AlertReceived   Flag
	NonAcknowledged []string
	FloorKeys       []KeyPayload // MKFC-GKTPs, for multicast
	AmbientType     string
	ReleaseReason   string
	InAlertArea     Flag
	InGroupArea     Flag

	// Of ad hoc calls:
	Criteria      string
	EndToEnd      Flag
	Preconfigured string

	// Of functional aliases:
	Alias, CalledAlias     string // the caller's, and the callee's
	ToAlias                Flag   // the ID that is called is an alias
	Binding                Flag   // false unbinds
	BindAlias, UnbindAlias string

	// Of the services that a MESSAGE asks for:
	RequestType, ResponseType         string
	CallBackUrgency, TimeOfRequest    string
	AffiliationRequired, NotifyRemote Flag
	RemoteOutcome, SelectionOutcome   string
	TransferOutcome, ForwardOutcome   string
	Transferred, Forwarded            Flag
	Replaces                          string
	ForwardReason, ForwardTarget      string
	ForwardOrigin, ForwardedBy        string // the first callee, and the last
}

// A KeyPayload is a GKTP element (TS 24.481 7.7).
type KeyPayload struct{ ID, Hex string }

// The wrappers of F.1.3.
const (
	plain       = ""
	asURI       = "mcpttURI"
	asString    = "mcpttString"
	asBoolean   = "mcpttBoolean"
	nonAckedTag = "non-acknowledged-user"
	floorKeyTag = "MKFC-GKTPs"
)

type param struct {
	name, wrapper string
	value         *string
	content       string // the wrapper that would suit its value
}

func wrapped(name, wrapper string, value *string) param { return param{name, wrapper, value, wrapper} }

func wrappedFlag(name string, f *Flag) param { return wrapped(name, asBoolean, (*string)(f)) }

func bare(name string, value *string) param { return param{name, plain, value, asString} }

func bareFlag(name string, f *Flag) param      { return param{name, plain, (*string)(f), asBoolean} }
func bareURI(name string, value *string) param { return param{name, plain, value, asURI} }

// params lists the children of <mcptt-Params> in the schema's order.
func (i *Info) params() []param {
	return []param{
		wrapped("mcptt-access-token", asString, &i.AccessToken),
		bare("session-type", &i.SessionType),
		wrapped("mcptt-request-uri", asURI, &i.RequestURI),
		wrapped("mcptt-calling-user-id", asURI, &i.CallingUser),
		wrapped("mcptt-called-party-id", asURI, &i.CalledParty),
		wrapped("mcptt-calling-group-id", asURI, &i.CallingGroup),
		wrappedFlag("required", &i.Required),
		wrappedFlag("emergency-ind", &i.Emergency),
		wrappedFlag("alert-ind", &i.Alert),
		wrappedFlag("imminentperil-ind", &i.ImminentPeril),
		bareFlag("broadcast-ind", &i.Broadcast),
		bare("mc-org", &i.Organisation),
		bare("floor-state", &i.FloorState),
		wrapped("associated-group-id", asURI, &i.AssociatedGroup),
		wrapped("originated-by", asURI, &i.OriginatedBy),
		wrapped("mcptt-client-id", asString, &i.ClientID),
		wrappedFlag("alert-ind-rcvd", &i.AlertReceived),
	}
}

// extensions are the children of <anyExt>.
func (i *Info) extensions() []param {
	return []param{
		bare("ambient-listening-type", &i.AmbientType),
		bare("release-reason", &i.ReleaseReason),
		bare("request-type", &i.RequestType),
		bare("response-type", &i.ResponseType),
		bare("urgency-ind", &i.CallBackUrgency),
		bare("time-of-request", &i.TimeOfRequest),
		bare("selected-group-change-outcome", &i.SelectionOutcome),
		bareFlag("affiliation-required", &i.AffiliationRequired),
		bare("remotely-initiated-call-outcome", &i.RemoteOutcome),
		bareFlag("notify-remote-user", &i.NotifyRemote),
		wrapped("functional-alias-URI", asURI, &i.Alias),
		bareFlag("emergency-alert-area-ind", &i.InAlertArea),
		bareFlag("group-geo-area-ind", &i.InGroupArea),
		bareFlag("call-to-functional-alias-ind", &i.ToAlias),
		wrapped("called-functional-alias-URI", asURI, &i.CalledAlias),
		bareFlag("binding-ind", &i.Binding),
		bareURI("binding-fa-uri", &i.BindAlias),
		bareURI("unbinding-fa-uri", &i.UnbindAlias),
		bareFlag("call-transfer-ind", &i.Transferred),
		bare("transfer-call-outcome", &i.TransferOutcome),
		bare("replaces-header-value", &i.Replaces),
		bareFlag("call-forwarding-ind", &i.Forwarded),
		bare("forwarding-call-outcome", &i.ForwardOutcome),
		bare("forwarding-reason", &i.ForwardReason),
		bareURI("forwarding-target-id", &i.ForwardTarget),
		bareURI("forwarding-target-orig-id", &i.ForwardOrigin),
		bareURI("forwarded-by-mcptt-id", &i.ForwardedBy),
		bareFlag("end-to-end-security", &i.EndToEnd),
		bare("call-participants-criterias", &i.Criteria),
		bareURI("preconfigured-group-id", &i.Preconfigured),
	}
}

// adHocIndications take the place of the usual two in an ad hoc call.
func (i *Info) adHocIndications() []param {
	return []param{bareFlag("adhoc-emergency-ind", &i.Emergency), bareFlag("adhoc-alert-ind", &i.Alert)}
}

// Group is the one that a user is in a call by: the constituent, if the call is a
// temporary group's.
func (i Info) Group() string { return cmp.Or(i.AssociatedGroup, i.CallingGroup) }

// Elements gives the values by the names of their elements, absent ones too.
func (i Info) Elements() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for _, p := range append(i.params(), i.extensions()...) {
			if !yield(p.name, *p.value) {
				return
			}
		}
	}
}

// On adds the body to a message.
func (i Info) On(c dialog.Content) dialog.Content { return c.WithPart(InfoType, i.Marshal()) }

// Marshal writes the wrapped form of F.1.3.
func (i Info) Marshal() []byte {
	root := infoNS.Root("mcpttinfo")
	params := infoNS.Add(root, "mcptt-Params", "")
	extensions, usual := i.extensions(), i
	if i.SessionType == AdHoc {
		extensions, usual.Emergency, usual.Alert = append(extensions, i.adHocIndications()...), "", ""
	}
	for _, p := range usual.params() {
		if p.write(params); p.value == &usual.OriginatedBy {
			i.writeFloorKeys(params)
		}
	}
	for _, p := range extensions {
		if *p.value != "" {
			p.write(infoNS.Need(params, "anyExt"))
		}
	}
	for _, user := range i.NonAcknowledged {
		wrapped(nonAckedTag, asURI, &user).write(infoNS.Need(params, "anyExt"))
	}
	return xmltree.Bytes(root)
}

func (i *Info) writeFloorKeys(params *xmltree.Element) {
	for _, key := range i.FloorKeys {
		gktpNS.Add(infoNS.Need(params, floorKeyTag), "GKTP", key.Hex).CreateAttr("id", key.ID)
	}
}

func (p param) write(parent *xmltree.Element) {
	switch {
	case *p.value == "":
	case p.wrapper == plain:
		infoNS.Add(parent, p.name, *p.value)
	default:
		e := infoNS.Add(parent, p.name, "")
		e.CreateAttr("type", "Normal")
		infoNS.Add(e, p.wrapper, *p.value)
	}
}

// ErrNoInfo is returned by InfoOf for a message without the body.
var ErrNoInfo = errors.New("the request has no mcptt-info body")

// InfoOf reads a message's mcptt-info.
func InfoOf(c dialog.Content) (Info, error) {
	body := c.Part(InfoType)
	if body == nil {
		return Info{}, ErrNoInfo
	}
	return ParseInfo(body)
}

// OptionalInfoOf is InfoOf for a message that may do without.
func OptionalInfoOf(c dialog.Content) (Info, error) {
	if c.Part(InfoType) == nil {
		return Info{}, nil
	}
	return InfoOf(c)
}

// ParseInfo reads the wrapped form and the plain one of Release 13, in any order.
func ParseInfo(body []byte) (Info, error) {
	root, err := xmltree.Parse(body, "mcpttinfo", "mpcttinfo") // the early schema's misprint
	if err != nil {
		return Info{}, fmt.Errorf("mcptt-info: %w", err)
	}
	var i Info
	params := xmltree.Child(root, "mcptt-Params")
	extensions := xmltree.Child(params, "anyExt")
	for _, p := range slices.Concat(i.params(), i.extensions(), i.adHocIndications(), []param{wrapped("mcptt-calling-user-identity", asURI, &i.CallingUser)}) {
		if err := p.read(cmp.Or(xmltree.Child(params, p.name), xmltree.Child(extensions, p.name))); err != nil {
			return Info{}, err
		}
	}
	for _, e := range xmltree.Children(xmltree.Child(params, floorKeyTag), "GKTP") {
		i.FloorKeys = append(i.FloorKeys, KeyPayload{xmltree.Attr(e, "id"), xmltree.Text(e)})
	}
	for _, e := range xmltree.Children(extensions, nonAckedTag) {
		var user string
		if err := wrapped(nonAckedTag, asURI, &user).read(e); err != nil {
			return Info{}, err
		}
		i.NonAcknowledged = append(i.NonAcknowledged, user)
	}
	return i, nil
}

func (p param) read(e *xmltree.Element) error {
	if e == nil {
		return nil
	}
	if xmltree.Attr(e, "type") == "Encrypted" {
		return CannotDecrypt.Refusal()
	}
	if wrappers := e.ChildElements(); len(wrappers) > 0 {
		e = wrappers[0]
	}
	switch *p.value = xmltree.Text(e); p.content {
	case asURI:
		*p.value = Canonical(*p.value)
	case asBoolean:
		if value, ok := xmltree.Bool(*p.value); ok {
			*p.value = fmt.Sprint(value)
		} else if *p.value != "" {
			return fmt.Errorf("mcptt-info: <%s> is %q, not true or false", p.name, *p.value)
		}
	}
	return nil
}
