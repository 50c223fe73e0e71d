package incident

import (
	"cmp"
	"fmt"
	"strings"
	"time"
	"unicode"
)

// A Kind is what happened. A later release may have stored kinds beyond these.
type Kind string

// The kinds. The log adds Started, ClockSet and Lost itself.
const (
	Started        Kind = "started" // the node
	ClockSet       Kind = "clock-set"
	CallStarted    Kind = "call-started"
	CallEnded      Kind = "call-ended"
	Burst          Kind = "burst"
	Emergency      Kind = "emergency"
	Peril          Kind = "peril"
	Normal         Kind = "normal"
	Alert          Kind = "alert"
	AlertCancelled Kind = "alert-cancelled"
	Acknowledged   Kind = "acknowledged"
	CutOff         Kind = "cut-off"
	Ambient        Kind = "ambient"
	Request        Kind = "request" // of one user to another's client
	Alias          Kind = "alias"
	Area           Kind = "area"
	Change         Kind = "change"
	Access         Kind = "access"
	Lost           Kind = "lost"
)

// A rank says what a full queue gives up last.
type rank int

const (
	routine rank = iota
	notable      // this and above are synced at once
	vital
	accounting // the count of what was given up
)

func (k Kind) rank() rank {
	switch k {
	case Lost:
		return accounting
	case Emergency, Peril, Normal, Alert, AlertCancelled, Acknowledged, Ambient:
		return vital
	case Started, ClockSet, Change, Alias:
		return notable
	}
	return routine
}

var wording = map[Kind]string{
	Started:        "Node started",
	ClockSet:       "Clock set",
	CallStarted:    "Call started",
	CallEnded:      "Call ended",
	Burst:          "Transmission",
	Emergency:      "EMERGENCY declared",
	Peril:          "IMMINENT PERIL declared",
	Normal:         "Back to normal",
	Alert:          "EMERGENCY ALERT",
	AlertCancelled: "Alert cancelled",
	Acknowledged:   "Acknowledged",
	CutOff:         "Talker cut off",
	Ambient:        "Ambient listening",
	Request:        "Request",
	Alias:          "Role",
	Area:           "Area",
	Change:         "Change",
	Access:         "Access",
	Lost:           "Gap in the log",
}

// The limits of an entry in bytes. What is longer is cut, and ends in an ellipsis.
const (
	MaxText = 1000
	MaxName = 256 // also of an ID and a kind
)

// A Party is a user or a group, as it was called then.
type Party struct {
	ID   string `json:"id"`
	Name string `json:"name,omitempty"`
}

// Label is the name, or else the ID.
func (p Party) Label() string { return cmp.Or(p.Name, p.ID) }

// String is the name with the ID.
func (p Party) String() string {
	if p.Name == "" || p.ID == "" || p.Name == p.ID {
		return p.Label()
	}
	return p.Name + " (" + p.ID + ")"
}

// An Entry is one event. Number gives the order, because Time may be wrong.
type Entry struct {
	Number       uint64    `json:"number"` // first: see lineStart
	Time         time.Time `json:"time"`
	Kind         Kind      `json:"kind"`
	From         Party     `json:"from,omitzero"`
	To           Party     `json:"to,omitzero"` // a group, or the other user
	Text         string    `json:"text,omitempty"`
	Milliseconds int       `json:"milliseconds,omitempty"` // of a burst
	Sound        bool      `json:"sound,omitempty"`        // set on reading: Log.Sound would work now
}

// Message is the entry in plain words, without its time and parties.
func (e Entry) Message() string {
	message := cmp.Or(wording[e.Kind], string(e.Kind))
	if e.Milliseconds > 0 {
		message += fmt.Sprintf(", %.1f s", float64(e.Milliseconds)/1000)
	}
	if e.Text != "" {
		message += ": " + e.Text
	}
	return message
}

// limited is the entry as it can be stored, and read back the same.
func (e Entry) limited() Entry {
	e.Kind, e.Text, e.Sound = Kind(cut(string(e.Kind), MaxName)), cut(e.Text, MaxText), false
	for _, name := range []*string{&e.From.ID, &e.From.Name, &e.To.ID, &e.To.Name} {
		*name = cut(*name, MaxName)
	}
	return e
}

// cut makes one line of sound UTF-8, which holds on to no larger text.
func cut(text string, limit int) string {
	const ellipsis = "…"
	text = strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text[:min(len(text), 2*limit+1)])
	if len(text) > limit {
		return strings.ToValidUTF8(text[:limit-len(ellipsis)], "") + ellipsis
	}
	return strings.Clone(text)
}
