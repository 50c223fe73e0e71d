package e2e

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"keyup/firmware/e2e/handset"
	"keyup/firmware/mcptt"
	"keyup/firmware/node"
	"keyup/media/sample"
)

const (
	app         = "handset-app"
	withApp     = "login: {apps: [{id: handset-app, redirects: ['com.example.ptt:/done', 'http://127.0.0.1/done']}, {id: other, redirects: ['com.example.ptt:/done']}]}\n"
	initialPath = "/xcap/org.3gpp.mcptt.ue-init-config/users/sip:phone/phone"
)

// A device logs in with libraries that are not ours, and checks the node's certificate.
type device struct {
	oauth2.Config
	t        *testing.T
	web      *http.Client
	provider *oidc.Provider
	verifier string
	date     time.Time // what its log-in page says, if anything
}

func (s site) authority() []byte { return []byte(s.request("GET", "/keyup.crt", "").is(200).body) }

func (s site) device() *device { return s.deviceAt(time.Now) }

func (s site) deviceAt(clock func() time.Time) *device {
	s.t.Helper()
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(s.authority()) {
		roots.AddCert(must(x509.ParseCertificate(s.authority())))
	}
	d := &device{t: s.t, verifier: oauth2.GenerateVerifier(), web: &http.Client{
		Transport:     &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: roots, Time: clock}},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	d.provider = must(oidc.NewProvider(d.context(), fmt.Sprint("https://", s.http)))
	d.Config = oauth2.Config{ClientID: app, RedirectURL: "com.example.ptt:/done", Endpoint: d.provider.Endpoint(), Scopes: []string{oidc.ScopeOpenID}}
	d.Endpoint.AuthStyle = oauth2.AuthStyleInParams
	return d
}

func (d *device) context() context.Context { return oidc.ClientContext(d.t.Context(), d.web) }

func (d *device) read(response *http.Response, err error) reply {
	d.t.Helper()
	if err != nil {
		d.t.Fatal(err)
	}
	defer response.Body.Close()
	return reply{d.t, response.StatusCode, response.Header, string(must(io.ReadAll(response.Body)))}
}

func (d *device) bearing(token, method, address string) reply {
	d.t.Helper()
	request := must(http.NewRequest(method, address, nil))
	request.Header.Set("Authorization", "Bearer "+token)
	return d.read(d.web.Do(request))
}

func (d *device) page() reply {
	return d.read(d.web.Get(d.AuthCodeURL("a state", oauth2.S256ChallengeOption(d.verifier), oidc.Nonce("a nonce"))))
}

// submit fills the form in.
func (d *device) submit(user, secret string) reply {
	d.t.Helper()
	action := html.UnescapeString((&handset.Message{Text: d.page().is(200).body}).Find(`action="([^"]*)"`))
	fields := url.Values{"username": {user}, "password": {secret}}
	if !d.date.IsZero() {
		fields.Set("now", fmt.Sprint(d.date.Unix()))
	}
	return d.read(d.web.PostForm(d.Endpoint.AuthURL+action, fields))
}

func (d *device) code(user string) string {
	d.t.Helper()
	back := d.submit(user, secret).is(302).header.Get("Location")
	query := must(url.Parse(back)).Query()
	if !strings.HasPrefix(back, d.RedirectURL+"?") || query.Get("state") != "a state" {
		d.t.Fatalf("sent back to %s", back)
	}
	return query.Get("code")
}

func (d *device) exchange(code string) (*oauth2.Token, error) {
	return d.Exchange(d.context(), code, oauth2.VerifierOption(d.verifier))
}

func (d *device) logIn(user string) *oauth2.Token {
	d.t.Helper()
	return must(d.exchange(d.code(user)))
}

func (d *device) refresh(old *oauth2.Token) (*oauth2.Token, error) {
	return d.TokenSource(d.context(), &oauth2.Token{RefreshToken: old.RefreshToken}).Token()
}

func (d *device) verify(token, audience string, now time.Time) (*oidc.IDToken, error) {
	return d.provider.Verifier(&oidc.Config{ClientID: audience, Now: func() time.Time { return now }}).Verify(d.context(), token)
}

func idToken(t *oauth2.Token) string { return fmt.Sprint(t.Extra("id_token")) }

func badGrant(t *testing.T, what string, err error) {
	t.Helper()
	if refusal, is := errors.AsType[*oauth2.RetrieveError](err); !is || refusal.ErrorCode != "invalid_grant" {
		t.Errorf("%s: %v", what, err)
	}
}

func tokenBody(token string) handset.Body {
	return handset.Info(`<mcptt-access-token type="Normal"><mcpttString>` + token + `</mcpttString></mcptt-access-token>`)
}

// presents is a REGISTER that has a token and no secret.
func presents(h *handset.Handset, token string) *handset.Message {
	return h.Ask("REGISTER", "sip:"+h.Domain, "To: <"+h.ID(h.User)+">", "Expires: 600", tokenBody(token))
}

func TestAnIndependentClientLogsInAndIsRefusedWhatItShouldBe(t *testing.T) {
	t.Parallel()
	n := start(t, crew()+withApp)
	d, profile := n.device(), fmt.Sprint("https://", n.http, "/xcap/", profilePath("engine"))
	d.date = time.Now()
	tokens := d.logIn("engine")
	id, claims := must(d.verify(idToken(tokens), app, time.Now())), map[string]any{}
	if err := id.Claims(&claims); err != nil || claims["mcptt_id"] != n.id("engine") || id.Nonce != "a nonce" {
		t.Fatalf("the ID token claims %v: %v", claims, err)
	}
	must(d.verify(tokens.AccessToken, n.id("mcptt"), time.Now()))
	d.bearing(must(d.refresh(tokens)).AccessToken, "GET", profile).is(200, n.id("engine"))
	d.bearing(tokens.AccessToken, "GET", strings.Replace(profile, "engine", "chief", 1)).is(403)
	logged(t, n.visitor("chief"), "logged in with handset-app")

	parts := strings.Split(tokens.AccessToken, ".")
	payload := strings.ReplaceAll(string(must(base64.RawURLEncoding.DecodeString(parts[1]))), "engine", "ladder")
	for what, token := range map[string]string{
		"altered":        parts[0] + "." + base64.RawURLEncoding.EncodeToString([]byte(payload)) + "." + parts[2],
		"unsigned":       base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + parts[1] + ".",
		"for the app":    idToken(tokens),
		"for refreshing": tokens.RefreshToken,
	} {
		if _, err := d.verify(token, n.id("mcptt"), time.Now()); err == nil {
			t.Errorf("the library takes a token that is %s", what)
		}
		d.bearing(token, "GET", profile).is(401)
		expect(t, presents(n.handset("engine"), token), "403 101")
	}
	if _, err := d.verify(idToken(tokens), app, time.Now().Add(13*time.Hour)); !errors.As(err, new(*oidc.TokenExpiredError)) {
		t.Errorf("after 13 hours: %v", err)
	}

	code := d.code("engine")
	first := must(d.exchange(code))
	_, err := d.exchange(code)
	badGrant(t, "a code that is used again", err)
	d.bearing(first.AccessToken, "GET", profile).is(401, "revoked")
	for what, spoil := range map[string]func(*device){
		"another verifier": func(d *device) { d.verifier = oauth2.GenerateVerifier() },
		"another app":      func(d *device) { d.ClientID = "other" },
		"another redirect": func(d *device) { d.RedirectURL = "http://127.0.0.1/done" },
	} {
		code, thief := d.code("engine"), *d
		spoil(&thief)
		_, err := thief.exchange(code)
		badGrant(t, what, err)
	}
	d.submit("engine", "wrong").is(403, "wrong secret")
	d.submit(`"><script>`, "wrong").is(403, "&#34;&gt;&lt;script&gt;")
	has(t, d.read(d.web.Get(d.AuthCodeURL("without PKCE"))).is(302).header.Get("Location"), "error=invalid_request")
	for _, d.RedirectURL = range []string{"https://thief.example/done", "com.example.ptt:/done/more", "http://127.0.0.1/other", ""} {
		d.page().is(400, "has no app")
	}
	d.RedirectURL, d.Scopes = "http://127.0.0.1:49152/done", []string{"openid", "3gpp:mc:ptt_service"}
	d.bearing(d.logIn("engine").AccessToken, "GET", profile).is(401, "lacks the scope")
}

func TestAHandsetStartsFromItsInitialConfigurationAlone(t *testing.T) {
	n := start(t, crew()+withApp+"protected: true")
	d := n.device()
	initial := &handset.Message{Text: d.read(d.web.Get(fmt.Sprint("https://", n.http, initialPath))).is(200, "<confidentiality-protection-enabled>true<").body}
	sample.Validate(t, "ue-init-config.xsd", []byte(initial.Text))
	told := func(element string) string { return initial.Find(element + `[^>]*>([^<]+)<`) }
	d.Endpoint.AuthURL, d.Endpoint.TokenURL = told("idms-auth-endpoint"), told("idms-token-endpoint")
	token := d.logIn("engine").AccessToken

	d.bearing(token, "GET", told("CMS-XCAP-root-URI")+profilePath("engine")).is(200, n.id("fire"))
	d.bearing(token, "GET", told("GMS-XCAP-root-URI")+firePath).is(200, "protect-media>true<")
	certificate, keys := d.bearing(token, "POST", told("<kms")+"/init").is(200), d.bearing(token, "POST", told("<kms")+"/keyprov").is(200, n.id("engine"))
	must(mcptt.ParseIdentity([]byte(certificate.body), []byte(keys.body)))
	d.bearing(token, "POST", told("<kms")+"/keyprov/"+url.PathEscape(n.id("chief"))).is(403)
	d.bearing("", "POST", told("<kms")+"/keyprov").is(401)

	chief := n.talk("chief", "fire")
	chief.Says("fire: ready")
	t.Setenv("KEYUP_TOKEN", token)
	has(t, told("sip-server"), n.sip.String())
	n.talk(n.id("engine"), "fire", "--ca", writeFile(t, "keyup.crt", string(n.authority())), "--play", writeFile(t, "said.wav", string(words(time.Second/2).WAV()))).Exits(0)
	chief.Says("engine is talking")
	stranger := writeFile(t, "other.crt", string(start(t, crew()).authority()))
	has(t, n.talk(n.id("engine"), "fire", "--ca", stranger).Exits(1), "is not the node that is trusted")
}

func TestServiceAuthorisationByToken(t *testing.T) {
	t.Parallel()
	n := start(t, crew()+strings.Replace(withApp, "{apps", "{max-devices: 2, apps", 1))
	d := n.device()
	registers, publishes, third := n.handset("engine"), n.handset("engine"), n.handset("engine")
	token := d.logIn("engine").AccessToken
	expect(t, presents(n.handset("chief"), token), "403 101")
	expect(t, presents(registers, token), "200")
	expect(t, registers.Ask("REGISTER", "sip:"+domain, "To: <"+n.id("engine")+">", "Expires: 600"), "200")

	expect(t, publishes.Publish("automatic"), "404 141")
	expect(t, publishes.Publish("automatic", tokenBody("forged")), "403 101")
	expect(t, publishes.Publish("automatic", tokenBody(d.logIn("engine").AccessToken)), "200")
	call(t, n.logOn("chief"), registers, publishes)

	token = d.logIn("engine").AccessToken
	expect(t, presents(third, token), "486 164")
	expect(t, third.Publish("automatic", tokenBody(token)), "486 164")
}

func TestALostDeviceOrADisabledUserIsOutAtOnce(t *testing.T) {
	t.Parallel()
	n := start(t, crew()+withApp)
	d, chief, document := n.device(), n.logOn("chief"), fmt.Sprint("https://", n.http, "/xcap/", firePath)
	for user, lockOut := range map[string]func(){
		"engine": func() {
			var list struct {
				Passes []struct{ ID, Kind string }
			}
			console := n.visitor("chief")
			console.Read("/api/passes", &list)
			for _, p := range list.Passes {
				if p.Kind == "handset" {
					console.Gets(204, "DELETE /api/passes/"+p.ID, "")
				}
			}
		},
		"ladder": func() { n.replan(withUser(crew(), "ladder", "disabled: true") + withApp) },
	} {
		h, tokens := n.handset(user), d.logIn(user)
		expect(t, presents(h, tokens.AccessToken), "200")
		expect(t, h.Ask("OPTIONS", "mcptt"), "200")
		call(t, h, chief)
		lockOut()
		h.Expect("BYE")
		expect(t, presents(h, tokens.AccessToken), "403 101")
		d.bearing(tokens.AccessToken, "GET", document).is(401)
		_, err := d.refresh(tokens)
		badGrant(t, user+"'s refresh token", err)
		n.calls(0)
	}
}

// The node's clock cannot be set here. To it, a device that is years off is the same thing.
func TestNoClockLocksAnybodyOut(t *testing.T) {
	n := start(t, crew("protected: true")+withApp)
	undated := n.device()
	tokens := undated.logIn("engine")
	must(undated.verify(idToken(tokens), app, time.Now().AddDate(20, 0, 0)))
	for _, date := range []time.Time{time.Now().AddDate(-6, 0, 0), time.Now().AddDate(30, 0, 0)} {
		n.request("GET", "/api/authority?now="+date.UTC().Format(time.RFC3339), "").is(200) // as the page that offers the certificate does
		d := n.deviceAt(func() time.Time { return date })
		d.date = date
		dated := d.logIn("ladder")
		must(d.verify(idToken(dated), app, date))
		expect(t, presents(n.handset("ladder"), dated.AccessToken), "200")
	}
	// The certificate is now for 30 years ahead of our client's clock.
	n.talk("medic", "fire", "--ca", writeFile(t, "keyup.crt", string(n.authority()))).Says("fire: ready")
	n.Close()
	n = start(t, "", func(s *node.Settings) { s.Data = n.data })
	expect(t, presents(n.handset("engine"), tokens.AccessToken), "200")
	must(n.device().refresh(tokens))
}
