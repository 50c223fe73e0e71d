package inspect

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/gopacket/gopacket/layers"
	"github.com/pion/rtp"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/media/floor"
)

const (
	maxSteps = 500_000
	// pause separates one run of speech from the next.
	pause = 500 * time.Millisecond
)

// A flow is the messages of a capture, with each run of RTP as one.
type flow struct {
	now     time.Duration
	steps   []Facts
	other   int
	streams map[path]*stream
	runs    map[path]*run
}

type stream struct {
	next    uint32
	pending []byte
}

type run struct {
	step     int
	ssrc     uint32
	sequence uint16
	last     time.Duration
	packets  int
	expected int
}

func newFlow() *flow { return &flow{streams: map[path]*stream{}, runs: map[path]*run{}} }

func (f *flow) add(p path, message string, details Facts) {
	step := Facts{}.always("time", math.Round(f.now.Seconds()*1e6)/1e6).with("from", p.from, "to", p.to, "message", message)
	f.steps = append(f.steps, append(step, details...))
}

func (f *flow) datagram(p path, payload []byte) {
	var header rtp.Header
	_, notRTP := header.Unmarshal(payload)
	controls, _ := floor.UnmarshalControl(payload)
	switch messages, err := floor.Unmarshal(payload); {
	case sipStart.Match(payload):
		f.sip(p, payload)
	case err == nil && len(messages) > 0:
		for _, m := range messages {
			f.add(p, m.Type.String(), floorFields(&m))
		}
	case len(controls) > 0:
		for _, c := range controls {
			f.add(p, c.Type.String(), facts("session_type", mcptt.SessionTypeOf(c.SessionType), "group", c.Group, "inviting", c.Inviting, "warning", c.Warning, "reason", c.Reason))
		}
	case len(payload) >= 12 && string(payload[8:12]) == "MCPT":
		f.add(p, "floor control that a node drops", facts("cause", cmp.Or(err, errors.New("an unknown subtype"))))
	// RTCP has these types; the low ports have DNS, whose first bits are random.
	case notRTP == nil && header.Version == 2 && (header.PayloadType < 64 || header.PayloadType > 95) && min(p.from.Port(), p.to.Port()) >= 1024:
		f.speech(p, &header)
	default:
		f.other++
	}
}

func floorFields(m *floor.Message) Facts {
	found := facts("wants_ack", m.WantsAck, "talker", m.GrantedParty)
	add := func(field floor.Field, name string, value any) {
		if m.Has(field) {
			found = found.always(name, value)
		}
	}
	add(floor.FieldPriority, "priority", m.Priority)
	add(floor.FieldDuration, "seconds", m.Duration)
	add(floor.FieldCause, "cause", m.Why())
	add(floor.FieldQueueInfo, "queue_position", m.QueuePosition)
	add(floor.FieldAcked, "of", m.Acked.String())
	add(floor.FieldIndicator, "indicator", fmt.Sprintf("%#04x", m.Indicator))
	return found
}

func (f *flow) sip(p path, text []byte) {
	m, err := dialog.Parse(text)
	if err != nil {
		f.add(p, "SIP that a node refuses", facts("cause", err))
		return
	}
	info, err := mcptt.OptionalInfoOf(m.Content)
	found := facts("event", m.Header("Event"), "warning", warning(m), "session_type", info.SessionType,
		"request_uri", info.RequestURI, "calling_user_id", info.CallingUser, "emergency_ind", string(info.Emergency), "refusal", err)
	if m.Part(dialog.SDP) != nil && err == nil {
		media, err := mcptt.MediaOf(m.Content)
		if found = found.with("refusal", err); err == nil {
			found = found.with("codec", fmt.Sprint(media.Formats[0].PayloadType, " AMR-WB ", media.Formats[0].Packing), "floor_options", media.Options)
		}
	}
	f.add(p, title(m), found)
}

// segment skips what was sent before, and starts afresh after a gap.
func (f *flow) segment(p path, t *layers.TCP) {
	s, payload := f.streams[p], t.Payload
	if s == nil || t.SYN || int32(t.Seq-s.next) > 0 {
		s = &stream{next: t.Seq}
		f.streams[p] = s
	}
	payload = payload[min(uint32(len(payload)), s.next-t.Seq):]
	s.next, s.pending = s.next+uint32(len(payload)), append(s.pending, payload...)
	for len(payload) > 0 {
		s.pending = bytes.TrimLeft(s.pending, "\r\n")
		message, err := dialog.ReadFramed(bufio.NewReader(bytes.NewReader(s.pending)))
		switch incomplete := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF); {
		case incomplete && (sipStart.Match(s.pending) || !bytes.Contains(s.pending, []byte("\n"))):
			return
		case err != nil || !sipStart.Match(message):
			s.pending, f.other = nil, f.other+1
			return
		}
		f.sip(p, message)
		s.pending = s.pending[len(message):]
	}
}

func (f *flow) speech(p path, h *rtp.Header) {
	r := f.runs[p]
	if r == nil || r.ssrc != h.SSRC || f.now-r.last > pause {
		f.end(r)
		r = &run{step: len(f.steps), ssrc: h.SSRC, sequence: h.SequenceNumber - 1}
		f.runs[p] = r
		f.add(p, "RTP", Facts{}.always("payload_type", h.PayloadType))
	}
	if ahead := int16(h.SequenceNumber - r.sequence); ahead > 0 {
		r.expected, r.sequence = r.expected+int(ahead), h.SequenceNumber
	}
	r.packets, r.last = r.packets+1, f.now
}

func (f *flow) end(r *run) {
	if r != nil {
		f.steps[r.step] = f.steps[r.step].with("packets", r.packets, "missing", max(0, r.expected-r.packets))
	}
}

func (f *flow) finish() []Facts {
	for _, r := range f.runs {
		f.end(r)
	}
	return f.steps
}
