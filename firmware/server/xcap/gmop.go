package xcap

import (
	"errors"
	"net/http"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/regroup"
	"keyup/firmware/xmltree"
)

var gmopNS = xmltree.Namespace{Prefix: "gmop", URI: "urn:3gpp:ns:mcpttGMOP:1.0"}

// gmop serves the two requests of a group management client (TS 24.481 6.3.14, 6.3.16).
func (s *Server) gmop(x *exchange, set *document.Set) error {
	switch {
	case x.root != document.GroupRoot || x.node.steps != nil:
		return errNotFound
	case !x.readableBy(set, x.user):
		return errForbidden
	}
	body, err := x.body(gmopType)
	if err != nil {
		return err
	}
	root, err := xmltree.Parse(body, "document")
	if err != nil {
		return invalid(err)
	}
	request, group := xmltree.Child(root, "request"), set.Groups[x.id]
	switch creation := xmltree.Child(request, "group-regroup-creation"); {
	case creation != nil:
		return s.regroup(x, xmltree.Child(creation, document.GroupRoot, "list-service"))
	case group == nil:
		return errNotFound
	case xmltree.Child(request, "get-excluding-memberlist") == nil:
		return refusal{http.StatusForbidden, "the GMOP requests served are get-excluding-memberlist and group-regroup-creation"}
	}
	x.w.Header().Set("ETag", quoted(group.Source))
	x.w.Header().Set("Content-Type", x.mediaType())
	_, _ = x.w.Write(xmltree.Indented(group.WithoutMembers()))
	return nil
}

// regroup takes the ID, the name and the constituents of the document that is offered.
func (s *Server) regroup(x *exchange, service *xmltree.Element) error {
	asked := regroup.Request{By: x.user, Name: xmltree.Text(service, "display-name")}
	asked.ID, asked.Groups = x.id, document.RegroupingIn(service).Constituents
	if uri := mcptt.Canonical(xmltree.Attr(service, "uri")); uri != "" {
		asked.ID = uri
	}
	if asked.Groups == nil {
		return document.ConflictError("the group needs <on-network-temporary> with its constituents")
	}
	id, err := s.Regroups.Create(asked)
	if err != nil {
		return regroupRefusal(err)
	}
	root := gmopNS.Root("document")
	if made := s.Library.Current().Groups[id]; made != nil {
		gmopNS.Need(root, "response", "group-regroup-creation-response", "temporary-group-document-ETag").SetText(made.ETag())
	}
	x.w.Header().Set("Content-Type", gmopType)
	_, _ = x.w.Write(xmltree.Indented(root))
	return nil
}

func regroupRefusal(err error) error {
	if r := (*mcptt.Refusal)(nil); errors.As(err, &r) {
		return refusal{http.StatusForbidden, r.Text()}
	}
	return err
}
