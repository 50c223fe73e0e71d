package mcptt

import (
	"fmt"

	"keyup/firmware/xmltree"
)

// Subscribing to documents (RFC 5874, RFC 5875).
const (
	DiffEvent = "xcap-diff"
	DiffType  = "application/xcap-diff+xml"
	ListType  = "application/resource-lists+xml"

	// GroupPath, with a group's ID, is its document below an XCAP root.
	GroupPath = "org.openmobilealliance.groups/global/byGroupID/"
	// ServicePath is the service configuration's.
	ServicePath = "org.3gpp.mcptt.service-config/global/service-config.xml"
)

var (
	diffNS = xmltree.Namespace{Prefix: "d", URI: "urn:ietf:params:xml:ns:xcap-diff"}
	listNS = xmltree.Namespace{Prefix: "rl", URI: "urn:ietf:params:xml:ns:resource-lists"}
)

// A Diff says which documents have changed.
type Diff struct {
	Root      string
	Documents []DocumentDiff
	Keys      []KeyDiff
}

// A DocumentDiff has no NewETag if the document was deleted.
type DocumentDiff struct{ Selector, PreviousETag, NewETag string }

// Marshal writes the body.
func (d Diff) Marshal() []byte {
	root := diffNS.Root("xcap-diff")
	root.CreateAttr("xcap-root", d.Root)
	for _, doc := range d.Documents {
		e := diffNS.Add(root, "document", "")
		for _, attr := range [][2]string{{"sel", doc.Selector}, {"previous-etag", doc.PreviousETag}, {"new-etag", doc.NewETag}} {
			if attr[1] != "" {
				e.CreateAttr(attr[0], attr[1])
			}
		}
	}
	for _, k := range d.Keys {
		k.write(root)
	}
	return xmltree.Bytes(root)
}

// ParseDiff reads the body.
func ParseDiff(body []byte) (Diff, error) {
	root, err := xmltree.Parse(body, "xcap-diff")
	if err != nil {
		return Diff{}, fmt.Errorf("xcap-diff: %w", err)
	}
	d := Diff{Root: xmltree.Attr(root, "xcap-root")}
	for _, e := range xmltree.Children(root, "document") {
		d.Documents = append(d.Documents, DocumentDiff{xmltree.Attr(e, "sel"), xmltree.Attr(e, "previous-etag"), xmltree.Attr(e, "new-etag")})
	}
	for _, e := range xmltree.Children(root, "element") {
		d.Keys = append(d.Keys, readKeyDiff(e))
	}
	return d, nil
}

// MarshalList writes a resource list (RFC 4826).
func MarshalList(uris ...string) []byte {
	entries := make([]Entry, len(uris))
	for i, uri := range uris {
		entries[i].URI = uri
	}
	return MarshalEntries(entries)
}

// An Entry of a resource list has a name for people.
type Entry struct{ URI, Name string }

// MarshalEntries is MarshalList with names.
func MarshalEntries(entries []Entry) []byte {
	root := listNS.Root("resource-lists")
	list := listNS.Add(root, "list", "")
	for _, e := range entries {
		entry := listNS.Add(list, "entry", "")
		entry.CreateAttr("uri", e.URI)
		listNS.Set(entry, "display-name", e.Name)
	}
	return xmltree.Bytes(root)
}

// ParseList returns the URIs of all of a body's lists, nested ones too.
func ParseList(body []byte) (uris []string, err error) {
	entries, err := ParseEntries(body)
	for _, e := range entries {
		uris = append(uris, e.URI)
	}
	return uris, err
}

// ParseEntries is ParseList with names.
func ParseEntries(body []byte) ([]Entry, error) {
	root, err := xmltree.Parse(body, "resource-lists")
	if err != nil {
		return nil, fmt.Errorf("resource-lists: %w", err)
	}
	return entriesOf(root), nil
}

func entriesOf(list *xmltree.Element) (entries []Entry) {
	for _, e := range xmltree.Children(list, "*") {
		if e.Tag == "entry" {
			entries = append(entries, Entry{xmltree.Attr(e, "uri"), xmltree.Text(e, "display-name")})
		} else {
			entries = append(entries, entriesOf(e)...)
		}
	}
	return entries
}
