package mcptt

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"keyup/firmware/dialog"
)

func (w Warning) String() string { return strings.TrimSpace(fmt.Sprint(int(w), " ", warnings[w].text)) }

// On adds the warning, if it is one, to a response that goes ahead.
func (w Warning) On(c dialog.Content) dialog.Content {
	if w == 0 {
		return c
	}
	return c.With("Warning", dialog.Warning(w.String()))
}

// Refusal is the warning with its usual status.
func (w Warning) Refusal() *Refusal { return &Refusal{Status: warnings[w].status, Warning: w} }

// NotAllowedBy is warning 100 with its detailed reason.
func NotAllowedBy(reason string) *Refusal {
	return &Refusal{Status: 403, Warning: NotAllowed, Detail: reason}
}

// Refuse is a refusal for which the standard has no warning code.
func Refuse(status int, format string, args ...any) *Refusal {
	return &Refusal{Status: status, Detail: fmt.Sprintf(format, args...)}
}

// Redirect is a 302 to another server and group (6.3.2.1.10).
func Redirect(psi string, to Info) *Refusal {
	return (&Refusal{Status: 302}).With("Contact", "<"+psi+">").WithInfo(to)
}

// A Refusal is a final response other than 2xx.
type Refusal struct {
	Status  int
	Warning Warning
	Detail  string
	Extra   dialog.Content
}

// With adds a header field.
func (r *Refusal) With(name, value string) *Refusal {
	r.Extra = r.Extra.With(name, value)
	return r
}

// WithInfo adds an mcptt-info body.
func (r *Refusal) WithInfo(i Info) *Refusal {
	r.Extra = i.On(r.Extra)
	return r
}

// Text is the warning with its detail.
func (r *Refusal) Text() string {
	if r.Warning == 0 {
		return r.Detail
	}
	return strings.TrimSpace(r.Warning.String() + " " + r.Detail)
}

func (r *Refusal) Error() string {
	if r.Text() == "" {
		return fmt.Sprint("SIP ", r.Status)
	}
	return fmt.Sprintf("%s (SIP %d)", r.Text(), r.Status)
}

// Response turns an error into a response. One that is no Refusal comes from
// reading the request, and so is the sender's: 400.
func Response(err error) (int, dialog.Content) {
	var r *Refusal
	if !errors.As(err, &r) {
		r = Refuse(400, "%v", err)
	}
	if r.Text() == "" {
		return r.Status, r.Extra
	}
	return r.Status, r.Extra.With("Warning", dialog.Warning(r.Text()))
}

var warningValue = regexp.MustCompile(`^\d{3} +\S+ +"(?:(\d{3})\b *)?(.*)"$`)

// WarningOf returns a message's MCPTT warning code, or zero.
func WarningOf(m *dialog.Message) Warning { return RefusalOf(m).Warning }

// WarningsOf returns all of them.
func WarningsOf(m *dialog.Message) (all []Warning) {
	for _, value := range m.List("Warning") {
		if w := WarningOf(&dialog.Message{Content: dialog.Content{}.With("Warning", value)}); w != 0 {
			all = append(all, w)
		}
	}
	return all
}

// RefusalOf reads a response. Warnings go by their number: the texts vary.
func RefusalOf(m *dialog.Message) *Refusal {
	r := &Refusal{Status: m.Status, Detail: m.Reason}
	for _, value := range m.List("Warning") {
		match := warningValue.FindStringSubmatch(value)
		if match == nil {
			continue
		}
		code, _ := strconv.Atoi(match[1])
		r.Warning, r.Detail = Warning(code), match[2]
		if known := warnings[r.Warning].text; r.Warning == NotAllowed {
			r.Detail = strings.TrimSpace(strings.TrimPrefix(r.Detail, known))
		} else if known != "" {
			r.Detail = ""
		}
		if code != 0 {
			break
		}
	}
	return r
}
