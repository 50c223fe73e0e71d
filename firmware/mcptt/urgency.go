package mcptt

import (
	"fmt"
	"slices"

	"keyup/firmware/dialog"
)

// Urgency is the parameter by which emergency and imminent peril are one machine.
// Its values are stored.
type Urgency uint8

// Each outranks those before it.
const (
	Normal Urgency = iota
	Peril
	Emergency
)

func (u Urgency) String() string { return [...]string{"normal", "imminent peril", "emergency"}[u] }

// FlagOf is a boolean that is present.
func FlagOf(value bool) Flag { return Flag(fmt.Sprint(value)) }

// Indicator is the element that speaks of an urgency other than Normal.
func (i *Info) Indicator(u Urgency) *Flag {
	if u == Emergency {
		return &i.Emergency
	}
	return &i.ImminentPeril
}

// Telling returns i with the indications that take its reader from was to now.
func (i Info) Telling(was, now Urgency) Info {
	if was != Normal {
		*i.Indicator(was) = False
	}
	if now != Normal {
		*i.Indicator(now) = True
	}
	return i
}

// Urgency is the reverse of Telling. With Normal for was, it is what i asks for.
func (i Info) Urgency(was Urgency) Urgency {
	switch {
	case i.Emergency == True:
		return Emergency
	case i.ImminentPeril == True:
		return Peril
	case was != Normal && *i.Indicator(was) == False:
		return Normal
	}
	return was
}

// Priorities are the values of Resource-Priority, by Urgency.
type Priorities [3]string

// DefaultPriorities are those of a service configuration that names none.
func DefaultPriorities() Priorities { return Priorities{"mcpttp.0", "mcpttp.8", "mcpttp.15"} }

// On adds the header field.
func (p Priorities) On(c dialog.Content, u Urgency) dialog.Content {
	return c.With("Resource-Priority", p[u])
}

// Claimed is the urgency that a request's Resource-Priority stands for. A value
// that two of them share claims the lower.
func (p Priorities) Claimed(c dialog.Content) (claimed Urgency) {
	for _, value := range p {
		if c.Lists("Resource-Priority", value) {
			claimed = max(claimed, Urgency(slices.Index(p[:], value)))
		}
	}
	return claimed
}
