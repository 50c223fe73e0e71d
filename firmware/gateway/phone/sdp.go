package phone

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/media/transcode"
)

// A format is a payload type for speech.
type format struct {
	number uint8
	codec  transcode.Codec
}

// A keyFormat is one for telephone-event.
type keyFormat struct {
	number uint8
	rate   int
}

// audio is one side's m=audio line.
type audio struct {
	addr      netip.AddrPort // invalid if nothing may be sent there
	direction mcptt.Direction
	speech    []format // the preferred one first
	keys      []keyFormat

	before, after string // our answer to the description's other lines
}

// firstOffer is for an INVITE that makes none. The station must have its codec before
// the answer comes, so the one that every phone has goes first.
func firstOffer() audio {
	return audio{
		speech: []format{{0, transcode.PCMU}, {8, transcode.PCMA}, {96, transcode.Opus}},
		keys:   []keyFormat{{101, transcode.PCMU.ClockRate()}, {102, transcode.Opus.ClockRate()}},
	}
}

// audioOf reads the first line of a message's SDP that we can serve.
func audioOf(c dialog.Content) (audio, error) {
	if c.Part(dialog.SDP) == nil {
		return audio{}, mcptt.Refuse(488, "there is no SDP")
	}
	sdp, err := mcptt.ParseSDP(c.Part(dialog.SDP))
	if err != nil {
		return audio{}, err
	}
	refusal := mcptt.Refuse(488, "the phone must offer PCMU, PCMA or Opus")
	for i, line := range sdp.Lines {
		a := formatsOf(&line)
		if line.Kind != "audio" || line.Port == 0 || a.speech == nil {
			continue
		}
		if !strings.EqualFold(line.Protocol, "RTP/AVP") {
			refusal = mcptt.Refuse(488, "speech must be plain RTP/AVP, not %.20s: turn SRTP and AVPF off", line.Protocol)
			continue
		}
		a.direction, a.before, a.after = line.Direction(), declined(sdp.Lines[:i]), declined(sdp.Lines[i+1:])
		if line.Host != "0.0.0.0" { // the old way to hold: RFC 3264 8.4
			a.addr, err = line.Addr()
		}
		return a, err
	}
	return audio{}, refusal
}

func declined(lines []mcptt.MediaLine) string {
	var text strings.Builder
	for _, line := range lines {
		text.WriteString(line.Declined())
	}
	return text.String()
}

func formatsOf(line *mcptt.MediaLine) (a audio) {
	var seen [128]bool
	for _, text := range line.Formats {
		number, err := strconv.ParseUint(text, 10, 7)
		if err != nil || seen[number] {
			continue
		}
		seen[number] = true
		mapping, mapped := line.Attribute("rtpmap", text)
		if !mapped { // RFC 3551 6
			mapping = map[uint64]string{0: "PCMU/8000", 8: "PCMA/8000"}[number]
		}
		for _, codec := range []transcode.Codec{transcode.Opus, transcode.PCMU, transcode.PCMA} {
			if strings.EqualFold(strings.TrimSuffix(mapping, "/1"), rtpmap(codec)) {
				a.speech = append(a.speech, format{uint8(number), codec})
			}
		}
		var rate int
		if _, err := fmt.Sscanf(strings.ToLower(mapping), "telephone-event/%d", &rate); err == nil {
			a.keys = append(a.keys, keyFormat{uint8(number), rate})
		}
	}
	return a
}

func rtpmap(c transcode.Codec) string {
	if c == transcode.Opus {
		return "opus/48000/2" // even for mono: RFC 7587 7
	}
	return fmt.Sprint(c, "/", c.ClockRate())
}

// choose returns the phone's preferred format among the codecs in use, or else among all.
func (a audio) choose(inUse []format) format {
	return a.speech[max(0, slices.IndexFunc(a.speech, func(f format) bool {
		return slices.ContainsFunc(inUse, func(ours format) bool { return ours.codec == f.codec })
	}))]
}

// answer has one codec, and keys at its clock rate if the offer has those (RFC 4733 2.1).
func (a audio) answer(inUse []format) audio {
	chosen := a.choose(inUse)
	a.speech, a.direction = []format{chosen}, a.direction.Reverse()
	if len(a.keys) > 0 {
		at := max(0, slices.IndexFunc(a.keys, func(k keyFormat) bool { return k.rate == chosen.codec.ClockRate() }))
		a.keys = a.keys[at : at+1]
	}
	return a
}

// held reports that speech cannot go both ways.
func (a audio) held() bool { return a.direction != mcptt.SendRecv || !a.addr.IsValid() }

func (a audio) marshal() []byte {
	var numbers, attributes []byte
	for _, f := range a.speech {
		numbers, attributes = fmt.Appendf(numbers, " %d", f.number), fmt.Appendf(attributes, "a=rtpmap:%d %s\r\n", f.number, rtpmap(f.codec))
	}
	for _, k := range a.keys {
		numbers = fmt.Appendf(numbers, " %d", k.number)
		attributes = fmt.Appendf(attributes, "a=rtpmap:%d telephone-event/%d\r\na=fmtp:%[1]d 0-15\r\n", k.number, k.rate)
	}
	return fmt.Appendf(nil, "%sm=audio %d RTP/AVP%s\r\n%sa=ptime:20\r\na=%v\r\n%s", a.before, a.addr.Port(), numbers, attributes, a.direction, a.after)
}
