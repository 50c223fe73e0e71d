package xcap

import (
	"fmt"
	"io"
	"log/slog"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"keyup/firmware/document"
	"keyup/firmware/server/auth"
	"keyup/firmware/server/identity"
	"keyup/firmware/server/regroup"
	"keyup/firmware/xmltree"
)

const gmopType = "application/vnd.3gpp.GMOP+xml"

// A Server serves a library's documents over HTTP, at the paths below Root.
type Server struct {
	Library  *document.Library
	Regroups *regroup.Service
	Identity *identity.Server
	SIPPort  uint16
	Log      *slog.Logger
}

// An exchange is one request of a user's.
type exchange struct {
	*http.Request
	resource
	w    http.ResponseWriter
	user string
	node selector // empty for the whole document
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-cache")
	// A stored document is a user's text, and must not act as a page.
	w.Header().Set("Content-Security-Policy", "sandbox")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if err := s.serve(&exchange{Request: r, w: w}); err != nil {
		refuse(w, err)
	}
}

func (s *Server) serve(x *exchange) (err error) {
	set := s.Library.Current()
	if set.Domain == "" {
		return refusal{http.StatusServiceUnavailable, "the node has no plan yet"}
	}
	path := strings.NewReplacer("%7E", "~", "%7e", "~").Replace(strings.TrimPrefix(x.URL.EscapedPath(), Root))
	path, node, partial := strings.Cut(path, "/~~/")
	var known, admitted bool
	x.resource, known = resolve(endpoints(x.Host, s.SIPPort, x.TLS != nil || set.Protected), path, set.Domain)
	switch {
	case known && x.root == document.UEInitialRoot && x.Method == http.MethodGet: // a handset needs it to log in
	case set.Protected && !auth.Private(x.Request):
		return refusal{http.StatusForbidden, "this node serves documents only by https://"}
	default:
		if x.user, admitted = s.Identity.Admit(x.w, x.Request, identity.Configuration, identity.Groups); !admitted {
			return nil
		}
	}
	if !known {
		return errNotFound
	}
	if partial {
		node, _ = url.PathUnescape(node) // the server has checked the escapes
		if x.node, err = parseSelector(node); err != nil {
			return err
		}
	}
	switch x.Method {
	case http.MethodGet, http.MethodHead:
		return x.get(set)
	case http.MethodPost:
		return s.gmop(x, set)
	case http.MethodPut, http.MethodDelete:
		return s.change(x, set)
	}
	x.w.Header().Set("Allow", "GET, HEAD, POST, PUT, DELETE")
	return refusal{http.StatusMethodNotAllowed, "XCAP has no such method"}
}

func (x *exchange) targetType() string {
	if x.node.steps == nil {
		return x.mediaType()
	}
	return x.node.mediaType()
}

func (x *exchange) get(set *document.Set) (err error) {
	source := x.source(set)
	body := []byte(source)
	switch {
	case !x.whollyReadableBy(set, x.user):
		return errForbidden
	case source == nil:
		return errNotFound
	case x.node.steps != nil:
		if body, err = x.node.get(source); err != nil {
			return err
		}
	}
	x.w.Header().Set("ETag", quoted(source))
	if err := x.preconditions(source); err != nil {
		return err
	}
	x.w.Header().Set("Content-Type", x.targetType())
	_, _ = x.w.Write(body)
	return nil
}

func quoted(source document.Source) string { return `"` + source.ETag() + `"` }

// preconditions are about the whole document, also for a part of it (RFC 4825 8.2.6).
func (x *exchange) preconditions(source document.Source) error {
	matches := func(name string) (given, match bool) {
		tags := strings.Fields(strings.ReplaceAll(strings.Join(x.Header.Values(name), ","), ",", " "))
		// xcap-diff gives a tag without its quotes, and some clients use it so.
		return len(tags) > 0, source != nil && slices.ContainsFunc(tags, func(tag string) bool { return tag == "*" || strings.Trim(tag, `"`) == source.ETag() })
	}
	changed := refusal{http.StatusPreconditionFailed, "the document is not as the request supposes"}
	if given, match := matches("If-Match"); given && !match {
		return changed
	}
	switch _, match := matches("If-None-Match"); {
	case !match:
		return nil
	case x.Method == http.MethodGet || x.Method == http.MethodHead:
		return refusal{status: http.StatusNotModified}
	}
	return changed
}

func (x *exchange) body(wantType string) ([]byte, error) {
	if given, _, _ := mime.ParseMediaType(x.Header.Get("Content-Type")); !strings.EqualFold(given, wantType) {
		return nil, refusal{http.StatusUnsupportedMediaType, "the Content-Type must be " + wantType}
	}
	tooLarge := refusal{http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is larger than %d MB", xmltree.MaxSize>>20)}
	if x.ContentLength > xmltree.MaxSize {
		return nil, tooLarge
	}
	body, err := io.ReadAll(io.LimitReader(x.Body, xmltree.MaxSize+1))
	switch {
	case err != nil:
		return nil, refusal{http.StatusBadRequest, "the body is cut short"}
	case len(body) > xmltree.MaxSize:
		return nil, tooLarge
	}
	return body, nil
}

// change is PUT and DELETE. It answers only once the change is on disk.
func (s *Server) change(x *exchange, set *document.Set) (err error) {
	if g := set.Groups[x.id]; x.Method == http.MethodDelete && x.node.steps == nil && g != nil && g.Temporary {
		if err := x.preconditions(g.Source); err != nil {
			return err
		}
		return regroupRefusal(s.Regroups.Dissolve(x.user, x.id))
	}
	if !holds(set, x.user, document.WriteDocuments) || x.root == capsRoot {
		return errForbidden
	}
	var body []byte
	if x.Method == http.MethodPut {
		if body, err = x.body(x.targetType()); err != nil {
			return err
		}
	}
	var written document.Source
	var edited *document.Set
	var created bool
	err = s.Library.Edit(x.user, func(set *document.Set) (err error) {
		edited = set
		if written, created, err = x.edited(x.source(set), body); err != nil {
			return err
		}
		if written == nil {
			return x.remove(set)
		}
		return x.store(set, written)
	})
	if err != nil {
		return err
	}
	s.Log.Info("document changed", "by", x.user, "method", x.Method, "kind", x.root, "id", x.id)
	if written != nil { // a new profile has gained its groups, so the stored one counts
		x.w.Header().Set("ETag", quoted(x.source(edited)))
	}
	if created {
		x.w.WriteHeader(http.StatusCreated)
	}
	return nil
}

// edited returns what the document is to become; nil is deleted.
func (x *exchange) edited(old document.Source, body []byte) (now document.Source, created bool, err error) {
	if err := x.preconditions(old); err != nil {
		return nil, false, err
	}
	switch whole, put := x.node.steps == nil, x.Method == http.MethodPut; {
	case whole && put:
		return append(document.Source{}, body...), old == nil, nil
	case old == nil && put:
		return nil, false, conflict{element: "no-parent", phrase: "there is no such document"}
	case old == nil:
		return nil, false, errNotFound
	case whole:
		return nil, false, nil
	case put:
		return x.node.put(old, body)
	}
	now, err = x.node.remove(old)
	return now, false, err
}

func (x *exchange) store(set *document.Set, source document.Source) error {
	if _, err := xmltree.Parse(source, x.root); err != nil {
		return invalid(err)
	}
	switch id, err := set.Put(source); {
	case id == "" && err == nil:
		return nil
	case id != "" && id != x.id && x.root == document.GroupRoot:
		return conflict{element: "uniqueness-failure", phrase: "the group's ID must be that of its address", alternative: x.id}
	case err != nil:
		return invalid(err)
	case id != x.id:
		return document.ConflictError("the profile is that of " + id)
	}
	return nil
}
