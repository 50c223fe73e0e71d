// Package xcap is the group and configuration management server: documents by
// XCAP (RFC 4825) and GMOP (TS 24.481), and their changes by xcap-diff (RFC 5875).
package xcap

import (
	"net"
	"net/url"
	"strconv"
	"strings"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/identity"
	"keyup/firmware/xmltree"
)

// Root is the path of the XCAP root.
const Root = "/xcap/"

const capsRoot = "xcap-caps"

// A usage is an application usage: one kind of document.
type usage struct{ auid, root, contentType, namespace string }

var usages = [...]usage{
	{"org.openmobilealliance.groups", document.GroupRoot, "vnd.oma.poc.groups", "urn:oma:xml:poc:list-service"},
	{"org.3gpp.mcptt.user-profile", document.ProfileRoot, "vnd.3gpp.mcptt-user-profile", "urn:3gpp:mcptt:user-profile:1.0"},
	{"org.3gpp.mcptt.service-config", document.ServiceRoot, "vnd.3gpp.mcptt-service-config", "urn:3gpp:ns:mcpttServiceConfig:1.0"},
	{"org.3gpp.mcptt.ue-config", document.UERoot, "vnd.3gpp.mcptt-ue-config", "urn:3gpp:mcptt:mcpttUEConfig:1.0"},
	{"org.3gpp.mcptt.ue-init-config", document.UEInitialRoot, "vnd.3gpp.mcptt-ue-init-config", "urn:3gpp:mcptt:mcpttUEinitConfig:1.0"},
	{"xcap-caps", capsRoot, "xcap-caps", "urn:ietf:params:xml:ns:xcap-caps"},
}

// A resource is one document, which may or may not exist.
type resource struct {
	usage
	id string // of its group or user
	at document.Endpoints
}

// endpoints are for who has reached the node as host. Log-in and keys are always by TLS.
func endpoints(host string, sipPort uint16, secure bool) document.Endpoints {
	web, name := "https://"+host, (&url.URL{Host: host}).Hostname()
	at := document.Endpoints{
		Authorise: web + identity.AuthorisePath, Token: web + identity.TokenPath, KMS: web + mcptt.KMSPath, XCAP: "http://" + host + Root,
		SIP: "sip:" + net.JoinHostPort(name, strconv.Itoa(int(sipPort))),
	}
	if secure {
		at.XCAP, at.SIP = web+Root, at.SIP+";transport=tls"
	}
	return at
}

// resolve reads a document selector, whose IDs may be percent-encoded or not.
func resolve(at document.Endpoints, selector, domain string) (r resource, ok bool) {
	steps := strings.Split(strings.Trim(selector, "/"), "/")
	for i, step := range steps {
		if plain, err := url.PathUnescape(step); err == nil {
			steps[i] = plain
		}
	}
	for _, u := range usages {
		if u.auid == steps[0] {
			r = resource{usage: u, at: at}
		}
	}
	if r.auid == "" || len(steps) < 3 {
		return r, false
	}
	own := len(steps) == 4 && steps[1] == "users"
	switch r.root {
	case document.GroupRoot:
		// One client is known to write byGroup.
		global := len(steps) == 4 && steps[1] == "global" && (steps[2] == "byGroupID" || steps[2] == "byGroup")
		if r.id = steps[len(steps)-1]; own {
			r.id = strings.TrimSuffix(r.id, ".xml")
		}
		r.id = mcptt.ID(r.id, domain)
		return r, own || global
	case document.ProfileRoot, document.UERoot:
		r.id = mcptt.ID(steps[2], domain)
		return r, own
	}
	return r, true // there is one, by whatever name
}

func (r resource) mediaType() string { return "application/" + r.contentType + "+xml" }

// source returns the document, or nil.
func (r resource) source(set *document.Set) document.Source {
	switch r.root {
	case document.GroupRoot:
		if g := set.Groups[r.id]; g != nil {
			return g.Source
		}
	case document.ProfileRoot:
		if p := set.Profiles[r.id]; p != nil {
			return p.Source
		}
	case document.ServiceRoot:
		return set.Service.Source
	case document.UERoot:
		return set.UEConfiguration(r.id)
	case document.UEInitialRoot:
		return set.UEInitialConfiguration(r.at)
	case capsRoot:
		return capabilities()
	}
	return nil
}

func capabilities() document.Source {
	ns := xmltree.Namespace{URI: "urn:ietf:params:xml:ns:xcap-caps"}
	root := ns.Root(capsRoot)
	for _, u := range usages {
		ns.Add(ns.Need(root, "auids"), "auid", u.auid)
		ns.Add(ns.Need(root, "namespaces"), "namespace", u.namespace)
	}
	return xmltree.Indented(root)
}

func holds(set *document.Set, user string, right document.Right) bool {
	return set.Profiles[user] != nil && set.Profiles[user].Rights[right]
}

// readableBy is about the document without a group's list of members.
func (r resource) readableBy(set *document.Set, user string) bool {
	switch {
	case holds(set, user, document.ReadDocuments):
		return true
	case r.root == document.GroupRoot:
		g := set.Groups[set.Entrance(r.id, user, "")]
		return g == nil || g.Member(user) != nil
	}
	return r.id == "" || r.id == user
}

func (r resource) whollyReadableBy(set *document.Set, user string) bool {
	if g := set.Groups[r.id]; r.root == document.GroupRoot && g != nil && !g.IsPatch() { // which lists no members
		return g.Allows(user, document.GetMemberList) || holds(set, user, document.ReadDocuments)
	}
	return r.readableBy(set, user)
}

func (r resource) remove(set *document.Set) error {
	switch r.root {
	case document.GroupRoot:
		delete(set.Groups, r.id)
		return set.CheckOwn(r.id)
	case document.ProfileRoot:
		delete(set.Profiles, r.id)
		delete(set.Accounts, r.id)
	case document.ServiceRoot:
		return document.ConflictError("a node needs its service configuration")
	default:
		delete(set.Handset, r.root) // the generated one returns
	}
	return nil
}
