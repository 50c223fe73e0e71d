package floor

import (
	"encoding/binary"

	"github.com/pion/rtcp"
)

// MCPC (8.3) starts and ends calls on a pre-established session. It shares the
// port and the framing of floor control.
const controlName = "MCPC"

// A ControlType is an MCPC message's subtype, without the acknowledgement bit.
type ControlType uint8

// The MCPC messages.
const (
	Connect ControlType = iota
	Disconnect
	Acknowledgement
)

func (t ControlType) String() string {
	return [...]string{"Connect", "Disconnect", "Acknowledgement"}[t]
}

// The session types of the MCPTT Session Identity field.
const (
	PrivateSession     = 1
	PrearrangedSession = 3
	ChatSession        = 4
)

// The reason codes of an Acknowledgement.
const (
	Accepted    = 0
	Busy        = 1
	NotAccepted = 2
)

// The field IDs.
const (
	controlStreams = iota
	controlSession
	controlWarning
	controlGroup
	controlAnswerState
	controlInviting
	controlReason
)

// A Control is one MCPC message. Empty text is an absent field.
type Control struct {
	Type        ControlType
	SSRC        uint32
	SessionType uint8
	Session     string // its URI
	Group       string
	Inviting    string
	Warning     string
	Unconfirmed bool
	// Streams are the numbers, from 1, of the m-lines for speech and floor control.
	// Zero for the second is no floor control; zero for both, an absent field.
	Streams [2]uint8
	Reason  uint16
}

// Marshal returns the message as a datagram. Connect and Disconnect always ask to
// be acknowledged.
func (c *Control) Marshal() []byte {
	app := rtcp.ApplicationDefined{SubType: uint8(c.Type) | ackBit, SSRC: c.SSRC, Name: controlName}
	add := func(id byte, present bool, value ...byte) {
		if present {
			app.Data = appendField(app.Data, id, value[:min(len(value), maxText)])
		}
	}
	if c.Type == Acknowledgement {
		app.SubType = uint8(c.Type)
	}
	add(controlSession, c.Type != Acknowledgement, append([]byte{c.SessionType}, c.Session...)...)
	add(controlGroup, c.Group != "", []byte(c.Group)...)
	add(controlStreams, c.Streams[0] != 0, c.Streams[:]...)
	add(controlWarning, c.Warning != "", []byte(c.Warning)...)
	add(controlAnswerState, c.Unconfirmed, 0, 0)
	add(controlInviting, c.Inviting != "", []byte(c.Inviting)...)
	add(controlReason, c.Type == Acknowledgement, byte(c.Reason>>8), byte(c.Reason))
	b, _ := app.Marshal() // fails only for a bad name or 64 kB of data
	return b
}

// UnmarshalControl is Unmarshal for MCPC.
func UnmarshalControl(datagram []byte) (messages []Control, err error) {
	apps, err := packetsNamed(controlName, datagram)
	for _, app := range apps {
		c := Control{Type: ControlType(app.SubType &^ ackBit), SSRC: app.SSRC}
		for id, value := range fields(app.Data) {
			c.readField(id, value)
		}
		if c.Type <= Acknowledgement {
			messages = append(messages, c)
		}
	}
	return messages, err
}

func (c *Control) readField(id byte, value []byte) {
	switch pair := len(value) == 2; {
	case id == controlSession && len(value) > 0:
		c.SessionType, c.Session = value[0], string(value[1:])
	case id == controlGroup:
		c.Group = string(value)
	case id == controlInviting:
		c.Inviting = string(value)
	case id == controlWarning:
		c.Warning = string(value)
	case id == controlStreams && pair:
		c.Streams = [2]uint8(value)
	case id == controlAnswerState && pair:
		c.Unconfirmed = binary.BigEndian.Uint16(value) == 0
	case id == controlReason && pair:
		c.Reason = binary.BigEndian.Uint16(value)
	}
}
