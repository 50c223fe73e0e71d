package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"keyup/firmware/e2e/handset"
	"keyup/media/sample"
)

const (
	groups      = "org.openmobilealliance.groups/global/byGroupID/"
	firePath    = groups + "sip:fire@test.example"
	groupType   = "Content-Type: application/vnd.oma.poc.groups+xml"
	elementType = "Content-Type: application/xcap-el+xml"
)

func profilePath(user string) string {
	return "org.3gpp.mcptt.user-profile/users/sip:" + user + "@test.example/mcptt-user-profile-1.xml"
}

type reply struct {
	t      *testing.T
	status int
	header http.Header
	body   string
}

func (r reply) is(status int, texts ...string) reply {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("got %d, want %d:\n%s", r.status, status, r.body)
	}
	holds(r.t, &handset.Message{Text: r.body}, texts...)
	return r
}

func (r reply) etag() string { return r.header.Get("ETag") }

func (s site) request(method, path, body string, headers ...string) reply {
	s.t.Helper()
	request := must(http.NewRequest(method, fmt.Sprint("http://", s.http, path), strings.NewReader(body)))
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		request.Header.Set(name, value)
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		s.t.Fatal(err)
	}
	defer response.Body.Close()
	return reply{s.t, response.StatusCode, response.Header, string(must(io.ReadAll(response.Body)))}
}

// xcap asks as a user. A node selector follows the path after "~~".
func (s site) xcap(user, method, path, body string, headers ...string) reply {
	s.t.Helper()
	if document, node, partial := strings.Cut(path, "~~"); partial {
		path = document + "/~~/" + (&url.URL{Path: node}).EscapedPath()
	}
	challenge := s.request(method, "/xcap/"+path, "").is(401).header.Get("WWW-Authenticate")
	credentials := (&handset.Handset{User: user}).Credentials(challenge, secret, method, "/xcap/"+path)
	return s.request(method, "/xcap/"+path, body, append(headers, "Authorization: "+credentials)...)
}

func TestWhatXCAPServesIsValid(t *testing.T) {
	t.Parallel()
	n := start(t, crew("required: [chief]", "receive-only: [medic]", "talk-limit: 9s"))
	for path, kind := range map[string][2]string{
		firePath:              {"vnd.oma.poc.groups", "load-group.xsd"},
		profilePath("engine"): {"vnd.3gpp.mcptt-user-profile", "load-user-profile.xsd"},
		"org.openmobilealliance.groups/global/byGroup/sip%3Astaging%40test.example": {"vnd.oma.poc.groups", "load-group.xsd"},
		"org.3gpp.mcptt.service-config/global/any/service-config.xml":               {"vnd.3gpp.mcptt-service-config", "Servconf.xsd"},
		"org.3gpp.mcptt.ue-config/users/sip:engine@test.example/phone":              {"vnd.3gpp.mcptt-ue-config", "load-ue-config.xsd"},
	} {
		got := n.xcap("engine", "GET", path, "").is(200)
		if contentType := got.header.Get("Content-Type"); contentType != "application/"+kind[0]+"+xml" {
			t.Errorf("%s has the type %s", path, contentType)
		}
		n.xcap("engine", "GET", path, "", "If-None-Match: "+got.etag()).is(304)
		sample.Validate(t, kind[1], []byte(got.body))
	}
	initial := n.request("GET", initialPath, "").is(200) // which comes before any log-in
	has(t, initial.header.Get("Content-Type"), "application/vnd.3gpp.mcptt-ue-init-config+xml")
	n.request("GET", initialPath, "", "If-None-Match: "+initial.etag()).is(304)
	sample.Validate(t, "ue-init-config.xsd", []byte(initial.body))
	n.xcap("engine", "GET", "xcap-caps/global/index", "").is(200, "<auid>org.openmobilealliance.groups<")
}

func TestXCAPGoesByRights(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	const gmop = `<document xmlns="urn:3gpp:ns:mcpttGMOP:1.0"><request><get-excluding-memberlist/></request></document>`
	const gmopType = "Content-Type: application/vnd.3gpp.GMOP+xml"
	n.xcap("nobody", "GET", firePath, "").is(401)
	n.xcap("visitor", "GET", firePath, "").is(403)
	n.xcap("visitor", "GET", firePath+"~~group/list-service/list", "").is(403)
	n.xcap("visitor", "POST", firePath, gmop, gmopType).is(403)
	n.xcap("engine", "GET", profilePath("chief"), "").is(403)
	n.xcap("chief", "GET", profilePath("engine"), "").is(200)
	n.xcap("engine", "GET", groups+"water", "").is(404)
	own := n.xcap("engine", "GET", profilePath("engine"), "").is(200)
	n.xcap("engine", "PUT", profilePath("engine"), own.body, "Content-Type: "+own.header.Get("Content-Type")).is(403)
	n.xcap("engine", "DELETE", firePath, "").is(403)

	// Credentials are good for one request, to one address.
	proof := "Authorization: " + n.handset("chief").Credentials(n.request("GET", "/xcap/", "").header.Get("WWW-Authenticate"), secret, "GET", "/xcap/"+firePath)
	n.request("GET", "/xcap/"+profilePath("chief"), "", proof).is(401)

	n.rewrite("fire", "getting-member-list>true", "getting-member-list>false")
	n.xcap("engine", "GET", firePath, "").is(403)
	bare := n.xcap("engine", "POST", firePath, gmop, gmopType).is(200, "invite-members>true<")
	if strings.Contains(bare.body, "sip:chief") {
		t.Errorf("the members are there:\n%s", bare.body)
	}
	sample.Validate(t, "load-group.xsd", []byte(bare.body))
}

func TestXCAPWritesWholeDocuments(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	fire := n.xcap("chief", "GET", firePath, "")
	water := strings.Replace(strings.ReplaceAll(fire.body, "sip:fire@", "sip:water@"), "</list>", `</list><x:hydrant xmlns:x="urn:other" bar="4"><!-- kept --></x:hydrant>`, 1)
	const path = "org.openmobilealliance.groups/users/sip:chief@test.example/water.xml"
	n.xcap("chief", "PUT", path, water, "Content-Type: text/plain").is(415)
	n.xcap("chief", "PUT", path, water[:500], groupType).is(409, "<not-well-formed")
	n.xcap("chief", "PUT", path, "", groupType).is(409, "<not-well-formed")
	n.xcap("chief", "PUT", path, "<other/>", groupType).is(409, "<schema-validation-error")
	n.xcap("chief", "PUT", path, strings.Replace(water, "priority>90", "priority>high", 1), groupType).is(409, "<schema-validation-error", "user-priority")
	n.xcap("chief", "PUT", path, fire.body, groupType).is(409, "<uniqueness-failure", "<alt-value>sip:water@test.example<")
	n.xcap("chief", "PUT", groups+"medic", strings.ReplaceAll(water, "sip:water@", "sip:medic@"), groupType).is(409, "<constraint-failure")
	n.xcap("chief", "PUT", path, water, groupType, "If-Match: *").is(412)

	created := n.xcap("chief", "PUT", path, water, groupType, "If-None-Match: *").is(201)
	if got := n.xcap("engine", "GET", groups+"sip:water@test.example", "").is(200); got.body != water || got.etag() != created.etag() {
		t.Errorf("it came back as\n%s", got.body)
	}
	n.xcap("engine", "GET", profilePath("engine"), "").is(200, "sip:water@test.example")
	n.xcap("chief", "PUT", path, water+" ", groupType, "If-None-Match: *").is(412)
	n.xcap("chief", "PUT", path, water+" ", groupType, "If-Match: "+created.etag()).is(200)
	n.xcap("chief", "DELETE", path, "", "If-Match: "+created.etag()).is(412)

	n.replan(strings.Replace(crew(), "groups:\n", "groups:\n  - {id: water, name: Water, members: [engine]}\n", 1))
	n.xcap("engine", "GET", groups+"water", "").is(200, ">Water<", `bar="4"`, "<!-- kept -->")
	n.xcap("chief", "DELETE", path, "").is(200)
	n.xcap("chief", "DELETE", path, "").is(404)
	n.xcap("chief", "DELETE", "org.3gpp.mcptt.service-config/global/service-config.xml", "").is(409)
}

func TestXCAPNodeSelectorsReachARunningCall(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder, medic, visitor := n.logOn("engine"), n.logOn("ladder"), n.logOn("medic"), n.logOn("visitor")
	call(t, engine, ladder, medic)
	const list = firePath + "~~group/list-service/list"
	entry := func(user string) string { return list + `/entry[@uri="sip:` + user + `@test.example"]` }
	n.xcap("engine", "GET", entry("chief"), "").is(200, "user-priority>90<")
	n.xcap("engine", "GET", list+"/*[2]/@uri", "").is(200, "sip:engine@test.example")
	n.xcap("engine", "GET", list+"/entry", "").is(404) // which is not one element
	n.xcap("engine", "GET", list+"/entry[", "").is(400)

	const newcomer = `<entry uri="sip:visitor@test.example"/>`
	n.xcap("chief", "PUT", entry("other"), newcomer, elementType).is(409, "<cannot-insert")
	n.xcap("chief", "PUT", list+"/no/entry", newcomer, elementType).is(409, "<no-parent")
	n.xcap("chief", "PUT", entry("visitor"), "<entry", elementType).is(409, "<not-xml-frag")
	n.xcap("chief", "PUT", list+"/entry[1]/@uri", "a<b", "Content-Type: application/xcap-att+xml").is(409, "<not-xml-att-value")
	n.xcap("chief", "DELETE", list+"/entry[1]", "").is(409, "<cannot-delete")
	n.xcap("chief", "DELETE", firePath+"~~group", "").is(409, "<cannot-delete")
	n.xcap("chief", "PUT", entry("visitor"), newcomer, elementType).is(201)
	visitor.Answer()
	n.xcap("chief", "DELETE", entry("medic"), "").is(200)
	medic.Expect("BYE")
	n.xcap("chief", "PUT", firePath+"~~group/list-service/gi:on-network-disabled", "<mcpttgi:on-network-disabled/>", elementType).is(201)
	engine.Expect("BYE")
	sample.Validate(t, "load-group.xsd", []byte(n.xcap("chief", "GET", firePath, "").body))
}

func subscribe(h *handset.Handset, paths ...string) *handset.Message {
	return h.Ask("SUBSCRIBE", "mcptt", "Event: xcap-diff", handset.List(paths...))
}

func TestXCAPDiffTellsEachChange(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	medic := n.logOn("medic")
	expect(t, subscribe(n.handset("medic"), firePath), "404 141")
	expect(t, subscribe(n.logOn("visitor"), firePath), "403 100")
	expect(t, subscribe(medic, groups+"water"), "404")
	const misspelt = "org.openmobilealliance.groups/global/byGroup/sip%3Afire%40test.example"
	expect(t, subscribe(medic, misspelt, profilePath("medic"), profilePath("chief")), "200")
	tag := func(path string) string { return n.xcap("chief", "GET", path, "").etag() }
	before := tag(firePath)
	first := holds(t, medic.Expect("NOTIFY"), fmt.Sprintf(`xcap-root="http://%v/xcap/"`, n.http),
		`sel="`+misspelt+`" new-etag=`+before, `sel="`+profilePath("medic")+`" new-etag=`+tag(profilePath("medic")))

	n.replan(crew("name: Fireground"))
	second := holds(t, medic.Expect("NOTIFY"), "previous-etag="+before+" new-etag="+tag(firePath))
	if strings.Contains(first.Text, "sip:chief") || strings.Contains(second.Text, "user-profile") {
		t.Errorf("too much is told:\n%s\n%s", first, second)
	}
	before = tag(firePath)
	n.replan(strings.ReplaceAll(crew(), "medic, vehicle]", "vehicle]"))
	last := holds(t, medic.Expect("NOTIFY"), "previous-etag="+before+"/>", "new-etag="+tag(profilePath("medic")))
	for _, notify := range []*handset.Message{first, last} {
		sample.Validate(t, "xcapdiff.xsd", []byte(notify.XML("xcap-diff")))
	}
}
