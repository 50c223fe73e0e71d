package client

import (
	"cmp"
	"fmt"
	"strings"

	"keyup/firmware/mcptt"
)

// Kind is the kind of an Event.
type Kind int

// The events. Each press ends in exactly one of Sent, Refused and Revoked.
const (
	Online    Kind = iota
	Offline        // the server is out of reach; the client keeps trying
	Rejected       // Offline because of who the client says it is
	Available      // the group will be heard, and can be talked on
	Unavailable
	Ringing // a private call waits for Answer or HangUp
	Joined
	Left // also for a private call that never came about, with Why
	Queued
	Granted
	Sent    // all speech has gone out, and the floor is released
	Refused // there was no grant
	Revoked // the grant ended early
	Hearing // someone else has the floor
	Quiet
	Changed    // the Condition
	Forbidden  // an emergency, an alert or a cancellation
	Asked      // by another User, for a Service
	Answered   // our own request of a User has come to an end, with Why if it has failed
	Redirected // the private call goes on with another user
	Aliased    // the user's functional aliases are known anew, or Why not
	Entered    // a group's area, or with no group an emergency alert area
	Exited
)

// An Event is something that the user should know.
type Event struct {
	Kind      Kind
	Group     string // as in Config; or the other user of a private call
	Private   bool
	AdHoc     bool     // with Private: the call is a group's that is not among the user's
	Ambient   bool     // with Private: it is ambient listening
	Talker    string   // Hearing: a name, or else a URI
	Alias     string   // Hearing: that the talker talks as
	Aliases   []string // Aliased
	User      string
	Service   mcptt.Service
	Position  int // Queued
	Frames    int // Sent and Revoked: how many went out
	Why       string
	Condition *Condition // Changed
}

var askedWords = map[mcptt.Service]string{
	mcptt.CallBack: "asks you to call back", mcptt.CancelCallBack: "no longer asks you to call back", mcptt.SelectGroup: "has selected this group for you",
	mcptt.RemotePrivateCall: "has started a private call for you", mcptt.RemoteGroupCall: "has started a call for you",
}

// String puts the event into words.
func (e Event) String() string {
	area := map[bool]string{true: "an alert area", false: "its area"}[e.Group == ""]
	words := map[Kind]string{
		Online: "logged on", Offline: e.Why, Rejected: e.Why,
		Available: "ready", Unavailable: e.Why, Ringing: "ringing", Joined: "in the call", Left: strings.TrimSuffix("the call has ended: "+e.Why, ": "),
		Queued:  fmt.Sprint("queued, in place ", e.Position),
		Granted: "floor granted", Sent: fmt.Sprintf("sent %d frames", e.Frames),
		Refused: "floor refused: " + e.Why, Revoked: fmt.Sprintf("cut off after %d frames: %s", e.Frames, e.Why),
		Hearing: strings.TrimSuffix(e.Talker+" is talking as "+e.Alias, " as "), Quiet: "floor idle", Changed: fmt.Sprint(e.Condition), Forbidden: e.Why,
		Asked: e.User + " " + askedWords[e.Service], Answered: cmp.Or(e.Why, strings.TrimSuffix("done for "+e.User, " for ")), Redirected: "sent on by " + e.User,
		Aliased: cmp.Or(e.Why, "aliases: "+cmp.Or(strings.Join(e.Aliases, ", "), "none")), Entered: "entered " + area, Exited: "left " + area,
	}[e.Kind]
	switch {
	case e.Ambient:
		return "ambient listening with " + e.Group + ": " + words
	case e.AdHoc:
		return "ad hoc call with " + e.Group + ": " + words
	case e.Private:
		return "private call with " + e.Group + ": " + words
	case e.Group != "":
		return e.Group + ": " + words
	}
	return words
}

// A Condition is how emergencies stand in a group or a private call.
type Condition struct {
	Urgency mcptt.Urgency
	By      string  // who declared it last, if that is known
	Mine    bool    // that was this user
	Alerts  []Alert // of other users
	// Own is what this user has declared, and Pending says that the server has yet
	// to confirm some of that.
	Own        mcptt.Urgency
	Pending    bool
	Cancelling bool
	States
}

// An Alert is a user's call for help.
type Alert struct {
	User     string
	Position *mcptt.Position
}

// States are the machines of annex G, by its numbers. For a private call, read
// MPEA, MEPP and MEPC.
type States struct{ MEA, MEG, MEGC, MIG, MIGC int }

// Quiet reports that nothing stands, and nothing is asked for.
func (c *Condition) Quiet() bool {
	return c.Urgency == mcptt.Normal && len(c.Alerts) == 0 && c.MEA <= 1 && !c.Pending
}

func (c *Condition) String() string {
	var parts []string
	if c.Urgency != mcptt.Normal {
		parts = append(parts, strings.TrimSuffix(strings.ToUpper(c.Urgency.String())+" of "+c.By, " of "))
	}
	for _, a := range c.Alerts {
		if parts = append(parts, "ALERT from "+a.User); a.Position != nil {
			parts[len(parts)-1] += " at " + a.Position.String()
		}
	}
	switch {
	case c.Pending:
		parts = append(parts, "your call for help is not confirmed yet")
	case c.Cancelling:
		parts = append(parts, "cancelling")
	case c.MEA == 3:
		parts = append(parts, "your alert stands")
	case parts == nil:
		return "back to normal"
	}
	return strings.Join(parts, "; ")
}
