package identity

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	_ "embed"
	"encoding/base64"
	"errors"
	"fmt"
	"html"
	"maps"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"keyup/firmware/access"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/auth"
)

const (
	codeLife = 2 * time.Minute
	maxCodes = 4096
	maxForm  = 16 << 10
)

//go:embed login.html
var loginPage string

// A code is an authorisation that is yet to be exchanged, or just has been.
type code struct {
	visitor                                access.Visitor
	app, redirect, challenge, scope, nonce string
	issued                                 time.Time
	date                                   time.Time // the device's then; may be zero

	used bool
	pass string
}

func (s *Server) app(id string) document.App {
	apps := s.config.Library.Current().Apps
	if at := slices.IndexFunc(apps, func(a document.App) bool { return a.ID == id }); at >= 0 {
		return apps[at]
	}
	return document.App{}
}

func (s *Server) registered(id string) bool { return s.app(id).ID != "" }

// withoutLoopbackPort is for apps that take any port that is free (RFC 8252 7.3).
func withoutLoopbackPort(redirect string) string {
	u, err := url.Parse(redirect)
	if err != nil {
		return redirect
	}
	if ip, _ := netip.ParseAddr(u.Hostname()); ip.IsLoopback() {
		u.Host = ip.String()
		return u.String()
	}
	return redirect
}

// granted leaves out what is not known. Who asks for nothing that is, gets all.
func granted(asked string) string {
	known := slices.DeleteFunc(slices.Compact(slices.Sorted(strings.FieldsSeq(asked))), func(name string) bool { return scopes[name] == "" })
	if len(known) == 0 {
		known = []string{string(Talk), string(Keys), string(Configuration), string(Groups)}
	}
	return "openid " + strings.Join(known, " ")
}

// authorise shows the form, and takes it. The request travels in the form's own address.
func (s *Server) authorise(w http.ResponseWriter, r *http.Request) {
	get, app := r.FormValue, s.app(r.FormValue("client_id"))
	target, err := url.Parse(get("redirect_uri"))
	if err != nil || !slices.ContainsFunc(app.Redirects, func(uri string) bool { return withoutLoopbackPort(uri) == withoutLoopbackPort(get("redirect_uri")) }) {
		http.Error(w, fmt.Sprintf("The node's plan has no app %.200q with the redirect %.200q.", get("client_id"), get("redirect_uri")), http.StatusBadRequest)
		return
	}
	back := func(name, value string) {
		query := target.Query()
		if query.Set(name, value); get("state") != "" {
			query.Set("state", get("state"))
		}
		target.RawQuery = query.Encode()
		http.Redirect(w, r, target.String(), http.StatusFound)
	}
	switch {
	case get("response_type") != "code":
		back("error", "unsupported_response_type")
	case get("code_challenge_method") != "S256" || len(get("code_challenge")) != base64.RawURLEncoding.EncodedLen(sha256.Size):
		back("error", "invalid_request")
	case get("prompt") == "none":
		back("error", "login_required")
	case !r.PostForm.Has("password"):
		showForm(w, r, http.StatusOK, "")
	default:
		visitor, err := s.config.Gate.Check(auth.Peer(r), r.PostFormValue("username"), r.PostFormValue("password"))
		switch {
		case errors.Is(err, auth.ErrThrottled):
			showForm(w, r, http.StatusTooManyRequests, "Too many wrong secrets. Wait a moment.")
		case err != nil || !visitor.Can(access.Talk):
			showForm(w, r, http.StatusForbidden, "Unknown user, or wrong secret.")
		default:
			back("code", s.issue(&code{
				visitor: visitor, app: app.ID, redirect: get("redirect_uri"), challenge: get("code_challenge"), scope: granted(get("scope")), nonce: get("nonce"), date: s.dateOf(r),
			}))
		}
	}
}

func showForm(w http.ResponseWriter, r *http.Request, status int, problem string) {
	request, nonce := maps.Clone(r.Form), rand.Text()
	for _, own := range []string{"username", "password", "now"} {
		request.Del(own)
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Referrer-Policy", "no-referrer")
	w.Header().Set("Content-Security-Policy", fmt.Sprintf("default-src 'none'; style-src 'self'; script-src 'nonce-%s'; base-uri 'none'; frame-ancestors 'none'", nonce))
	w.WriteHeader(status)
	_, _ = strings.NewReplacer("{request}", html.EscapeString(request.Encode()), "{user}", html.EscapeString(r.PostFormValue("username")),
		"{problem}", problem, "{nonce}", nonce).WriteString(w, loginPage)
}

// dateOf is what the device says, in the form or in a header; else zero.
func (s *Server) dateOf(r *http.Request) time.Time {
	date, _ := http.ParseTime(r.Header.Get("Date"))
	if seconds, err := strconv.ParseUint(r.PostFormValue("now"), 10, 32); err == nil {
		date = time.Unix(int64(seconds), 0)
	}
	s.config.Dated(auth.Peer(r), date)
	return date
}

func (s *Server) issue(c *code) (text string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.codes, func(_ string, old *code) bool { return time.Since(old.issued) > codeLife || len(s.codes) >= maxCodes })
	text, c.issued = rand.Text(), time.Now()
	s.codes[text] = c
	return text
}

// spend gives a code one try. A second shows that it was stolen, and ends what the first has got.
func (s *Server) spend(text string) *code {
	s.mu.Lock()
	c, pass := s.codes[text], ""
	fresh := c != nil && !c.used && time.Since(c.issued) <= codeLife
	if c != nil {
		c.used, pass = true, c.pass
	}
	if s.mu.Unlock(); pass != "" {
		s.config.Gate.Revoke(pass)
	}
	return map[bool]*code{true: c}[fresh]
}

type tokens struct {
	Access    string `json:"access_token"`
	ID        string `json:"id_token,omitempty"`
	Refresh   string `json:"refresh_token"`
	Type      string `json:"token_type"`
	ExpiresIn int    `json:"expires_in"`
	Scope     string `json:"scope"`
}

// A refusal is an error code of RFC 6749 5.2.
type refusal string

func (r refusal) Error() string { return string(r) }

const invalidGrant refusal = "invalid_grant"

// grant is the token endpoint. A refresh token stays the same: the power may go before a
// new one has reached the disk, and the device would be locked out.
func (s *Server) grant(w http.ResponseWriter, r *http.Request) {
	basic, _, _ := r.BasicAuth()
	basic, _ = url.QueryUnescape(basic)
	app, t, date := cmp.Or(r.PostFormValue("client_id"), basic), &tokens{Type: "Bearer", ExpiresIn: lifeHours * 3600}, s.dateOf(r)
	var err error
	switch kind := r.PostFormValue("grant_type"); {
	case !s.registered(app):
		err = refusal("invalid_client")
	case kind == "authorization_code":
		date, err = s.exchange(r, app, date, t)
	case kind == "refresh_token":
		t.Refresh = r.PostFormValue("refresh_token")
	default:
		err = refusal("unsupported_grant_type")
	}
	device, standing := s.config.Gate.DeviceWith(t.Refresh)
	if err == nil && (!standing || device.App != app) {
		err = invalidGrant
	}
	if err == nil {
		c := newClaims(issuer(r), device.User, mcptt.PSI(s.config.Library.Current().Domain), date)
		c.App, c.Scope, c.Pass, c.Hours, t.Scope = app, device.Scope, device.Pass, device.Hours, device.Scope
		t.Access, err = s.sign(c)
	}
	if err != nil {
		reply(w, http.StatusBadRequest, map[string]string{"error": err.Error()})
	} else {
		reply(w, http.StatusOK, t)
	}
}

// exchange returns the device's date, as far as that is known by now.
func (s *Server) exchange(r *http.Request, app string, date time.Time, t *tokens) (_ time.Time, err error) {
	c, proof := s.spend(r.PostFormValue("code")), sha256.Sum256([]byte(r.PostFormValue("code_verifier")))
	if c == nil || c.app != app || c.redirect != r.PostFormValue("redirect_uri") ||
		subtle.ConstantTimeCompare([]byte(c.challenge), []byte(base64.RawURLEncoding.EncodeToString(proof[:]))) == 0 {
		return date, invalidGrant
	}
	var pass string
	t.Refresh, pass = s.config.Gate.AdmitDevice(c.visitor, auth.Peer(r), app, c.scope)
	s.mu.Lock()
	c.pass = pass
	s.mu.Unlock()
	s.config.LoggedIn(c.visitor.User, fmt.Sprintf("logged in with %s from %v", app, auth.Peer(r)))
	date = cmp.Or(date, c.date)
	id := newClaims(issuer(r), c.visitor.User, app, date)
	id.Nonce, id.ACR = c.nonce, password
	t.ID, err = s.sign(id)
	return date, err
}
