package mcptt

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"keyup/firmware/dialog"
	"keyup/media/amrwb"
	"keyup/media/protect"
)

// Media is one side's speech and floor control, as its SDP describes them.
type Media struct {
	Audio     netip.AddrPort
	Formats   []amrwb.Format // the preferred one first
	Direction Direction
	Floor     netip.AddrPort // invalid for no floor control
	Options   FloorOptions
	Secure    bool   // RTP/SAVP. Some handsets protect speech without saying so
	Key       []byte // the I_MESSAGE of a private call (RFC 4567)
	// Behind is the host that it has come from, if that is not the one that it names.
	Behind netip.Addr

	// The description that this was read from, whose lines an answer must mirror.
	lines                []MediaLine
	audioLine, floorLine int
}

// From notes where the description has come from.
func (m Media) From(host netip.Addr) Media {
	if host != m.Audio.Addr() {
		m.Behind = host
	}
	return m
}

// TopPriority is the highest mc_priority that its two-digit syntax can say.
const TopPriority = 99

// FloorOptions are the parameters of a=fmtp:MCPTT (TS 24.380 12, 14).
type FloorOptions struct {
	Queueing        bool
	Priority        uint8 // zero is absent
	Granted         bool
	ImplicitRequest bool
	AudioSSRC       uint32 // mc_ssrc; zero is absent
	FloorSSRC       uint32 // mc_floor_ssrc, likewise
}

// OfferedFormats are both packings, the mandatory one first.
func OfferedFormats() []amrwb.Format {
	return []amrwb.Format{{PayloadType: 96, Packing: amrwb.BandwidthEfficient}, {PayloadType: 97, Packing: amrwb.OctetAligned}}
}

// MediaOf reads a message's SDP.
func MediaOf(c dialog.Content) (Media, error) {
	body := c.Part(dialog.SDP)
	if body == nil {
		return Media{}, Refuse(488, "there is no SDP")
	}
	sdp, err := ParseSDP(body)
	if err != nil {
		return Media{}, err
	}
	return sdp.Media()
}

// Media picks the speech and floor control lines.
func (s *SDP) Media() (Media, error) {
	m := Media{lines: s.Lines}
	m.audioLine = slices.IndexFunc(s.Lines, func(l MediaLine) bool {
		return l.Port != 0 && (strings.EqualFold(l.Protocol, "RTP/AVP") || strings.EqualFold(l.Protocol, "RTP/SAVP")) && len(l.SpeechFormats()) > 0
	})
	m.floorLine = slices.IndexFunc(s.Lines, func(l MediaLine) bool { return l.Port != 0 && l.IsFloorControl() })
	if m.audioLine < 0 {
		if slices.ContainsFunc(s.Lines, func(l MediaLine) bool { return l.Port != 0 && len(l.SpeechFormats()) > 0 }) {
			return Media{}, Refuse(488, "speech must be RTP/AVP or RTP/SAVP")
		}
		return Media{}, CodecRequired.Refusal()
	}
	var err error
	audio := &s.Lines[m.audioLine]
	m.Formats, m.Direction, m.Secure = audio.SpeechFormats(), audio.Direction(), strings.EqualFold(audio.Protocol, "RTP/SAVP")
	if text, given := audio.Attribute("key-mgmt", "mikey"); given {
		if m.Key, err = base64.StdEncoding.DecodeString(text); err != nil || len(m.Key) == 0 {
			return m, MIKEYFailed.Refusal()
		}
	}
	if m.Audio, err = audio.Addr(); err == nil && m.floorLine >= 0 {
		m.Options = s.Lines[m.floorLine].FloorOptions()
		m.Floor, err = s.Lines[m.floorLine].Addr()
	}
	return m, err
}

// SpeechFormats returns the line's AMR-WB payload types that we can carry. A
// lone dynamic type without an rtpmap counts, as MCPTT has only one fixed codec.
func (m *MediaLine) SpeechFormats() []amrwb.Format {
	var formats []amrwb.Format
	for _, text := range m.Formats {
		number, err := strconv.ParseUint(text, 10, 7)
		name, mapped := m.Attribute("rtpmap", text)
		isAMRWB := strings.TrimSuffix(strings.ToUpper(name), "/1") == "AMR-WB/16000" || !mapped && number >= 96 && len(m.Formats) == 1
		if f, ok := m.speechFormat(text); ok && err == nil && isAMRWB && m.Kind == "audio" {
			f.PayloadType = uint8(number)
			formats = append(formats, f)
		}
	}
	return formats
}

func (m *MediaLine) speechFormat(payloadType string) (f amrwb.Format, ok bool) {
	fmtp, _ := m.Attribute("fmtp", payloadType)
	for param := range strings.SplitSeq(strings.ToLower(strings.ReplaceAll(fmtp, " ", "")), ";") {
		switch name, value, _ := strings.Cut(param, "="); name {
		case "octet-align":
			if value != "0" {
				f.Packing = amrwb.OctetAligned
			}
		case "mode-set":
			for text := range strings.SplitSeq(value, ",") {
				if mode, err := strconv.ParseUint(text, 10, 8); err == nil && mode <= uint64(amrwb.BestMode) {
					f.ModeSet |= 1 << mode
				}
			}
		case "crc", "robust-sorting", "interleaving":
			if value != "0" {
				return f, false
			}
		}
	}
	return f, true
}

// IsFloorControl reports an m=application line for MCPTT.
func (m *MediaLine) IsFloorControl() bool {
	return m.Kind == "application" && strings.EqualFold(m.Protocol, "udp") && strings.EqualFold(m.Formats[0], "MCPTT")
}

// FloorOptions reads the parameters of a floor control line.
func (m *MediaLine) FloorOptions() FloorOptions {
	var o FloorOptions
	fmtp, _ := m.Attribute("fmtp", "MCPTT")
	for _, param := range strings.FieldsFunc(strings.ToLower(fmtp), func(r rune) bool { return strings.ContainsRune(";: \t", r) }) {
		name, value, _ := strings.Cut(param, "=")
		switch number, _ := strconv.ParseUint(value, 10, 32); name {
		case "mc_queueing", "mc_queing": // the second is a misprint that clients copied
			o.Queueing = true
		case "mc_priority":
			o.Priority = uint8(min(number, 255))
		case "mc_granted":
			o.Granted = true
		case "mc_implicit_request":
			o.ImplicitRequest = true
		case "mc_ssrc":
			o.AudioSSRC = uint32(number)
		case "mc_floor_ssrc":
			o.FloorSSRC = uint32(number)
		}
	}
	return o
}

func (o FloorOptions) String() string {
	var params []string
	add := func(present bool, param ...any) {
		if present {
			params = append(params, fmt.Sprint(param...))
		}
	}
	add(o.Queueing, "mc_queueing")
	add(o.Priority != 0, "mc_priority=", min(o.Priority, TopPriority))
	add(o.Granted, "mc_granted")
	add(o.ImplicitRequest, "mc_implicit_request")
	add(o.AudioSSRC != 0, "mc_ssrc=", o.AudioSSRC)
	add(o.FloorSSRC != 0, "mc_floor_ssrc=", o.FloorSSRC)
	return strings.Join(params, ";")
}

// Answer starts the answer to an offer: its preferred format, at our addresses.
func (m Media) Answer(audio, floor netip.AddrPort) Media {
	answer := m
	answer.Audio, answer.Formats, answer.Direction, answer.Options = audio, m.Formats[:1], m.Direction.Reverse(), FloorOptions{}
	if answer.Key = nil; m.Floor.IsValid() {
		answer.Floor = floor
	}
	return answer
}

// Protected narrows a description to the one format of protected calls. It takes an offer's
// packing under any payload type, which the answer then sets right.
func (m Media) Protected() (Media, *Refusal) {
	format := protect.Format()
	at := slices.IndexFunc(m.Formats, func(f amrwb.Format) bool { return f.Packing == format.Packing })
	if at < 0 {
		return m, wrongFormat()
	}
	format.ModeSet = m.Formats[at].ModeSet
	m.Formats = []amrwb.Format{format}
	return m, nil
}

// Settled refuses what has been agreed already, unless that is the format of protected calls.
func (m Media) Settled() *Refusal {
	if f := m.Formats[0]; f.PayloadType != protect.Format().PayloadType || f.Packing != protect.Format().Packing {
		return wrongFormat()
	}
	return nil
}

func wrongFormat() *Refusal {
	return Refuse(488, "protected speech must be bandwidth-efficient, with payload type %d", protect.Format().PayloadType)
}

// Offer is what we offer: for a protected call, only its format.
func Offer(protected bool) Media {
	if protected {
		return Media{Formats: []amrwb.Format{protect.Format()}, Secure: true}
	}
	return Media{Formats: OfferedFormats()}
}

// Streams are the numbers of the two m-lines, counted from 1 as MCPC does.
func (m Media) Streams() [2]uint8 { return [2]uint8{uint8(m.audioLine + 1), uint8(m.floorLine + 1)} }

// Sendable lists what may come from the author of an answer: its own payload
// types, and those of the offer, which RFC 3264 5.1 tells it to use.
func (m Media) Sendable(offer Media) []amrwb.Format { return slices.Concat(m.Formats, offer.Formats) }

// A Describer writes the descriptions of one session, with the version that
// RFC 3264 8 asks for. The zero Describer is ready for use.
type Describer struct {
	id, version uint32
	last        []byte
}

// Describe writes an offer, or an answer that was started by Media.Answer.
func (d *Describer) Describe(m Media) []byte {
	var body []byte
	if m.lines == nil {
		m.lines, m.audioLine, m.floorLine = make([]MediaLine, 1), 0, 1
		if m.Floor.IsValid() {
			m.lines = append(m.lines, MediaLine{})
		}
	}
	for i, line := range m.lines {
		switch i {
		case m.audioLine:
			body = m.appendAudio(body)
		case m.floorLine:
			body = fmt.Appendf(body, "m=application %d udp MCPTT\r\n", m.Floor.Port())
			if options := m.Options.String(); options != "" {
				body = fmt.Appendf(body, "a=fmtp:MCPTT %s\r\n", options)
			}
		default:
			body = append(body, line.Declined()...)
		}
	}
	return d.Complete(m.Audio.Addr(), body)
}

// Complete puts the session's own lines before those of its media.
func (d *Describer) Complete(ip netip.Addr, media []byte) []byte {
	host := "IN IP4 " + ip.String()
	if ip.Is6() {
		host = "IN IP6 " + ip.WithZone("").String()
	}
	body := fmt.Appendf(nil, "s=-\r\nc=%s\r\nt=0 0\r\n%s", host, media)
	if d.last == nil {
		d.id = rand.Uint32() >> 1
	}
	if !bytes.Equal(body, d.last) {
		d.version, d.last = d.version+1, body
	}
	return fmt.Appendf(nil, "v=0\r\no=- %d %d %s\r\n%s", d.id, d.version, host, body)
}

func (m Media) appendAudio(b []byte) []byte {
	b = fmt.Appendf(b, "m=audio %d %s", m.Audio.Port(), map[bool]string{false: "RTP/AVP", true: "RTP/SAVP"}[m.Secure])
	for _, f := range m.Formats {
		b = fmt.Appendf(b, " %d", f.PayloadType)
	}
	b = append(b, "\r\ni=speech\r\nb=RS:0\r\nb=RR:0\r\n"...) // no RTCP reports: RFC 3556
	for _, f := range m.Formats {
		b = fmt.Appendf(b, "a=rtpmap:%d AMR-WB/16000\r\na=fmtp:%[1]d ", f.PayloadType)
		if f.Packing == amrwb.OctetAligned {
			b = append(b, "octet-align=1;"...)
		}
		if f.ModeSet != 0 {
			b = append(b, "mode-set="...)
			for mode := range amrwb.BestMode + 1 {
				if f.ModeSet>>mode&1 == 1 {
					b = fmt.Appendf(b, "%d,", mode)
				}
			}
			b[len(b)-1] = ';'
		}
		b = append(b, "mode-change-capability=2;max-red=0\r\n"...)
	}
	if m.Key != nil {
		b = fmt.Appendf(b, "a=key-mgmt:mikey %s\r\n", base64.StdEncoding.EncodeToString(m.Key))
	}
	return fmt.Appendf(b, "a=ptime:20\r\na=maxptime:240\r\na=%v\r\n", m.Direction)
}
