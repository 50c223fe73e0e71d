package dialog

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// MaxMessage is the size of the longest SIP message, on UDP and TCP alike.
const MaxMessage = 65535

// A Field is one header field.
type Field struct{ Name, Value string }

// Content is what a message says beyond its routing: header fields and bodies.
type Content struct {
	Fields []Field
	Parts  []Part
}

// With returns a copy with one more header field.
func (c Content) With(name, value string) Content {
	c.Fields = append(slices.Clip(c.Fields), Field{name, value})
	return c
}

// WithPart returns a copy with one more body.
func (c Content) WithPart(contentType string, body []byte) Content {
	c.Parts = append(slices.Clip(c.Parts), Part{Type: contentType, Body: body})
	return c
}

// Header returns the first field with the name, or "".
func (c Content) Header(name string) string {
	for _, f := range c.Fields {
		if strings.EqualFold(f.Name, name) {
			return f.Value
		}
	}
	return ""
}

// List returns the comma-separated values of all fields with the name.
func (c Content) List(name string) []string {
	var values []string
	for _, f := range c.Fields {
		if strings.EqualFold(f.Name, name) {
			values = append(values, split(f.Value, ',')...)
		}
	}
	return values
}

// Lists reports whether token is among the values of a field such as Supported.
func (c Content) Lists(name, token string) bool {
	for _, value := range c.List(name) {
		if strings.EqualFold(value, token) {
			return true
		}
	}
	return false
}

// Number reads a field such as Expires. Values above 2^32-1 count as that.
func (c Content) Number(name string) (uint32, bool) { return number(ParseValue(c.Header(name)).Text) }

func number(text string) (uint32, bool) {
	n, err := strconv.ParseUint(text, 10, 32)
	return uint32(n), err == nil || errors.Is(err, strconv.ErrRange)
}

// Part returns the first body of the type, or nil.
func (c Content) Part(contentType string) []byte {
	for _, p := range c.Parts {
		if strings.EqualFold(p.Type, contentType) {
			return p.Body
		}
	}
	return nil
}

// A Message is a request or a response that was received.
type Message struct {
	Content
	Method string // of the request, also in a response
	URI    string // requests only
	Status int    // responses only
	Reason string
	From   Value
	To     Value
	CallID string
	CSeq   uint32

	raw sip.Message
}

// OK reports a 2xx response.
func (m *Message) OK() bool { return m.Status/100 == 2 }

// Received is the host that a response says its request came from (RFC 3581), if it does.
func (m *Message) Received() (host netip.Addr) {
	if m.raw != nil {
		text, _ := m.raw.Via().Params.Get("received")
		host, _ = netip.ParseAddr(text)
	}
	return host
}

// localResponse stands in for one that never came (RFC 3261 8.1.3.1).
func localResponse(status int) *Message {
	return &Message{Status: status, Reason: reasonPhrase(status)}
}

// Parse reads one whole SIP message, with its multipart bodies.
func Parse(data []byte) (*Message, error) {
	// sipgo misreads quoted parameters in these, so they stay text for ParseValue.
	typed := maps.Clone(sip.DefaultHeadersParser())
	for _, name := range []string{"contact", "m", "route", "record-route", "refer-to", "referred-by"} {
		delete(typed, name)
	}
	raw, err := parseWith(typed, data)
	if err != nil {
		return nil, err
	}
	if raw.Via() == nil || raw.From() == nil || raw.To() == nil || raw.CallID() == nil || raw.CSeq() == nil {
		return nil, errors.New("one of Via, From, To, Call-ID and CSeq is missing")
	}
	m := &Message{
		Method: strings.TrimSpace(string(raw.CSeq().MethodName)), CSeq: raw.CSeq().SeqNo, CallID: raw.CallID().Value(),
		From: ParseValue(raw.From().Value()), To: ParseValue(raw.To().Value()), raw: raw,
	}
	raw.CSeq().MethodName = sip.RequestMethod(m.Method)
	switch raw := raw.(type) {
	case *sip.Request:
		if m.URI, m.Fields = raw.Recipient.String(), fieldsOf(raw.Headers()); string(raw.Method) != m.Method {
			return nil, errors.New("CSeq names another method than the request line")
		}
	case *sip.Response:
		if m.Status, m.Reason, m.Fields = raw.StatusCode, raw.Reason, fieldsOf(raw.Headers()); m.Status < 100 || m.Status > 699 {
			return nil, fmt.Errorf("there is no status %d", m.Status)
		}
	}
	if m.Parts, err = ReadBody(m.Header("Content-Type"), m.Header("Content-ID"), raw.Body()); err != nil {
		return nil, err
	}
	return m, nil
}

func parseWith(typed map[string]sip.HeaderParser, data []byte) (raw sip.Message, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			raw, err = nil, fmt.Errorf("unreadable header: %v", cause)
		}
	}()
	head, _, _ := bytes.Cut(data, []byte("\r\n\r\n"))
	if bytes.Count(head, []byte("\n")) != bytes.Count(head, []byte("\r\n")) {
		return nil, errors.New("a header line ends in LF without CR")
	}
	return sip.NewParser(sip.WithHeadersParsers(typed)).ParseSIP(data)
}

func fieldsOf(headers []sip.Header) []Field {
	fields := make([]Field, len(headers))
	for i, h := range headers {
		fields[i] = Field{longName(h.Name()), h.Value()}
	}
	return fields
}

func longName(name string) string {
	if len(name) != 1 {
		return name
	}
	long, ok := map[string]string{
		"a": "Accept-Contact", "b": "Referred-By", "c": "Content-Type", "e": "Content-Encoding", "f": "From",
		"i": "Call-ID", "k": "Supported", "l": "Content-Length", "m": "Contact", "o": "Event", "r": "Refer-To",
		"t": "To", "u": "Allow-Events", "v": "Via", "x": "Session-Expires",
	}[strings.ToLower(name)]
	if !ok {
		return name
	}
	return long
}

// appendTo completes an outgoing message.
func (c Content) appendTo(m sip.Message) {
	contentType, body := WriteBody(c.Parts)
	if contentType != "" {
		c = c.With("Content-Type", contentType)
	}
	if len(c.Parts) == 1 && c.Parts[0].ID != "" {
		c = c.With("Content-ID", "<"+c.Parts[0].ID+">")
	}
	for _, f := range c.Fields {
		m.AppendHeader(sip.NewHeader(f.Name, oneLine(f.Value)))
	}
	m.SetBody(body)
}

// oneLine keeps text from starting a header field of its own, and free of the
// control characters that none may hold (RFC 3261 25.1).
func oneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r == 0x7f {
			return ' '
		}
		return r
	}, text)
}

func reasonPhrase(status int) string {
	phrase, ok := map[int]string{
		100: "Trying", 180: "Ringing", 183: "Session Progress", 200: "OK", 202: "Accepted", 302: "Moved Temporarily",
		400: "Bad Request", 401: "Unauthorized", 403: "Forbidden", 404: "Not Found", 405: "Method Not Allowed",
		408: "Request Timeout", 412: "Conditional Request Failed", 415: "Unsupported Media Type",
		420: "Bad Extension", 422: "Session Interval Too Small", 423: "Interval Too Brief",
		480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist", 482: "Loop Detected", 486: "Busy Here",
		487: "Request Terminated", 488: "Not Acceptable Here", 489: "Bad Event", 491: "Request Pending", 494: "Security Agreement Required",
		500: "Server Internal Error", 503: "Service Unavailable", 513: "Message Too Large", 603: "Decline",
	}[status]
	if !ok {
		return "Refused"
	}
	return phrase
}
