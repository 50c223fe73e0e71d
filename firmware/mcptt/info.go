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
	Prearranged = "prearranged"
	Chat        = "chat"
	Private     = "private"
	AdHoc       = "adhoc"
)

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

	// Of ad hoc calls:
	Criteria      string
	EndToEnd      Flag
	Preconfigured string
}

// The wrappers of F.1.3.
const (
	plain       = ""
	asURI       = "mcpttURI"
	asString    = "mcpttString"
	asBoolean   = "mcpttBoolean"
	nonAckedTag = "non-acknowledged-user"
)

type param struct {
	name, wrapper string
	value         *string
}

// params lists the children of <mcptt-Params> in the schema's order.
func (i *Info) params() []param {
	return []param{
		{"mcptt-access-token", asString, &i.AccessToken},
		{"session-type", plain, &i.SessionType},
		{"mcptt-request-uri", asURI, &i.RequestURI},
		{"mcptt-calling-user-id", asURI, &i.CallingUser},
		{"mcptt-called-party-id", asURI, &i.CalledParty},
		{"mcptt-calling-group-id", asURI, &i.CallingGroup},
		{"required", asBoolean, (*string)(&i.Required)},
		{"emergency-ind", asBoolean, (*string)(&i.Emergency)},
		{"alert-ind", asBoolean, (*string)(&i.Alert)},
		{"imminentperil-ind", asBoolean, (*string)(&i.ImminentPeril)},
		{"broadcast-ind", plain, (*string)(&i.Broadcast)},
		{"mc-org", plain, &i.Organisation},
		{"floor-state", plain, &i.FloorState},
		{"associated-group-id", asURI, &i.AssociatedGroup},
		{"originated-by", asURI, &i.OriginatedBy},
		{"mcptt-client-id", asString, &i.ClientID},
		{"alert-ind-rcvd", asBoolean, (*string)(&i.AlertReceived)},
	}
}

// extensions are the children of <anyExt>.
func (i *Info) extensions() []param {
	return []param{
		{"end-to-end-security", plain, (*string)(&i.EndToEnd)},
		{"call-participants-criterias", plain, &i.Criteria},
		{"preconfigured-group-id", plain, &i.Preconfigured},
	}
}

// adHocIndications take the place of the usual two in an ad hoc call.
func (i *Info) adHocIndications() []param {
	return []param{{"adhoc-emergency-ind", plain, (*string)(&i.Emergency)}, {"adhoc-alert-ind", plain, (*string)(&i.Alert)}}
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
		p.write(params)
	}
	for _, p := range extensions {
		if *p.value != "" {
			p.write(infoNS.Need(params, "anyExt"))
		}
	}
	for _, user := range i.NonAcknowledged {
		param{nonAckedTag, asURI, &user}.write(infoNS.Need(params, "anyExt"))
	}
	return xmltree.Bytes(root)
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
	flags := []*string{(*string)(&i.Broadcast), (*string)(&i.EndToEnd), (*string)(&i.Emergency), (*string)(&i.Alert)}
	for _, p := range slices.Concat(i.params(), i.extensions(), i.adHocIndications(), []param{{"mcptt-calling-user-identity", asURI, &i.CallingUser}}) {
		if err := p.read(cmp.Or(xmltree.Child(params, p.name), xmltree.Child(params, "anyExt", p.name))); err != nil {
			return Info{}, err
		}
		if p.wrapper == asBoolean || slices.Contains(flags, p.value) {
			if value, ok := xmltree.Bool(*p.value); ok {
				*p.value = fmt.Sprint(value)
			} else if *p.value != "" {
				return Info{}, fmt.Errorf("mcptt-info: <%s> is %q, not true or false", p.name, *p.value)
			}
		}
	}
	for _, e := range xmltree.Children(xmltree.Child(params, "anyExt"), nonAckedTag) {
		var user string
		if err := (param{nonAckedTag, asURI, &user}).read(e); err != nil {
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
	if *p.value = xmltree.Text(e); p.wrapper == asURI {
		*p.value = Canonical(*p.value)
	}
	return nil
}
