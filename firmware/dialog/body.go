package dialog

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"strings"
)

// SDP is the content type of a session description.
const SDP = "application/sdp"

const maxParts = 16

// A Part is a message's body, or one part of a multipart body (RFC 5621).
type Part struct {
	Type string // without parameters
	ID   string // the Content-ID without its brackets, if any
	Body []byte
}

// ReadBody takes a body apart.
func ReadBody(contentType, contentID string, body []byte) ([]Part, error) {
	if len(bytes.TrimSpace(body)) == 0 {
		return nil, nil
	}
	if contentType == "" {
		return nil, errors.New("the body has no Content-Type")
	}
	whole := ParseValue(contentType)
	if !strings.HasPrefix(strings.ToLower(whole.Text), "multipart/") {
		return []Part{newPart(contentType, contentID, body)}, nil
	}
	var parts []Part
	for reader := multipart.NewReader(bytes.NewReader(body), whole.Params["boundary"]); ; {
		part, err := reader.NextRawPart()
		// Only a bare io.EOF marks the closing boundary; a wrapped one, its absence.
		if errors.Is(err, io.EOF) && errors.Unwrap(err) == nil {
			return parts, nil
		}
		var content []byte
		if err == nil {
			content, err = io.ReadAll(part)
		}
		if err != nil {
			return nil, fmt.Errorf("part %d of the multipart body is broken: %w", len(parts)+1, err)
		}
		if len(parts) == maxParts {
			return nil, fmt.Errorf("the body has more than %d parts", maxParts)
		}
		parts = append(parts, newPart(part.Header.Get("Content-Type"), part.Header.Get("Content-ID"), content))
	}
}

func newPart(contentType, contentID string, body []byte) Part {
	return Part{Type: strings.ToLower(ParseValue(contentType).Text), ID: ParseValue(contentID).Text, Body: body}
}

// WriteBody is the reverse of ReadBody.
func WriteBody(parts []Part) (contentType string, body []byte) {
	switch len(parts) {
	case 0:
		return "", nil
	case 1:
		return parts[0].Type, parts[0].Body
	}
	boundary := token()
	for _, p := range parts {
		body = fmt.Appendf(body, "--%s\r\nContent-Type: %s\r\n", boundary, p.Type)
		if p.ID != "" {
			body = fmt.Appendf(body, "Content-ID: <%s>\r\n", oneLine(p.ID))
		}
		body = fmt.Appendf(body, "\r\n%s\r\n", p.Body)
	}
	return "multipart/mixed;boundary=" + boundary, fmt.Appendf(body, "--%s--\r\n", boundary)
}

// token is 80 random bits, for tags, branches and boundaries.
func token() string { return strings.ToLower(rand.Text()[:16]) }
