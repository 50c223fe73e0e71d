package xcap

import (
	"errors"
	"net/http"

	"keyup/firmware/document"
	"keyup/firmware/xmltree"
)

// A refusal is a status, with its reason as plain text.
type refusal struct {
	status int
	text   string
}

func (r refusal) Error() string { return r.text }

var (
	errNotFound  = refusal{http.StatusNotFound, "there is no such document or part"}
	errForbidden = refusal{http.StatusForbidden, "your rights do not reach this document"}
)

// A conflict is a 409 with an element of RFC 4825 11.
type conflict struct{ element, phrase, alternative string }

func (c conflict) Error() string { return c.phrase }

func invalid(err error) error {
	switch {
	case errors.Is(err, xmltree.ErrNotWellFormed):
		return conflict{element: "not-well-formed", phrase: err.Error()}
	case errors.As(err, new(document.ConflictError)):
		return err
	}
	return conflict{element: "schema-validation-error", phrase: err.Error()}
}

// refuse takes an error of no kind above for the disk's.
func refuse(w http.ResponseWriter, err error) {
	plain, c := refusal{http.StatusInsufficientStorage, err.Error()}, conflict{element: "constraint-failure", phrase: err.Error()}
	if !errors.As(err, &c) && !errors.As(err, new(document.ConflictError)) {
		if errors.As(err, &plain); plain.text == "" {
			w.WriteHeader(plain.status)
		} else {
			http.Error(w, plain.text, plain.status)
		}
		return
	}
	ns := xmltree.Namespace{URI: "urn:ietf:params:xml:ns:xcap-error"}
	root := ns.Root("xcap-error")
	e := ns.Add(root, c.element, "")
	if e.CreateAttr("phrase", c.phrase); c.alternative != "" {
		exists := ns.Add(e, "exists", "")
		exists.CreateAttr("field", "group/list-service/@uri")
		ns.Add(exists, "alt-value", c.alternative)
	}
	w.Header().Set("Content-Type", "application/xcap-error+xml")
	w.WriteHeader(http.StatusConflict)
	_, _ = w.Write(xmltree.Bytes(root))
}
