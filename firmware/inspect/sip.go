package inspect

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/storage/textfile"
)

var (
	contentLength  = regexp.MustCompile(`(?im)^(content-length|l) *:.*\n?`)
	trailingSpaces = regexp.MustCompile(`(?m)[ \t]+$`)
	wireStart      = regexp.MustCompile(`^(SIP/2\.0 [^\r\n]*|[A-Za-z]+ \S+ SIP/2\.0)\r\n`)
)

// sipFile also reads a message that an editor or a log has given other line ends.
func sipFile(data []byte) (Facts, error) {
	var notes []string
	if !wireStart.Match(data) {
		text, err := textfile.Decode(data, "windows-1252")
		if err != nil {
			return nil, err
		}
		head, body, _ := strings.Cut(strings.TrimLeft(trailingSpaces.ReplaceAllString(string(text), ""), " \n"), "\n\n")
		head, body = strings.TrimSpace(contentLength.ReplaceAllString(head, "")), strings.ReplaceAll(body, "\n", "\r\n")
		data = fmt.Appendf(nil, "%s\r\nContent-Length: %d\r\n\r\n%s", strings.ReplaceAll(head, "\n", "\r\n"), len(body), body)
		notes = append(notes, "the file is not as SIP is on the wire; it was read with CRLF line ends, and its Content-Length was not checked")
	}
	if len(data) > dialog.MaxMessage {
		return nil, fmt.Errorf("the message is longer than %d bytes", dialog.MaxMessage)
	}
	m, err := dialog.Parse(append(data, "\r\n"...)) // an editor may have dropped the last line end
	if err != nil {
		return nil, fmt.Errorf("the SIP message cannot be read: %w", err)
	}
	found := facts("kind", "SIP message", "message", title(m), "from", m.From.Text, "to", m.To.Text, "call_id", m.CallID,
		"contact", dialog.ParseValue(m.Header("Contact")).Text, "feature_tags", mcptt.HasTags(m.List("Contact")), "event", m.Header("Event"),
		"expires", m.Header("Expires"), "answer_mode", m.Header("Answer-Mode"), "resource_priority", m.Header("Resource-Priority"),
		"challenge", m.Header("WWW-Authenticate"), "credentials", m.Header("Authorization") != "", "warning", warning(m))
	if m.Status == 0 && m.Method == "INVITE" && !m.To.Has("tag") && !mcptt.HasTags(m.List("Accept-Contact")) {
		notes = append(notes, "Accept-Contact does not name both MCPTT feature tags, which a node refuses (SIP 403)")
	}
	seen := map[string]int{}
	for _, part := range m.Parts {
		name, content, err := body(part)
		if err != nil {
			return nil, fmt.Errorf("its %s body cannot be read: %w", part.Type, err)
		}
		if seen[name]++; seen[name] > 1 {
			name = fmt.Sprint(name, "_", seen[name])
		}
		found = found.with(name, content)
	}
	return found.with("notes", notes), nil
}

func title(m *dialog.Message) string {
	if m.Status == 0 {
		return m.Method + " " + m.URI
	}
	return strings.Join(strings.Fields(fmt.Sprint(m.Status, " ", m.Reason, " (", m.Method, ")")), " ")
}

func warning(m *dialog.Message) string {
	if m.Header("Warning") == "" {
		return ""
	}
	return mcptt.RefusalOf(m).Text()
}

// body returns a name for the part, and what is in it.
func body(part dialog.Part) (name string, found Facts, err error) {
	switch part.Type {
	case dialog.SDP:
		found, err = sdp(part.Body)
	case mcptt.InfoType, mcptt.PresenceType, mcptt.SettingsType, mcptt.ConferenceType, mcptt.DiffType, mcptt.ListType, mcptt.LocationType:
		found, err = xmlBody(part.Body)
	default:
		return "other_body", facts("type", part.Type, "bytes", len(part.Body)), nil
	}
	if refusal, ok := errors.AsType[*mcptt.Refusal](err); ok {
		return "refused_body", facts("type", part.Type, "refusal", refusal), nil
	} else if err != nil {
		return "", nil, err
	}
	return strings.NewReplacer("-", "_", " ", "_").Replace(strings.ToLower(fmt.Sprint(found[0].Value))), found[1:], nil
}

func sdpFile(data []byte) (Facts, error) {
	text, err := textfile.Decode(data, "windows-1252")
	if err != nil {
		return nil, err
	}
	return sdp(text)
}

func sdp(text []byte) (Facts, error) {
	s, err := mcptt.ParseSDP(text)
	if err != nil {
		return nil, err
	}
	var lines []Facts
	for _, l := range s.Lines {
		line := facts("kind", l.Kind, "address", l.Host).always("port", l.Port).with("protocol", l.Protocol)
		if l.IsFloorControl() {
			line = line.with("floor_control", true, "floor_options", l.FloorOptions())
		} else {
			line = line.with("codecs", codecs(&l))
		}
		lines = append(lines, line)
	}
	_, refusal := s.Media()
	return facts("kind", "SDP", "media", lines, "refusal", refusal), nil
}

func codecs(l *mcptt.MediaLine) (names []string) {
	usable := map[string]string{}
	for _, f := range l.SpeechFormats() {
		usable[fmt.Sprint(f.PayloadType)] = fmt.Sprintf("AMR-WB %v up to mode %d", f.Packing, f.Mode())
	}
	for _, format := range l.Formats {
		name, _ := l.Attribute("rtpmap", format)
		if usable[format] != "" {
			name = usable[format]
		} else {
			name = strings.TrimSpace(name + " (not used)")
		}
		names = append(names, format+" "+name)
	}
	return names
}
