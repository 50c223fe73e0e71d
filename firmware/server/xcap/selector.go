package xcap

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"html"
	"net/http"
	"regexp"
	"slices"
	"strconv"

	"github.com/beevik/etree"

	"keyup/firmware/document"
	"keyup/firmware/xmltree"
)

// A selector is a node selector (RFC 4825 6.3). Like all our XML it goes by local
// names, so prefixes and their bindings in the query play no part.
type selector struct {
	steps     []step
	attribute string // of the element that the steps lead to, if that is the target
}

type step struct {
	name       string
	position   int // from 1; zero is any
	key, value string
}

const qname = `(?:[\w.-]+:)?([\w.-]+|\*)`

var (
	stepForm      = regexp.MustCompile(`^` + qname + `(?:\[([1-9]\d{0,8})\])?(?:\[@` + qname + `=(?:"([^"]*)"|'([^']*)')\])?(?:/|$)`)
	attributeForm = regexp.MustCompile(`^@((?:[\w.-]+:)?[a-zA-Z_][\w.-]*)$`)
)

func parseSelector(text string) (s selector, err error) {
	for text != "" || s.steps == nil {
		if m := attributeForm.FindStringSubmatch(text); m != nil && s.steps != nil {
			s.attribute = m[1]
			break
		}
		m := stepForm.FindStringSubmatch(text)
		if m == nil {
			return s, refusal{http.StatusBadRequest, fmt.Sprintf("the node selector cannot be read from %.40q on", text)}
		}
		position, _ := strconv.Atoi(m[2])
		s.steps, text = append(s.steps, step{m[1], position, m[3], html.UnescapeString(m[4] + m[5])}), text[len(m[0]):]
	}
	return s, nil
}

func (s selector) mediaType() string {
	if s.attribute != "" {
		return "application/xcap-att+xml"
	}
	return "application/xcap-el+xml"
}

func (s step) among(elements []*xmltree.Element) (found []*xmltree.Element) {
	position := 0
	for _, e := range elements {
		if s.name != "*" && s.name != e.Tag {
			continue
		}
		if position++; (s.position == 0 || s.position == position) && (s.key == "" || xmltree.Attr(e, s.key) == s.value) {
			found = append(found, e)
		}
	}
	return found
}

// follow returns the one element that the steps lead to, or nil.
func follow(root *xmltree.Element, steps []step) (e *xmltree.Element) {
	for i, s := range steps {
		candidates := []*xmltree.Element{root}
		if i > 0 {
			candidates = e.ChildElements()
		}
		found := s.among(candidates)
		if len(found) != 1 {
			return nil
		}
		e = found[0]
	}
	return e
}

// open takes a document that is stored, and so is known to be good.
func (s selector) open(source document.Source) (root, target *xmltree.Element) {
	root, _ = xmltree.Parse(source)
	return root, follow(root, s.steps)
}

func (s selector) get(source document.Source) ([]byte, error) {
	var b bytes.Buffer
	switch _, e := s.open(source); {
	case e == nil || s.attribute != "" && e.SelectAttr(s.attribute) == nil:
		return nil, errNotFound
	case s.attribute != "":
		_ = xml.EscapeText(&b, []byte(e.SelectAttr(s.attribute).Value))
	default:
		e.WriteTo(&b, &etree.WriteSettings{})
	}
	return b.Bytes(), nil
}

// put is RFC 4825 8.2.3 and 8.2.4: afterwards the selector must lead to the body.
func (s selector) put(source document.Source, body []byte) (now document.Source, created bool, err error) {
	root, target := s.open(source)
	parent := target
	if s.attribute == "" {
		parent = follow(root, s.steps[:len(s.steps)-1])
	}
	switch {
	case parent == nil:
		return nil, false, conflict{element: "no-parent", phrase: "the selector leads to no element that could hold it"}
	case s.attribute != "":
		holder, err := xmltree.Parse(slices.Concat([]byte(`<a a="`), bytes.ReplaceAll(body, []byte(`"`), []byte("&quot;")), []byte(`"/>`)))
		if err != nil {
			return nil, false, conflict{element: "not-xml-att-value", phrase: err.Error()}
		}
		created = target.SelectAttr(s.attribute) == nil
		target.CreateAttr(s.attribute, holder.SelectAttrValue("a", ""))
	default:
		fresh, err := xmltree.Parse(body)
		if err != nil {
			return nil, false, conflict{element: "not-xml-frag", phrase: err.Error()}
		}
		created = target == nil
		place(parent, target, fresh)
		target = fresh
	}
	if follow(root, s.steps) != target {
		return nil, false, conflict{element: "cannot-insert", phrase: "the selector would not lead to what was put"}
	}
	return xmltree.Bytes(root), created, nil
}

// place replaces old, or else goes behind the last element of the same name.
func place(parent, old, fresh *xmltree.Element) {
	at := len(parent.Child)
	if alike := xmltree.Children(parent, fresh.Tag); old != nil {
		at = old.Index()
		parent.RemoveChild(old)
	} else if len(alike) > 0 {
		at = alike[len(alike)-1].Index() + 1
	}
	parent.InsertChildAt(at, fresh)
}

// remove is RFC 4825 8.4: afterwards the selector must lead nowhere.
func (s selector) remove(source document.Source) (document.Source, error) {
	root, target := s.open(source)
	switch {
	case target == nil || s.attribute != "" && target.RemoveAttr(s.attribute) == nil:
		return nil, errNotFound
	case s.attribute == "":
		if target.Parent().RemoveChild(target); follow(root, s.steps) != nil {
			return nil, conflict{element: "cannot-delete", phrase: "the selector would still lead to an element"}
		}
	}
	return xmltree.Bytes(root), nil
}
