package floor

import "encoding/binary"

// Track is Track Info (8.2.3.13): which participant behind a non-controlling
// function a message is from, or for.
type Track struct {
	Queueing bool
	Type     string // of the participant
	// References are 32 bits each, as on the wire. Each function on the way up adds one.
	References string
}

// noOverride is our participant type for a user who lacks the right to pre-empt.
const noOverride = "no-override"

// Reference is one of Track.References.
func Reference(n uint32) string { return string(binary.BigEndian.AppendUint32(nil, n)) }

// maxTrack is what a field's one length octet can say, less the two that start the value.
const maxTrack = 252

func (t Track) marshal() []byte {
	value := []byte{0, byte(len(t.Type))}
	if t.Queueing {
		value[0] = 1
	}
	return append(append(append(value, t.Type...), make([]byte, -len(t.Type)&3)...), t.References...)
}

func (t *Track) unmarshal(value []byte) bool {
	if len(value) < 2 {
		return false
	}
	end := 2 + int(value[1])
	start := end + -int(value[1])&3
	if start >= len(value) || (len(value)-start)%4 != 0 {
		return false
	}
	*t = Track{value[0] == 1, string(value[2:end]), string(value[start:])}
	return true
}

// Fits reports that a message can carry it.
func (t Track) Fits() bool {
	return t.References != "" && (len(t.Type)+3)&^3+len(t.References) <= maxTrack
}
