package floor

import (
	"encoding/binary"
	"errors"
	"iter"
	"math"
	"math/bits"

	"github.com/pion/rtcp"
)

// On the wire (8.1) a message is an RTCP APP packet named MCPT, whose data is
// fields: ID (1), length (1; 2 from ID 192 on), value, zeros to a multiple of 4.
const (
	appName    = "MCPT"
	headerSize = 12
	ackBit     = 0x10
	longFields = 192
	maxText    = 253 // so that a cause and its phrase fit one length octet

	// MaxDatagram is the longest datagram that is read.
	MaxDatagram = 1500
)

// ErrMalformed is returned for a datagram that is not floor control.
var ErrMalformed = errors.New("malformed floor control packet")

// Marshal returns the message as a datagram.
func (m *Message) Marshal() []byte {
	app := rtcp.ApplicationDefined{SubType: uint8(m.Type), SSRC: m.SSRC, Name: appName}
	if m.WantsAck {
		app.SubType |= ackBit
	}
	_, order := m.Type.layout()
	for _, f := range order {
		if !m.Has(f) {
			continue
		}
		if value := m.value(f); len(value) <= math.MaxUint8 { // a list may be too long for its field
			app.Data = appendField(app.Data, byte(bits.TrailingZeros32(uint32(f))), value)
		}
	}
	b, _ := app.Marshal() // fails only for a bad name or 64 kB of data
	return b
}

func appendField(data []byte, id byte, value []byte) []byte {
	data = append(append(data, id, byte(len(value))), value...)
	return append(data, make([]byte, -len(data)&3)...)
}

func (m *Message) value(f Field) []byte {
	number := func(n uint16) []byte { return binary.BigEndian.AppendUint16(nil, n) }
	text := func(s string) []byte { return []byte(s[:min(len(s), maxText)]) }
	switch f {
	case FieldPriority:
		return []byte{m.Priority, 0}
	case FieldDuration:
		return number(m.Duration)
	case FieldCause:
		return append(number(uint16(m.Cause)), text(m.Phrase)...)
	case FieldQueueInfo:
		return []byte{m.QueuePosition, m.QueuePriority}
	case FieldGrantedParty:
		return text(m.GrantedParty)
	case FieldUserID:
		return text(m.UserID)
	case FieldTrack:
		return m.Track.marshal()
	case FieldPermission:
		if m.MayRequest {
			return number(1)
		}
		return number(0)
	case FieldSequence:
		return number(m.Sequence)
	case FieldSource:
		return number(m.Source)
	case FieldAcked:
		return []byte{byte(m.Acked), 0}
	case FieldIndicator:
		return number(m.Indicator)
	case FieldAudioSSRC:
		return append(binary.BigEndian.AppendUint32(nil, m.AudioSSRC), 0, 0)
	case FieldAlias:
		return text(m.Alias)
	case FieldGrantedUsers:
		return marshalTexts(m.GrantedUsers)
	case FieldAliases:
		return marshalTexts(m.Aliases)
	case FieldSSRCs:
		value, _ := binary.Append([]byte{byte(len(m.SSRCs)), 0, 0}, binary.BigEndian, m.SSRCs)
		return value
	default:
		return nil
	}
}

func marshalTexts(texts []string) []byte {
	value := []byte{byte(len(texts))}
	for _, text := range texts {
		value = append(append(value, byte(len(text))), text...)
	}
	return value
}

func unmarshalTexts(value []byte) (texts []string, whole bool) {
	if len(value) == 0 {
		return nil, false
	}
	for rest := value[1:]; len(texts) < int(value[0]); rest = rest[1+int(rest[0]):] {
		if len(rest) == 0 || len(rest) <= int(rest[0]) {
			return nil, false
		}
		texts = append(texts, string(rest[1:1+int(rest[0])]))
	}
	return texts, true
}

// Unmarshal reads the messages of one datagram. It passes over other RTCP,
// unknown messages, and unknown or malformed fields (8.1.4), but refuses a
// datagram whose framing is wrong.
func Unmarshal(datagram []byte) (messages []Message, err error) {
	apps, err := packetsNamed(appName, datagram)
	for _, app := range apps {
		m := Message{Type: Type(app.SubType &^ ackBit), WantsAck: app.SubType&ackBit != 0, SSRC: app.SSRC}
		if name, _ := m.Type.layout(); name == "" {
			continue
		}
		for id, value := range fields(app.Data) {
			if f := fieldWithID(id); m.readField(f, value) {
				m.Fields |= f
			}
		}
		messages = append(messages, m)
	}
	return messages, err
}

func packetsNamed(name string, datagram []byte) (apps []rtcp.ApplicationDefined, err error) {
	if len(datagram) == 0 {
		return nil, ErrMalformed
	}
	for len(datagram) > 0 {
		var header rtcp.Header
		if header.Unmarshal(datagram) != nil {
			return nil, ErrMalformed
		}
		size := 4 * (int(header.Length) + 1)
		if size > len(datagram) || header.Type == rtcp.TypeApplicationDefined && size < headerSize {
			return nil, ErrMalformed
		}
		packet := datagram[:size]
		datagram = datagram[size:]
		if header.Type != rtcp.TypeApplicationDefined {
			continue
		}
		var app rtcp.ApplicationDefined
		if app.Unmarshal(packet) != nil {
			return nil, ErrMalformed
		}
		if app.Name == name {
			apps = append(apps, app)
		}
	}
	return apps, nil
}

// fields gives each field's ID and value, up to one that runs past the end.
func fields(data []byte) iter.Seq2[byte, []byte] {
	return func(yield func(byte, []byte) bool) {
		for len(data) >= 4 {
			id, start, size := data[0], 2, int(data[1])
			if id >= longFields {
				start, size = 3, int(binary.BigEndian.Uint16(data[1:]))
			}
			if start+size > len(data) || !yield(id, data[start:start+size]) {
				return
			}
			data = data[min((start+size+3)&^3, len(data)):]
		}
	}
}

// fieldWithID also knows the numbering of version 13.0.
func fieldWithID(id byte) Field {
	switch {
	case id >= 102 && id <= 106:
		id -= 102
	case id >= 108 && id <= 116:
		id -= 103
	}
	return 1 << id // zero, which is no field, from ID 32 on
}

func (m *Message) readField(f Field, value []byte) (whole bool) {
	switch {
	case f == FieldAlias:
		m.Alias = string(value)
		return true
	case f == FieldGrantedUsers:
		m.GrantedUsers, whole = unmarshalTexts(value)
		return whole
	case f == FieldAliases:
		m.Aliases, whole = unmarshalTexts(value)
		return whole
	case f == FieldSSRCs && len(value) > 0 && len(value) >= 3+4*int(value[0]):
		m.SSRCs = make([]uint32, value[0])
		_, err := binary.Decode(value[3:], binary.BigEndian, m.SSRCs)
		return err == nil
	case f == FieldGrantedParty:
		m.GrantedParty = string(value)
		return true
	case f == FieldUserID:
		m.UserID = string(value)
		return true
	case f == FieldTrack:
		return m.Track.unmarshal(value)
	case f == FieldCause && len(value) >= 2:
		m.Cause, m.Phrase = Cause(binary.BigEndian.Uint16(value)), string(value[2:])
		return true
	case f == FieldAudioSSRC && len(value) == 6:
		m.AudioSSRC = binary.BigEndian.Uint32(value)
		return true
	case len(value) != 2:
		return false
	}
	switch number := binary.BigEndian.Uint16(value); f {
	case FieldPriority:
		m.Priority = value[0]
	case FieldDuration:
		m.Duration = number
	case FieldQueueInfo:
		m.QueuePosition, m.QueuePriority = value[0], value[1]
	case FieldPermission:
		m.MayRequest = number != 0
	case FieldSequence:
		m.Sequence = number
	case FieldSource:
		m.Source = number
	case FieldAcked:
		m.Acked = Type(value[0] &^ ackBit) // some clients leave the bit in
	case FieldIndicator:
		m.Indicator = number
	default:
		return false
	}
	return true
}
