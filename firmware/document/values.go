package document

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"time"

	"keyup/firmware/xmltree"
)

var (
	policyNS = xmltree.Namespace{Prefix: "cp", URI: "urn:ietf:params:xml:ns:common-policy"}
	// keyupNS holds the few settings for which the standard has no element.
	keyupNS = xmltree.Namespace{Prefix: "keyup", URI: "urn:keyup:ns:1.0"}
)

// noLimit stands for "none" where a duration must be given.
const noLimit = 365 * 24 * time.Hour

// A Source is a document as it is stored and served, so nothing in it is lost.
type Source []byte

// ETag depends on the content alone, and so not on any clock or counter.
func (s Source) ETag() string { return fmt.Sprintf("%.12x", sha256.Sum256(s)) }

// tree returns the document for editing, or nil if there is none yet.
func (s Source) tree() *xmltree.Element {
	root, _ := xmltree.Parse(s)
	return root
}

// A setting ties a field to the element that holds it.
type setting struct {
	name  string
	value any // *bool, *int, *time.Duration, *string or flag
}

// A flag is an element that says yes by being there.
type flag struct{ *bool }

var xsDuration = regexp.MustCompile(`^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?$`)

func parseDuration(text string) (time.Duration, bool) {
	match := xsDuration.FindStringSubmatch(text)
	if match == nil || text[len(text)-1] == 'P' || text[len(text)-1] == 'T' {
		return 0, false
	}
	var seconds float64
	for i, unit := range []float64{365 * 86400, 30 * 86400, 86400, 3600, 60, 1} {
		n, _ := strconv.ParseFloat(match[i+1], 64)
		seconds += n * unit
	}
	return time.Duration(math.Round(min(seconds, noLimit.Seconds())*1000)) * time.Millisecond, true
}

func formatDuration(d time.Duration) string {
	if d == 0 {
		return ""
	}
	return "PT" + strconv.FormatFloat(d.Seconds(), 'f', -1, 64) + "S"
}

// readSettings leaves a field as it is if its element is absent.
func readSettings(parent *xmltree.Element, settings ...setting) error {
	for _, s := range settings {
		if e := xmltree.Child(parent, s.name); e != nil {
			if err := s.set(xmltree.Text(e)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s setting) set(text string) error {
	ok, want := true, ""
	switch v := s.value.(type) {
	case flag:
		value, given := xmltree.Bool(text)
		*v.bool = value || !given
	case *string:
		*v = text
	case *bool:
		*v, ok = xmltree.Bool(text)
		want = "true or false"
	case *int:
		n, err := strconv.ParseUint(text, 10, 31)
		*v, ok, want = int(n), err == nil, "a whole number"
	case *time.Duration:
		*v, ok = parseDuration(text)
		want = "a duration such as PT30S"
	}
	if !ok {
		return fmt.Errorf("<%s> is %.40q, not %s", s.name, text, want)
	}
	return nil
}

// writeSettings leaves out numbers and times that are zero: a client might take
// a limit of zero at its word.
func writeSettings(ns xmltree.Namespace, parent *xmltree.Element, settings ...setting) {
	for _, s := range settings {
		if s.isWritten(parent) {
			continue
		}
		switch v := s.value.(type) {
		case flag:
			ns.Flag(parent, s.name, *v.bool)
		case *string:
			ns.Set(parent, s.name, *v)
		case *bool:
			ns.Set(parent, s.name, strconv.FormatBool(*v))
		case *int:
			ns.Set(parent, s.name, map[bool]string{true: strconv.Itoa(*v)}[*v != 0])
		case *time.Duration:
			ns.Set(parent, s.name, formatDuration(*v))
		}
	}
}

// isWritten reports a number or time that is there already, in whatever spelling.
func (s setting) isWritten(parent *xmltree.Element) bool {
	text := xmltree.Text(parent, s.name)
	switch v := s.value.(type) {
	case *int:
		return text == strconv.Itoa(*v)
	case *time.Duration:
		d, ok := parseDuration(text)
		return ok && d == *v
	}
	return false
}

// syncChildren gives parent one child for each key, in order, and keeps the
// children that it already has for those keys with all that is in them.
func syncChildren(ns xmltree.Namespace, parent *xmltree.Element, name string, keys []string, keyOf func(*xmltree.Element) string) []*xmltree.Element {
	old, others := map[string]*xmltree.Element{}, parent.Child[:0:0]
	for _, token := range parent.Child {
		if e, ok := token.(*xmltree.Element); ok && e.Tag == name {
			old[keyOf(e)] = e
		} else {
			others = append(others, token)
		}
	}
	for len(parent.Child) > 0 { // from the end, which takes linear time
		parent.RemoveChildAt(len(parent.Child) - 1)
	}
	children := make([]*xmltree.Element, len(keys))
	for i, key := range keys {
		if children[i] = old[key]; children[i] != nil {
			parent.AddChild(children[i])
		} else {
			children[i] = ns.Add(parent, name, "")
		}
	}
	for _, token := range others {
		parent.AddChild(token)
	}
	return children
}

// orNoLimit and its reverse let zero mean "no limit" in our types.
func orNoLimit(d time.Duration) time.Duration { return cmp.Or(d, noLimit) }

func limitOrZero(d time.Duration) time.Duration { return d % noLimit }
