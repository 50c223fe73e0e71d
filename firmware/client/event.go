package client

import "fmt"

// Kind is the kind of an Event.
type Kind int

// The events. Each press ends in exactly one of Sent, Refused and Revoked.
const (
	Online    Kind = iota
	Offline        // the server is out of reach; the client keeps trying
	Rejected       // Offline because of who the client says it is
	Available      // the group will be heard, and can be talked on
	Unavailable
	Joined
	Left
	Queued
	Granted
	Sent    // all speech has gone out, and the floor is released
	Refused // there was no grant
	Revoked // the grant ended early
	Hearing // someone else has the floor
	Quiet
)

// An Event is something that the user should know.
type Event struct {
	Kind     Kind
	Group    string // as in Config
	Talker   string // Hearing: a name, or else a URI
	Position int    // Queued
	Frames   int    // Sent and Revoked: how many went out
	Why      string
}

// String puts the event into words.
func (e Event) String() string {
	words := map[Kind]string{
		Online: "logged on", Offline: e.Why, Rejected: e.Why,
		Available: "ready", Unavailable: e.Why, Joined: "in the call", Left: "the call has ended",
		Queued:  fmt.Sprint("queued, in place ", e.Position),
		Granted: "floor granted", Sent: fmt.Sprintf("sent %d frames", e.Frames),
		Refused: "floor refused: " + e.Why, Revoked: fmt.Sprintf("cut off after %d frames: %s", e.Frames, e.Why),
		Hearing: e.Talker + " is talking", Quiet: "floor idle",
	}[e.Kind]
	if e.Group == "" {
		return words
	}
	return e.Group + ": " + words
}
