// Package xmltree reads and edits the XML of MCPTT.
//
// Elements are found by local name alone, because other implementations put
// them in the wrong namespace often enough. They are written in the right one.
package xmltree

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/beevik/etree"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// The limits of a document. A group of 10,000 members takes 2 MB and 5 levels.
const (
	MaxSize     = 8 << 20
	MaxDepth    = 32
	MaxElements = 200_000
)

// ErrNotWellFormed marks text that is not XML, as opposed to the wrong XML.
var ErrNotWellFormed = errors.New("not well-formed XML")

var declaredEncoding = regexp.MustCompile(`^<\?xml[^>]*\sencoding\s*=\s*["']([^"']*)["']`)

// An Element is a node of a tree. The functions here take nil as an absent one.
type Element = etree.Element

// Parse returns a document's root, which must have one of the names, if given.
func Parse(data []byte, roots ...string) (*Element, error) {
	if len(data) > MaxSize {
		return nil, fmt.Errorf("the XML is larger than %d MB", MaxSize>>20)
	}
	data, err := ToUTF8(data)
	if err != nil {
		return nil, err
	}
	if err := check(data); err != nil {
		return nil, err
	}
	doc := etree.NewDocument()
	doc.ReadSettings.CharsetReader = alreadyUTF8
	if err := doc.ReadFromBytes(data); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNotWellFormed, err)
	}
	root := doc.Root()
	if len(roots) > 0 && !slices.Contains(roots, root.Tag) {
		return nil, fmt.Errorf("the root element is <%s>, not <%s>", root.Tag, roots[0])
	}
	return root, nil
}

// ToUTF8 goes by the byte-order mark, or else by the declaration.
func ToUTF8(data []byte) ([]byte, error) {
	decoder := encoding.Nop.NewDecoder()
	if m := declaredEncoding.FindSubmatch(bytes.TrimSpace(data)); m != nil && !bytes.HasPrefix(bytes.ToLower(m[1]), []byte("utf")) {
		declared, err := htmlindex.Get(string(m[1]))
		if err != nil {
			return nil, fmt.Errorf("the XML declares the unknown encoding %q", m[1])
		}
		decoder = declared.NewDecoder()
	}
	data, _, err := transform.Bytes(unicode.BOMOverride(decoder), data)
	return bytes.TrimSpace(data), err
}

func alreadyUTF8(_ string, input io.Reader) (io.Reader, error) { return input, nil }

// check applies the limits before any tree is built.
func check(data []byte) error {
	decoder := xml.NewDecoder(bytes.NewReader(data))
	decoder.CharsetReader = alreadyUTF8
	for depth, elements := 0, 0; ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) && elements > 0 {
			return nil
		}
		if err != nil {
			return fmt.Errorf("%w: %s", ErrNotWellFormed, strings.NewReplacer("XML syntax error on ", "", "unexpected EOF", "it is cut short", "EOF", "it is empty").Replace(err.Error()))
		}
		line, _ := decoder.InputPos()
		switch token.(type) {
		case xml.StartElement:
			if depth == 0 && elements > 0 {
				return fmt.Errorf("%w: line %d: a second root element", ErrNotWellFormed, line)
			}
			if depth, elements = depth+1, elements+1; depth > MaxDepth || elements > MaxElements {
				return fmt.Errorf("line %d: the XML has more than %d levels or %d elements", line, MaxDepth, MaxElements)
			}
		case xml.EndElement:
			depth--
		case xml.Directive:
			return fmt.Errorf("line %d: a DOCTYPE is not allowed", line)
		}
	}
}

// Child follows a path of local names.
func Child(e *Element, path ...string) *Element {
	for _, name := range path {
		if e == nil {
			break
		}
		e = e.SelectElement(name)
	}
	return e
}

// Children returns e's children of one name, or all of them for "*".
func Children(e *Element, name string) []*Element {
	if e == nil {
		return nil
	}
	if name == "*" {
		return e.ChildElements()
	}
	return e.SelectElements(name)
}

// Text is the trimmed text at a path.
func Text(e *Element, path ...string) string {
	if e = Child(e, path...); e == nil {
		return ""
	}
	return strings.TrimSpace(e.Text())
}

// Attr is an attribute's trimmed value.
func Attr(e *Element, name string) string {
	if e == nil {
		return ""
	}
	return strings.TrimSpace(e.SelectAttrValue(name, ""))
}

// Bool reads an xs:boolean.
func Bool(text string) (value, ok bool) {
	switch strings.ToLower(text) {
	case "true", "1":
		return true, true
	case "false", "0":
		return false, true
	}
	return false, false
}

// A Namespace comes with the prefix to declare if a document has none for it.
type Namespace struct{ Prefix, URI string }

// Root starts a document in the namespace.
func (n Namespace) Root(name string) *Element {
	root := etree.NewElement(name)
	root.CreateAttr("xmlns", n.URI)
	return root
}

// Add appends a child in the namespace, with text if there is any.
func (n Namespace) Add(parent *Element, name, text string) *Element {
	child := parent.CreateElement(n.qualify(parent, name, false))
	if text != "" {
		child.SetText(text)
	}
	return child
}

// Need returns the element at a path, adding what is missing of it.
func (n Namespace) Need(e *Element, path ...string) *Element {
	for _, name := range path {
		child := e.SelectElement(name)
		if child == nil {
			child = n.Add(e, name, "")
		}
		e = child
	}
	return e
}

// Set gives a child its text, or removes the child if the text is empty.
func (n Namespace) Set(parent *Element, name, text string) {
	if n.Flag(parent, name, text != ""); text != "" {
		parent.SelectElement(name).SetText(text)
	}
}

// Flag makes an element be there or not.
func (n Namespace) Flag(parent *Element, name string, present bool) {
	if present {
		n.Need(parent, name)
		return
	}
	for _, child := range parent.SelectElements(name) {
		parent.RemoveChild(child)
	}
}

// SetAttr sets an attribute in the namespace, or removes it if value is empty.
func (n Namespace) SetAttr(e *Element, name, value string) {
	if e.RemoveAttr(n.existing(e, name)); value != "" {
		e.CreateAttr(n.qualify(e, name, true), value)
	}
}

func (Namespace) existing(e *Element, name string) string {
	if a := e.SelectAttr(name); a != nil {
		return a.FullKey()
	}
	return name
}

// qualify uses the prefix in scope at e, or declares one on the root.
func (n Namespace) qualify(e *Element, name string, attribute bool) string {
	var seen []string
	root := e
	for at := e; at != nil && at.Tag != ""; at = at.Parent() {
		root = at
		for _, a := range at.Attr {
			prefix := a.Key + ":"
			if a.FullKey() == "xmlns" && !attribute {
				prefix = ""
			} else if a.Space != "xmlns" {
				continue
			}
			if a.Value == n.URI && !slices.Contains(seen, prefix) {
				return prefix + name
			}
			seen = append(seen, prefix)
		}
	}
	prefix := n.Prefix
	for slices.Contains(seen, prefix+":") {
		prefix += "_"
	}
	root.CreateAttr("xmlns:"+prefix, n.URI)
	return prefix + ":" + name
}

// Bytes writes root as a whole document in UTF-8.
func Bytes(root *Element) []byte {
	b := bytes.NewBufferString(xml.Header)
	root.WriteTo(b, &etree.WriteSettings{})
	return append(b.Bytes(), '\n')
}

// Indented is Bytes for documents that people will read.
func Indented(root *Element) []byte {
	settings := etree.NewIndentSettings()
	settings.Spaces, settings.PreserveLeafWhitespace = 2, true
	root.IndentWithSettings(settings)
	return bytes.Clone(Bytes(root)) // it is kept, so without the buffer's spare room
}

// TakeContent empties an element, and returns what was between its tags.
func TakeContent(e *Element) []byte {
	var b bytes.Buffer
	for len(e.Child) > 0 {
		e.RemoveChildAt(0).WriteTo(&b, &etree.WriteSettings{})
	}
	return b.Bytes()
}

// PutContent is the reverse of TakeContent.
func PutContent(e *Element, content []byte) error {
	wrapper, err := Parse(slices.Concat([]byte("<content>"), content, []byte("</content>")))
	if err == nil {
		TakeContent(e)
		for len(wrapper.Child) > 0 {
			e.AddChild(wrapper.Child[0])
		}
	}
	return err
}

// Detached is a copy that declares the namespaces which the element has from its parents.
func Detached(e *Element) *Element {
	c := e.Copy()
	for at := e.Parent(); at != nil; at = at.Parent() {
		for _, a := range at.Attr {
			declared := slices.ContainsFunc(c.Attr, func(own etree.Attr) bool { return own.FullKey() == a.FullKey() })
			if !declared && (a.Space == "xmlns" || a.FullKey() == "xmlns") {
				c.CreateAttr(a.FullKey(), a.Value)
			}
		}
	}
	return c
}
