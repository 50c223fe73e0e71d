// Package yamlfile reads the YAML files that people write, such as plans and
// board files, and says in one line where and what is wrong with them.
package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"keyup/storage/textfile"
)

// maxValues bounds what aliases can multiply. A plan of 10,000 users has 200,000.
const maxValues = 2_000_000

// ErrEmpty is a file of nothing but comments.
var ErrEmpty = errors.New("the file is empty")

// A File has been decoded, and still knows where its values stood.
type File struct {
	// Note is for the user, if the reader has had to guess.
	Note string

	name   string
	root   *yaml.Node
	values int
}

// Decode fills the struct that v points to, by its yaml tags. It is strict about
// keys, and takes text as written: 007 and no stay text where text is wanted.
func Decode(name string, data []byte, v any) (*File, error) {
	text, guessed, err := textfile.Guess(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w; save the file as UTF-8", name, err)
	}
	f := &File{name: name}
	if guessed {
		f.Note = name + " is not Unicode, and was read as Windows-1252; if a name looks wrong, save it as UTF-8"
	}
	var document, second yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("%s: %w", name, ErrEmpty)
	} else if err != nil {
		return nil, syntaxError(name, text, err)
	}
	if err := decoder.Decode(&second); err == nil && second.Content[0].Tag != "!!null" {
		return nil, f.errorAt(&second, "a second document starts here; keep to one")
	} else if err != nil && !errors.Is(err, io.EOF) {
		return nil, syntaxError(name, text, err)
	}
	f.root = document.Content[0]
	return f, f.decode(f.root, reflect.ValueOf(v).Elem(), "the file")
}

var lineInError = regexp.MustCompile(`^(?:yaml: )?(?:line (\d+): )?`)

func syntaxError(name string, text []byte, err error) error {
	match := lineInError.FindStringSubmatch(err.Error())
	cause := strings.TrimPrefix(err.Error(), match[0])
	if match[1] != "" {
		name += ":" + match[1]
	}
	switch {
	case bytes.Contains(text, []byte("\n\t")):
		cause += "; indent with spaces, not tabs"
	case bytes.Contains(text, []byte("\u00a0")):
		cause += "; it has no-break spaces, as text copied from a page does; type them again"
	case bytes.Contains(text, []byte("```")):
		cause += "; remove the lines with ```"
	}
	return fmt.Errorf("%s: not valid YAML: %s", name, cause)
}

// Errorf is an error at a path of keys and list positions, or as near as it leads.
func (f *File) Errorf(path []any, format string, args ...any) error {
	node := f.root
	for _, step := range path {
		if at, ok := step.(int); ok && at < len(node.Content) {
			node = node.Content[at]
			continue
		}
		for i := 0; node.Kind == yaml.MappingNode && i < len(node.Content); i += 2 {
			if keyName(node.Content[i]) == step {
				node = node.Content[i+1]
				break
			}
		}
	}
	return f.errorAt(node, format, args...)
}

func (f *File) errorAt(node *yaml.Node, format string, args ...any) error {
	return fmt.Errorf("%s:%d: %s", f.name, node.Line, fmt.Sprintf(format, args...))
}

func keyName(key *yaml.Node) string { return strings.ToLower(strings.TrimSpace(key.Value)) }

func (f *File) decode(node *yaml.Node, v reflect.Value, what string) error {
	if f.values++; f.values > maxValues {
		return f.errorAt(node, "the file has more than %d values", maxValues)
	}
	if node.Alias != nil {
		node = node.Alias
	}
	switch {
	case node.Tag == "!!null" && (node.Value == "" || v.Kind() != reflect.String):
		return nil
	case v.Kind() == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		return f.decode(node, v.Elem(), what)
	case v.Kind() == reflect.Struct:
		return f.decodeKeys(node, v, what)
	case v.Kind() == reflect.Slice:
		if node.Kind != yaml.SequenceNode {
			return f.errorAt(node, "%s must be a list, such as [a, b]", what)
		}
		v.Set(reflect.MakeSlice(v.Type(), len(node.Content), len(node.Content)))
		for i, item := range node.Content {
			if err := f.decode(item, v.Index(i), "each of "+what); err != nil {
				return err
			}
		}
		return nil
	case node.Kind != yaml.ScalarNode:
		return f.errorAt(node, "%s must be a single value", what)
	}
	if want := SetText(v, node.Value); want != "" {
		return f.errorAt(node, "%s is %q, but must be %s", what, shorten(node.Value), want)
	}
	return nil
}

func (f *File) decodeKeys(node *yaml.Node, v reflect.Value, what string) error {
	keys := make([]string, v.NumField())
	for i := range keys {
		keys[i], _, _ = strings.Cut(v.Type().Field(i).Tag.Get("yaml"), ",")
	}
	known := func() string {
		return strings.Join(slices.DeleteFunc(keys, func(key string) bool { return key == "" || key == "-" }), ", ")
	}
	if node.Kind != yaml.MappingNode {
		return f.errorAt(node, "%s must have keys, from: %s", what, known())
	}
	seen := make([]bool, len(keys))
	for pair := range slices.Chunk(node.Content, 2) {
		key := keyName(pair[0])
		field := slices.Index(keys, key)
		if field < 0 || key == "" || key == "-" {
			return f.errorAt(pair[0], "unknown key %q; the keys here are: %s", shorten(pair[0].Value), known())
		}
		if seen[field] {
			return f.errorAt(pair[0], "%s is given twice", key)
		}
		seen[field] = true
		if err := f.decode(pair[1], v.Field(field), key); err != nil {
			return err
		}
	}
	return nil
}

// SetText sets a string, number, boolean or duration from its text. If it
// cannot, it says what the text should be like.
func SetText(v reflect.Value, text string) (want string) {
	switch trimmed := strings.ToLower(strings.TrimSpace(text)); {
	case v.Kind() == reflect.String:
		v.SetString(text)
	case v.Type() == reflect.TypeFor[time.Duration]():
		d, err := time.ParseDuration(strings.ReplaceAll(trimmed, " ", ""))
		if err != nil || d <= 0 {
			return "a time above zero with its unit, such as 30s or 2m"
		}
		v.SetInt(int64(d))
	case v.Kind() == reflect.Bool:
		yes := slices.Contains([]string{"true", "yes", "on"}, trimmed)
		if !yes && !slices.Contains([]string{"false", "no", "off"}, trimmed) {
			return "true or false"
		}
		v.SetBool(yes)
	default:
		n, err := strconv.ParseUint(trimmed, 10, 31)
		if err != nil {
			return "a whole number, 0 or more"
		}
		v.SetInt(int64(n))
	}
	return ""
}

func shorten(text string) string {
	if utf8.RuneCountInString(text) > 40 {
		return string([]rune(text)[:40]) + "…"
	}
	return text
}
