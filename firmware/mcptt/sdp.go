package mcptt

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// pion/sdp and its peers reject "m=application 1234 udp MCPTT", so this is ours.

const maxMediaLines = 16

// SDP is a session description (RFC 8866), as far as MCPTT needs it.
type SDP struct{ Lines []MediaLine }

// A MediaLine is an m= line with what applies to it, session defaults included.
type MediaLine struct {
	Kind       string
	Host       string
	Port       uint16
	Protocol   string
	Formats    []string
	attributes []string
}

// ParseSDP reads a description, in any order of lines and with any line ends.
func ParseSDP(body []byte) (*SDP, error) {
	var sdp SDP
	var session MediaLine
	current, versioned := &session, false
	for i, line := range strings.Split(string(body), "\n") {
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		if len(line) < 2 || line[1] != '=' {
			return nil, fmt.Errorf("SDP line %d is not of the form x=value", i+1)
		}
		switch words := strings.Fields(line[2:]); line[0] {
		case 'v':
			versioned = true
		case 'c':
			if len(words) != 3 {
				return nil, fmt.Errorf("SDP line %d: c= needs a network, an address type and an address", i+1)
			}
			current.Host, _, _ = strings.Cut(words[2], "/")
		case 'a':
			current.attributes = append(current.attributes, line[2:])
		case 'm':
			m, err := parseMediaLine(words, session)
			if err != nil {
				return nil, fmt.Errorf("SDP line %d: %w", i+1, err)
			}
			if sdp.Lines = append(sdp.Lines, m); len(sdp.Lines) > maxMediaLines {
				return nil, fmt.Errorf("SDP has more than %d m= lines", maxMediaLines)
			}
			current = &sdp.Lines[len(sdp.Lines)-1]
		}
	}
	if !versioned {
		return nil, errors.New("SDP has no v= line")
	}
	return &sdp, nil
}

func parseMediaLine(words []string, session MediaLine) (MediaLine, error) {
	if len(words) < 4 {
		return MediaLine{}, errors.New("m= needs a kind, a port, a protocol and a format")
	}
	text, _, _ := strings.Cut(words[1], "/")
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return MediaLine{}, fmt.Errorf("%q is not a port", words[1])
	}
	return MediaLine{
		Kind: strings.ToLower(words[0]), Host: session.Host, Port: uint16(port), Protocol: words[2], Formats: words[3:],
		attributes: slices.Clip(session.attributes),
	}, nil
}

// Attribute returns what follows "a=name:format", such as a payload type's rtpmap.
func (m *MediaLine) Attribute(name, format string) (string, bool) {
	for _, a := range m.attributes {
		if key, value, _ := strings.Cut(a, " "); strings.EqualFold(key, name+":"+format) {
			return strings.TrimSpace(value), true
		}
	}
	return "", false
}

// Direction is that of the last attribute to name one.
func (m *MediaLine) Direction() Direction {
	for _, a := range slices.Backward(m.attributes) {
		if d := slices.Index(directions[:], strings.ToLower(a)); d >= 0 {
			return Direction(d)
		}
	}
	return SendRecv
}

// Addr refuses names, since there is no DNS, and addresses of more than one host.
func (m *MediaLine) Addr() (netip.AddrPort, error) {
	ip, err := netip.ParseAddr(m.Host)
	if err != nil || ip.IsMulticast() || ip.IsUnspecified() {
		return netip.AddrPort{}, Refuse(488, "the %s address %q is not the IP address of one host", m.Kind, m.Host)
	}
	return netip.AddrPortFrom(ip.Unmap(), m.Port), nil
}

// Declined is the line that answers one which is not wanted (RFC 3264 6).
func (m *MediaLine) Declined() string {
	return fmt.Sprintf("m=%s 0 %s %s\r\n", m.Kind, m.Protocol, m.Formats[0])
}

// A Direction is as its description's author sees it (RFC 3264 5.1).
type Direction int

// The directions.
const (
	SendRecv Direction = iota
	SendOnly
	RecvOnly
	Inactive
)

var directions = [...]string{"sendrecv", "sendonly", "recvonly", "inactive"}

func (d Direction) String() string { return directions[d] }

// Receives reports whether the author wants media.
func (d Direction) Receives() bool { return d == SendRecv || d == RecvOnly }

// Reverse is the direction that answers d.
func (d Direction) Reverse() Direction {
	return [...]Direction{SendRecv, RecvOnly, SendOnly, Inactive}[d]
}
