// Package floor is floor control, TS 24.380: its messages, and the machines of
// the server and of a participant. The machines do no I/O. An event and the time
// go in; messages and notices come out.
package floor

import "fmt"

// Type is a message's RTCP APP subtype, without the acknowledgement bit (8.2.2).
type Type uint8

// The message types.
const (
	Request              Type = 0
	Granted              Type = 1
	Taken                Type = 2
	Deny                 Type = 3
	Release              Type = 4
	Idle                 Type = 5
	Revoke               Type = 6
	QueuePositionRequest Type = 8
	QueuePositionInfo    Type = 9
	Ack                  Type = 10
	ReleaseMultiTalker   Type = 15
)

// layout gives a type's name and the fields that it is sent with. The order is
// the standard's, which Release 13 clients insist on. They also discard a Deny
// or Revoke that has a Floor Indicator, so those two never do.
func (t Type) layout() (name string, fields []Field) {
	switch t {
	case Request:
		return "Floor Request", []Field{FieldPriority, FieldUserID, FieldTrack, FieldIndicator, FieldAlias}
	case Granted:
		return "Floor Granted", []Field{FieldDuration, FieldAudioSSRC, FieldPriority, FieldTrack, FieldIndicator}
	case Taken:
		return "Floor Taken", []Field{
			FieldGrantedParty, FieldPermission, FieldSequence, FieldTrack, FieldIndicator, FieldAudioSSRC, FieldAlias, FieldGrantedUsers, FieldSSRCs, FieldAliases,
		}
	case Deny:
		return "Floor Deny", []Field{FieldCause, FieldTrack}
	case Release:
		return "Floor Release", []Field{FieldTrack, FieldIndicator}
	case Idle:
		return "Floor Idle", []Field{FieldSequence, FieldTrack, FieldIndicator}
	case Revoke:
		return "Floor Revoke", []Field{FieldCause, FieldTrack}
	case QueuePositionRequest:
		return "Floor Queue Position Request", []Field{FieldTrack}
	case QueuePositionInfo:
		return "Floor Queue Position Info", []Field{FieldQueueInfo, FieldTrack, FieldIndicator}
	case Ack:
		return "Floor Ack", []Field{FieldSource, FieldAcked, FieldTrack}
	case ReleaseMultiTalker:
		return "Floor Release Multi Talker", []Field{FieldUserID, FieldIndicator, FieldAudioSSRC}
	}
	return "", nil
}

func (t Type) String() string {
	if name, _ := t.layout(); name != "" {
		return name
	}
	return fmt.Sprintf("subtype %d", uint8(t))
}

// A Field is one bit for each field ID of 8.2.3, so fields add up to a set.
type Field uint32

// The fields that the machines use.
const (
	FieldPriority     Field = 1 << 0
	FieldDuration     Field = 1 << 1
	FieldCause        Field = 1 << 2
	FieldQueueInfo    Field = 1 << 3
	FieldGrantedParty Field = 1 << 4
	FieldPermission   Field = 1 << 5
	FieldUserID       Field = 1 << 6
	FieldSequence     Field = 1 << 8
	FieldSource       Field = 1 << 10
	FieldTrack        Field = 1 << 11
	FieldAcked        Field = 1 << 12
	FieldIndicator    Field = 1 << 13
	FieldAudioSSRC    Field = 1 << 14
	FieldGrantedUsers Field = 1 << 15
	FieldSSRCs        Field = 1 << 16
	FieldAlias        Field = 1 << 17
	FieldAliases      Field = 1 << 18

	// extendedFields make a Release 13 client discard their message.
	extendedFields = FieldGrantedUsers | FieldSSRCs | FieldAlias | FieldAliases
)

// A Cause is a Reject Cause. Its meaning depends on the message.
type Cause uint16

// The causes of a Floor Deny (8.2.6.2).
const (
	DenyTaken       Cause = 1
	DenyAlone       Cause = 3
	DenyReceiveOnly Cause = 5
	DenyQueueFull   Cause = 7
)

// The causes of a Floor Revoke (8.2.10.2).
const (
	RevokeAlone        Cause = 1
	RevokeTooLong      Cause = 2
	RevokeNoPermission Cause = 3
	RevokePreempted    Cause = 4
)

// Bits B, D, E, G, H and I of the Floor Indicator (8.2.3.15).
const (
	Broadcast     = 0x4000
	Emergency     = 0x1000
	ImminentPeril = 0x0800
	DualFloor     = 0x0200
	Temporary     = 0x0100
	MultiTalker   = 0x0080
)

// NotQueued is the queue position of someone who is not in the queue.
const NotQueued = 254

// Who sent a Floor Ack.
const (
	SourceParticipant    = 0
	SourceControlling    = 2
	SourceNonControlling = 3
)

// A Message is one floor control message. Only the fields named in Fields count.
type Message struct {
	Type     Type
	WantsAck bool
	SSRC     uint32
	Fields   Field

	Priority      uint8
	Duration      uint16 // seconds
	Cause         Cause
	Phrase        string
	QueuePosition uint8
	QueuePriority uint8
	GrantedParty  string
	MayRequest    bool
	UserID        string
	Track         Track
	Sequence      uint16
	Source        uint16
	Acked         Type
	Indicator     uint16
	AudioSSRC     uint32
	Alias         string
	GrantedUsers  []string
	SSRCs         []uint32
	Aliases       []string // for each of GrantedUsers; empty for one who has none
}

// Has reports whether the message carries the field.
func (m *Message) Has(f Field) bool { return m.Fields&f != 0 }

// Why puts the cause of a Deny or Revoke into words.
func (m *Message) Why() string {
	words := map[Cause]string{
		DenyTaken: "someone else is talking", 2: "the server has a fault", DenyAlone: "nobody else is in the call",
		4: "it is too soon to ask again", DenyReceiveOnly: "this user may only listen",
		6: "the server has no resources", DenyQueueFull: "the queue is full",
	}
	if m.Type == Revoke {
		words = map[Cause]string{
			RevokeAlone: "nobody else is in the call", RevokeTooLong: "the talk limit is reached",
			RevokeNoPermission: "the floor was not held", RevokePreempted: "someone with a higher priority needs the floor",
			6: "the server has no resources", 7: "another user ended the transmission",
		}
	}
	if why, ok := words[m.Cause]; ok {
		return why
	}
	return fmt.Sprintf("cause %d", m.Cause)
}

func (m *Message) ack(source uint16) Message {
	return Message{Type: Ack, Fields: FieldSource | FieldAcked, Source: source, Acked: m.Type}
}
