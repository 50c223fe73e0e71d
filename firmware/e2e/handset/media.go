package handset

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"
)

// The subtypes of floor control (TS 24.380 8.2.2).
const (
	Request   = 0
	Granted   = 1
	Taken     = 2
	Deny      = 3
	Release   = 4
	Idle      = 5
	Revoke    = 6
	QueueInfo = 9
	Ack       = 10
)

// The subtypes of MCPC (8.3.2).
const (
	Connect    = 0
	Disconnect = 1
)

// Media is a handset's speech and floor control, in the call that it last set up.
type Media struct {
	Audio, Floor *net.UDPConn
	PayloadType  byte
	OctetAligned bool

	t                    T
	peerAudio, peerFloor netip.AddrPort
	frames               uint32
}

// SDP describes the handset. options are those of a=fmtp:MCPTT.
func (m *Media) SDP(options string) Body {
	text := fmt.Sprintf("v=0\no=- 1 1 IN IP4 %v\ns=-\nc=IN IP4 %[1]v\nt=0 0\n", Addr(m.Audio).Addr())
	text += fmt.Sprintf("m=audio %d RTP/AVP %d\ni=speech\na=rtpmap:%[2]d AMR-WB/16000\n",
		Addr(m.Audio).Port(), m.PayloadType)
	if m.OctetAligned {
		text += fmt.Sprintf("a=fmtp:%d octet-align=1\n", m.PayloadType)
	}
	if text += fmt.Sprintf("m=application %d udp MCPTT\n", Addr(m.Floor).Port()); options != "" {
		text += "a=fmtp:MCPTT " + options + "\n"
	}
	return Body{"application/sdp", strings.ReplaceAll(text, "\n", "\r\n")}
}

// Learn takes the other side's ports from its SDP.
func (m *Media) Learn(sdp *Message) {
	host := sdp.Find(`c=IN IP4 (\S+)`) + ":"
	m.peerAudio, _ = netip.ParseAddrPort(host + sdp.Find(`m=audio (\d+)`))
	m.peerFloor, _ = netip.ParseAddrPort(host + sdp.Find(`m=application (\d+)`))
}

// Peer is where speech and floor control go.
func (m *Media) Peer() (audio, floor netip.AddrPort) { return m.peerAudio, m.peerFloor }

// Signal sends a floor message, with its fields in hexadecimal.
func (m *Media) Signal(subtype byte, fields string) {
	m.t.Helper()
	body, err := hex.DecodeString(strings.ReplaceAll(fields, " ", ""))
	if err != nil {
		m.t.Fatalf("%v", err)
	}
	header := []byte{0x80 | subtype, 204, 0, byte(2 + len(body)/4), 1, 2, 3, 4, 'M', 'C', 'P', 'T'}
	_, _ = m.Floor.WriteToUDPAddrPort(append(header, body...), m.peerFloor)
}

// Receive returns a socket's next datagram if it comes within d, else nil.
func Receive(conn *net.UDPConn, d time.Duration) []byte {
	buf := make([]byte, 1500)
	_ = conn.SetReadDeadline(time.Now().Add(d))
	n, err := conn.Read(buf)
	if err != nil {
		return nil
	}
	return buf[:n]
}

// Signalled skips to the next floor message of a subtype, and returns its fields.
func (m *Media) Signalled(subtype byte) string {
	m.t.Helper()
	return m.await("MCPT", subtype)
}

// Controlled is Signalled for MCPC, and acknowledges with a reason code.
func (m *Media) Controlled(subtype, reason byte) string {
	m.t.Helper()
	fields := m.await("MCPC", subtype)
	_, _ = m.Floor.WriteToUDPAddrPort([]byte{0x82, 204, 0, 3, 1, 2, 3, 4, 'M', 'C', 'P', 'C', 6, 2, 0, reason}, m.peerFloor)
	return fields
}

func (m *Media) await(name string, subtype byte) string {
	m.t.Helper()
	var skipped []byte
	for deadline := time.Now().Add(Patience); ; {
		b := Receive(m.Floor, time.Until(deadline))
		if len(b) < 12 || b[1] != 204 || len(b) != 4+4*int(binary.BigEndian.Uint16(b[2:])) {
			m.t.Fatalf("no %s message of subtype %d came, but %v and then %x", name, subtype, skipped, b)
			return ""
		}
		if b[0]&15 == subtype && string(b[8:12]) == name {
			return string(b[12:])
		}
		skipped = append(skipped, b[0]&15)
	}
}

// Packet is the next 20 ms at 23.85 kbit/s, with each byte of speech set to fill.
func (m *Media) Packet(fill byte) []byte {
	m.frames++
	b := binary.BigEndian.AppendUint16([]byte{0x80, m.PayloadType}, uint16(m.frames))
	b = append(binary.BigEndian.AppendUint32(b, m.frames*320), 1, 2, 3, 4)
	return append(b, Payload(fill, m.OctetAligned)...)
}

// Payload is one frame of 477 bits in either packing of RFC 4867.
func Payload(fill byte, octetAligned bool) []byte {
	bits := "1111" + "0" + "1000" + "1" // no mode request; the last frame, of type 8, undamaged
	if octetAligned {
		bits = bits[:4] + "0000" + bits[4:] + "00"
	}
	bits += strings.Repeat(fmt.Sprintf("%08b", fill), 60)[:477]
	payload := make([]byte, (len(bits)+7)/8)
	for i, bit := range bits {
		payload[i/8] |= byte(bit-'0') << (7 - i%8)
	}
	return payload
}

// Speak sends one packet.
func (m *Media) Speak(fill byte) { _, _ = m.Audio.WriteToUDPAddrPort(m.Packet(fill), m.peerAudio) }

// Hears fails unless the next packet is that of Speak(fill), in this handset's format.
func (m *Media) Hears(fill byte) {
	m.t.Helper()
	got := Receive(m.Audio, Patience)
	if len(got) < 12 || got[1]&127 != m.PayloadType || string(got[12:]) != string(Payload(fill, m.OctetAligned)) {
		m.t.Fatalf("heard %x, want payload type %d filled with %02x", got, m.PayloadType, fill)
	}
}
