package rig

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"strings"
)

// A Visitor uses the console's API as a browser would: with cookies.
type Visitor struct {
	Web    Web
	Client *http.Client
	t      T
}

// An Answer is a whole response.
type Answer struct {
	Status int
	Header http.Header
	Body   string
}

// Visit returns a visitor who has not logged in, and who follows no redirect.
func (w Web) Visit(t T) *Visitor {
	return &Visitor{w, &http.Client{
		Jar: must(cookiejar.New(nil)), Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{InsecureSkipVerify: true}},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, t}
}

// LogIn returns a visitor who has.
func (w Web) LogIn(t T, user, secret string) *Visitor {
	t.Helper()
	v := w.Visit(t)
	v.Gets(http.StatusOK, "POST /api/login", fmt.Sprintf(`{"user":%q,"secret":%q}`, user, secret))
	return v
}

// Ask sends a request such as "GET /api/me". headers are names and values in turn.
func (v *Visitor) Ask(request, body string, headers ...string) Answer {
	v.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	scheme := map[bool]string{true: "http://", false: "https://"}[strings.HasPrefix(string(v.Web), "127.")] // as log-ins must
	r := must(http.NewRequest(method, scheme+string(v.Web)+path, strings.NewReader(body)))
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	response, err := v.Client.Do(r)
	if err != nil {
		v.t.Fatalf("%v", err)
	}
	defer response.Body.Close()
	return Answer{response.StatusCode, response.Header, string(must(io.ReadAll(response.Body)))}
}

// Gets is Ask for a request that must get the status.
func (v *Visitor) Gets(status int, request, body string, headers ...string) Answer {
	v.t.Helper()
	a := v.Ask(request, body, headers...)
	if a.Status != status {
		v.t.Fatalf("%s got %d, want %d: %s", request, a.Status, status, a.Body)
	}
	return a
}

// Read decodes the JSON at a path.
func (v *Visitor) Read(path string, into any) {
	v.t.Helper()
	check(json.Unmarshal([]byte(v.Gets(http.StatusOK, "GET "+path, "").Body), into))
}
