package handset

import (
	"fmt"
	"html"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

// A Message is SIP as text.
type Message struct {
	Text string
	from netip.AddrPort
}

func (m *Message) String() string { return m.Text }

// Find returns the first group of a pattern's first match, or "".
func (m *Message) Find(pattern string) string {
	if match := regexp.MustCompile(pattern).FindStringSubmatch(m.Text); match != nil {
		return match[1]
	}
	return ""
}

// Header returns the first field with the name.
func (m *Message) Header(name string) string {
	head, _, _ := strings.Cut(m.Text, "\r\n\r\n")
	for line := range strings.SplitSeq(head, "\r\n") {
		if key, value, _ := strings.Cut(line, ":"); strings.EqualFold(key, name) {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// Status is zero for a request.
func (m *Message) Status() int {
	rest, _ := strings.CutPrefix(m.Text, "SIP/2.0 ")
	status, _ := strconv.Atoi(rest[:min(3, len(rest))])
	return status
}

// Method is that of the request, also in a response.
func (m *Message) Method() string {
	_, method, _ := strings.Cut(m.Header("CSeq"), " ")
	return method
}

// Contact is the URI alone.
func (m *Message) Contact() string { return m.Find(`\nContact: *<([^>]*)>`) }

// Outcome is the status, and then the codes of any warnings: "403 116".
func (m *Message) Outcome() string {
	codes := []string{fmt.Sprint(m.Status())}
	for _, match := range regexp.MustCompile(`\nWarning: 399 \S+ "(\d{3}) `).FindAllStringSubmatch(m.Text, -1) {
		codes = append(codes, match[1])
	}
	return strings.Join(codes, " ")
}

// XML returns the body, or part of one, with the root element.
func (m *Message) XML(root string) string { return m.Find(`(?s)(<` + root + `[ >].*</` + root + `>)`) }

func (m *Message) transaction() string { return m.Header("Call-ID") + " " + m.Header("CSeq") }

// A Body is one part of a message's content.
type Body struct{ Type, Text string }

// Info is an mcptt-info body with these children of <mcptt-Params>.
func Info(params string) Body {
	return Body{"application/vnd.3gpp.mcptt-info+xml", `<?xml version="1.0" encoding="UTF-8"?>` +
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + params + `</mcptt-Params></mcpttinfo>`}
}

// URI is an element of mcptt-info in the wrapped form.
func URI(element, uri string) string {
	return fmt.Sprintf(`<%s type="Normal"><mcpttURI>%s</mcpttURI></%[1]s>`, element, uri)
}

// Flag is a boolean element of mcptt-info in the wrapped form.
func Flag(element string, value bool) string {
	return fmt.Sprintf(`<%s type="Normal"><mcpttBoolean>%v</mcpttBoolean></%[1]s>`, element, value)
}

// List is a resource list.
func List(uris ...string) Body {
	var entries strings.Builder
	for _, uri := range uris {
		fmt.Fprintf(&entries, `<entry uri="%s"/>`, html.EscapeString(uri))
	}
	return Body{"application/resource-lists+xml", `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>` + entries.String() + `</list></resource-lists>`}
}

// compose takes header lines as strings, and bodies. Of two fields with one name
// the later counts, except for Accept-Contact; "Name:" alone removes the field.
func compose(start string, items ...any) *Message {
	var lines []string
	var bodies []Body
	for _, item := range items {
		if body, ok := item.(Body); ok {
			bodies = append(bodies, body)
			continue
		}
		line := fmt.Sprint(item)
		name, value, _ := strings.Cut(line, ":")
		var kept []string
		for _, old := range lines {
			if !strings.HasPrefix(old, name+":") || name == "Accept-Contact" && value != "" {
				kept = append(kept, old)
			}
		}
		if lines = kept; value != "" {
			lines = append(lines, line)
		}
	}
	var content strings.Builder
	if len(bodies) == 1 {
		lines = append(lines, "Content-Type: "+bodies[0].Type)
		content.WriteString(bodies[0].Text)
	} else if len(bodies) > 1 {
		lines = append(lines, "Content-Type: multipart/mixed;boundary=part")
		for _, b := range bodies {
			fmt.Fprintf(&content, "--part\r\nContent-Type: %s\r\n\r\n%s\r\n", b.Type, b.Text)
		}
		content.WriteString("--part--\r\n")
	}
	return &Message{Text: fmt.Sprintf("%s\r\n%s\r\nContent-Length: %d\r\n\r\n%s", start, strings.Join(lines, "\r\n"), content.Len(), &content)}
}
