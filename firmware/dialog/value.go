package dialog

import (
	"strings"
)

// A Value is one value of a header field with its parameters, such as
// `"Name" <sip:a@b>;tag=1` or `1800;refresher=uac`.
type Value struct {
	Text   string            // of an address, the URI alone
	Params map[string]string // names in lower case, values without quotes
}

// ParseValue reads a value. It takes what it can from a malformed one.
func ParseValue(value string) Value {
	pieces := split(value, ';')
	if len(pieces) == 0 {
		return Value{}
	}
	v := Value{Text: pieces[0], Params: map[string]string{}}
	if open := strings.LastIndexByte(v.Text, '<'); open >= 0 && strings.HasSuffix(v.Text, ">") {
		v.Text = v.Text[open+1 : len(v.Text)-1]
	}
	for _, param := range pieces[1:] {
		name, text, _ := strings.Cut(param, "=")
		v.Params[strings.ToLower(strings.TrimSpace(name))] = strings.Trim(strings.TrimSpace(text), `"`)
	}
	return v
}

// Has reports whether the parameter is there, with or without a value.
func (v Value) Has(param string) bool {
	_, ok := v.Params[param]
	return ok
}

// Number reads a parameter such as expires.
func (v Value) Number(param string) (uint32, bool) { return number(v.Params[param]) }

func (v Value) tag() string { return v.Params["tag"] }

// split cuts at each separator outside quotes and angle brackets.
func split(text string, separator byte) []string {
	var pieces []string
	keep := func(piece string) {
		if piece = strings.TrimSpace(piece); piece != "" {
			pieces = append(pieces, piece)
		}
	}
	quoted, bracketed, start := false, false, 0
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '<' || c == '>':
			bracketed = c == '<'
		case c == separator && !bracketed:
			keep(text[start:i])
			start = i + 1
		}
	}
	keep(text[start:])
	return pieces
}

// Quote makes text a quoted string.
func Quote(text string) string {
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(oneLine(text)) + `"`
}

// UserOf returns the user part of a SIP URI, or "".
func UserOf(uri string) string {
	_, rest, _ := strings.Cut(uri, ":")
	if user, _, ok := strings.Cut(rest, "@"); ok {
		return user
	}
	return ""
}
