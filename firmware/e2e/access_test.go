package e2e

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"image/png"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"keyup/board"
	"keyup/firmware/console"
	"keyup/firmware/e2e/rig"
	"keyup/firmware/node"
	"keyup/media/sample"
)

const adminSecret = "the administrator's"

func withAdmin(s *node.Settings) {
	if err := os.WriteFile(filepath.Join(s.Data, "admin-secret.txt"), []byte(adminSecret), 0o600); err != nil {
		panic(err)
	}
}

func (s site) web() rig.Web { return rig.Web(s.http.String()) }

func (s site) visitor(user string) *rig.Visitor {
	s.t.Helper()
	return s.web().LogIn(s.t, user, map[bool]string{false: secret, true: adminSecret}[user == "admin"])
}

func has(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("no %q in\n%s", part, text)
		}
	}
}

type invitation struct {
	ID, Code, Link string
	QR             []byte `json:"qr_png"`
}

func invite(v *rig.Visitor, user string) (i invitation) {
	_ = json.Unmarshal([]byte(v.Gets(200, "POST /api/passes", `{"user":"`+user+`"}`).Body), &i)
	return i
}

func (s site) join(code string) *rig.Visitor {
	s.t.Helper()
	v := s.web().Visit(s.t)
	v.Gets(200, "POST /api/login", `{"code":"`+code+`"}`)
	return v
}

func TestEachRouteAdmitsOnlyItsRoles(t *testing.T) {
	watcher := withUser(crew(), "medic", "allow: [dispatch]")
	n := start(t, watcher, withAdmin)
	visitors := map[rune]*rig.Visitor{
		'-': n.web().Visit(t), 'u': n.visitor("engine"), 'j': n.join(invite(n.visitor("chief"), "chief").Code),
		'w': n.visitor("medic"), 'c': n.visitor("chief"), 'a': n.visitor("admin"),
	}
	// Nobody, a user, a commander by join code, a watcher, a commander, the administrator.
	admitted := map[string]string{
		"POST /api/login": "-ujwca", "GET /api/authority": "-ujwca", "GET /keyup.crt": "-ujwca", "GET /api/me": "ujwca", "GET /api/station": "ujwc",
		"GET /api/board": "wca", "GET /api/events": "wca", "GET /api/log": "wca", "GET /api/log.csv": "wca", "GET /api/log/{number}/sound": "wca", "GET /metrics": "wca",
		"POST /api/alarms/{number}/acknowledge": "wca", "POST /api/alarms/{number}/cancel": "c", "POST /api/groups/{id}/cut-off": "c",
		"GET /api/plan": "ca", "PUT /api/users/{id}": "ca", "DELETE /api/users/{id}": "ca", "PUT /api/groups/{id}": "ca", "DELETE /api/groups/{id}": "ca",
		"POST /api/import": "ca", "GET /api/passes": "ca", "POST /api/passes": "ca", "DELETE /api/passes/{id}": "ca",
		"GET /api/links": "wca", "POST /api/links/search": "ca", "PUT /api/peers/{id}": "ca", "DELETE /api/peers/{id}": "ca", "POST /api/patches": "c", "DELETE /api/patches/{id}": "c",
		"GET /api/crew": "wca", "POST /api/crew/{id}/locate": "wca", "PUT /api/aliases/{id}/holders": "ca",
		"GET /admin/backup": "a", "PUT /admin/certificate": "a", "GET /app/console.js": "ujwca",
		"GET /{$}": "wca", "GET /handset": "ujwc", "GET /login": "-ujwca", "GET /trust": "-ujwca", "GET /healthz": "-ujwca",
	}
	for _, route := range console.Routes() {
		if admitted[route.Pattern] == "" && route.Pattern != "POST /api/logout" {
			t.Errorf("nobody has said who may %s", route.Pattern)
		}
	}
	for pattern, roles := range admitted {
		method, path, _ := strings.Cut(regexp.MustCompile(`{\w+}`).ReplaceAllString(strings.TrimSuffix(pattern, "{$}"), "0"), " ")
		for role, v := range visitors {
			response, err := v.Client.Do(must(http.NewRequest(method, "http://"+string(v.Web)+path, nil)))
			if err != nil {
				t.Fatal(err)
			}
			_ = response.Body.Close()
			if refused := slices.Contains([]int{303, 401, 403}, response.StatusCode); refused == strings.ContainsRune(roles, role) {
				t.Errorf("%s by %c got %d", pattern, role, response.StatusCode)
			}
		}
	}
}

func TestTheOpenAPIFileHasEveryRouteAndNoOther(t *testing.T) {
	t.Parallel()
	var api struct {
		Paths map[string]map[string]any
	}
	if err := yaml.Unmarshal(must(os.ReadFile(filepath.Join(sample.Root(t), "docs", "openapi.yaml"))), &api); err != nil {
		t.Fatal(err)
	}
	var written, served []string
	for path, item := range api.Paths {
		for method, operation := range item {
			if o, is := operation.(map[string]any); is && o["x-ability"] != nil {
				written = append(written, fmt.Sprint(strings.ToUpper(method), " ", path, " ", o["x-ability"]))
			}
		}
	}
	for _, route := range console.Routes() {
		served = append(served, fmt.Sprint(route.Pattern, " ", route.Needs))
	}
	if slices.Sort(written); !slices.Equal(written, slices.Sorted(slices.Values(served))) {
		t.Errorf("written:\n%s\nserved:\n%s", strings.Join(written, "\n"), strings.Join(served, "\n"))
	}
}

func TestGuessesAreThrottledAtEveryDoor(t *testing.T) {
	t.Parallel()
	n := start(t, crew(), withAdmin)
	v := n.web().Visit(t)
	for wrong, right := range map[string]string{
		`{"user":"chief","secret":"guess"}`: `{"user":"chief","secret":"secret"}`,
		`{"code":"aaaa-aaaa-aaaa"}`:         `{"code":"` + invite(n.visitor("admin"), "medic").Code + `"}`,
	} {
		for range 10 {
			v.Gets(401, "POST /api/login", wrong)
		}
		v.Gets(429, "POST /api/login", right)
	}
	v.Gets(429, "GET /api/me", "", "Authorization", "Basic Y2hpZWY6c2VjcmV0")     // chief:secret
	v.Gets(200, "GET /api/me", "", "Authorization", "Basic ZW5naW5lOnNlY3JldA==") // engine:secret

	h := n.handset("ladder")
	for range 10 {
		if m := h.Register("guess"); m.Status() == 200 {
			t.Fatal(m)
		}
		n.web().Admin("a guess", "plan")
	}
	if m := h.Register(secret); m.Status() == 200 {
		t.Errorf("SIP took an eleventh guess at once")
	}
	if status, _ := n.web().Admin(adminSecret, "plan"); status != 401 {
		t.Errorf("the eleventh guess at the administrator's secret got %d", status)
	}
	n.logOn("engine")
}

func TestAnotherSitesPageCanDoNothing(t *testing.T) {
	t.Parallel()
	n := start(t, crew(), withAdmin)
	admin, chief := n.visitor("admin"), n.visitor("chief")
	for _, header := range [][]string{{"Origin", "http://elsewhere.example"}, {"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}} {
		admin.Gets(403, "DELETE /api/users/medic", "", header...)
		admin.Gets(403, "POST /admin/renew-authority", "", header...)
		n.web().Visit(t).Gets(403, "POST /api/login", `{"user":"chief","secret":"secret"}`, header...)
	}
	upgrade := []string{"Connection", "Upgrade", "Upgrade", "websocket", "Sec-WebSocket-Version", "13", "Sec-WebSocket-Key", "AAAAAAAAAAAAAAAAAAAAAA=="}
	chief.Gets(403, "GET /api/station", "", append(upgrade, "Origin", "http://elsewhere.example")...)
	has(t, chief.Gets(200, "GET /", "").Header.Get("Content-Security-Policy"), "default-src 'self'", "frame-ancestors 'none'")
	has(t, admin.Gets(200, "GET /api/plan", "").Body, `"id":"medic"`)
}

func TestHTTPSIsOnTheSamePortAndItsCookieStaysThere(t *testing.T) {
	n := start(t, crew())
	roots := x509.NewCertPool()
	roots.AddCert(must(x509.ParseCertificate([]byte(n.web().Visit(t).Gets(200, "GET /keyup.crt", "").Body))))
	client := http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}}
	response, err := client.Post("https://"+n.http.String()+"/api/login", "", strings.NewReader(`{"user":" Chief","secret":"secret"}`))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	has(t, response.Header.Get("Set-Cookie"), "__Host-keyup=", "; HttpOnly; Secure; SameSite=Strict")
}

func TestNoSecretIsTakenInTheClearFromAnotherMachine(t *testing.T) {
	t.Parallel()
	pages := console.New(console.Config{})
	for request, want := range map[string]string{"POST /api/login": "403 ", "GET /api/me": "403 ", "GET /login": "303 /trust", "GET /handset": "303 /trust"} {
		method, path, _ := strings.Cut(request, " ")
		r, w := httptest.NewRequest(method, path, strings.NewReader(`{"user":"chief","secret":"secret"}`)), httptest.NewRecorder()
		r.SetBasicAuth("chief", secret)
		if pages.ServeHTTP(w, r); fmt.Sprint(w.Code, " ", w.Header().Get("Location")) != want {
			t.Errorf("%s got %d, want %s", request, w.Code, want)
		}
	}
}

func TestAJoinCodeWorksOnceAndCanBeRevoked(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	chief, stranger := n.visitor("chief"), n.web().Visit(t)
	first, second := invite(chief, "medic"), invite(chief, "medic")
	if _, err := png.Decode(bytes.NewReader(first.QR)); err != nil || first.Link != "http://"+n.http.String()+"/trust#"+first.Code {
		t.Fatalf("%s, %v", first.Link, err)
	}
	chief.Gets(204, "DELETE /api/passes/"+second.ID, "")
	stranger.Gets(401, "POST /api/login", `{"code":"`+second.Code+`"}`)

	phone := n.join(strings.ToUpper(strings.ReplaceAll(first.Code, "-", " ")))
	stranger.Gets(401, "POST /api/login", `{"code":"`+first.Code+`"}`)
	has(t, chief.Gets(200, "GET /api/passes", "").Body, `"user":{"id":"medic"},"kind":"joined","address":"127.0.0.1"`)
	page, engine := phone.OpenPage(), n.station("engine", "staging")
	page.Send(`{"type":"press","press":1}`)
	lamp(t, engine, board.ReceiveLamp, true)
	chief.Gets(204, "DELETE /api/passes/"+first.ID, "")
	if how := page.Closed(); how.Code != 4001 {
		t.Errorf("the socket was closed with %v", how)
	}
	phone.Gets(401, "GET /api/me", "")
	onBoard(t, chief, `{"id":"staging","talkers":[],"queue":[],"present":[{"id":"engine"}]`)

	chief.Gets(404, "DELETE /api/passes/"+first.ID, "")
	for _, bad := range []string{`{"user":"nobody"}`, `{"user":"admin"}`, `{"user":"medic","minutes":1441}`, `{"user":"medic","minutes":-1}`} {
		chief.Gets(422, "POST /api/passes", bad)
	}
}

func TestALogInOutlastsAPowerCutButNotItsSecret(t *testing.T) {
	t.Parallel()
	n := runPlan(t, crew())
	chief, ladder := n.visitor("chief"), n.visitor("ladder")
	phone, unused := n.join(invite(chief, "medic").Code), invite(chief, "engine")
	ladder.Gets(204, "POST /api/logout", "")
	n.Kill()
	n.restart()
	has(t, phone.Gets(200, "GET /api/me", "").Body, `{"user":{"id":"medic"},"abilities":["talk"]}`)
	ladder.Gets(401, "GET /api/me", "")
	ladder.Gets(401, "POST /api/login", `{"code":"`+unused.Code+`"}`)
	chief.Gets(200, "PUT /api/users/medic", `{"secret":"another"}`)
	phone.Gets(401, "GET /api/me", "")
}
