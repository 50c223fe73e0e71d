package identity

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"keyup/firmware/access"
	"keyup/firmware/document"
	"keyup/firmware/plan"
	"keyup/storage"
)

// The pair is RFC 7636's, from appendix B.
const request = "client_id=app&redirect_uri=app:/done&response_type=code&code_challenge_method=S256&" +
	"code_challenge=E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM&code_verifier=dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"

func TestCodesAndTokensExpireByTheTimeThatTheNodeHasRun(t *testing.T) {
	store, err := storage.Open(t.TempDir(), slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	library, _ := document.OpenLibrary(store)
	p, _ := plan.Parse("plan", []byte("domain: a.example\nusers: [{id: medic, secret: right}]\nlogin: {apps: [{id: app, redirects: ['app:/done']}]}"))
	if err := library.Edit("", func(set *document.Set) error { _, err := p.Apply(set); return err }); err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) {
		gate := access.Open(access.Config{Library: library, Save: func([]byte) {}})
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go gate.Run(ctx)
		s := New(Config{Library: library, Gate: gate, Save: func([]byte) {}, Dated: func(netip.Addr, time.Time) {}, LoggedIn: func(string, string) {}})
		post := func(path, form string) (answer tokens, code string) {
			r, w := httptest.NewRequest("POST", "https://node"+path, strings.NewReader(request+"&"+form)), httptest.NewRecorder()
			r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
			s.ServeHTTP(w, r)
			_ = json.Unmarshal(w.Body.Bytes(), &answer)
			back, _ := url.Parse(w.Header().Get("Location"))
			return answer, back.Query().Get("code")
		}
		logIn := func(delay time.Duration) tokens {
			_, code := post(AuthorisePath, "username=medic&password=right")
			time.Sleep(delay)
			answer, _ := post(TokenPath, "grant_type=authorization_code&code="+code)
			return answer
		}
		if late := logIn(codeLife + time.Second); late.Access != "" {
			t.Error("an old code was taken")
		}
		first := logIn(codeLife - time.Second)
		time.Sleep(lifeHours * time.Hour)
		if user, _, err := s.Authorise(first.Access); user != "sip:medic@a.example" {
			t.Errorf("at the end of a shift: %v", err)
		}
		time.Sleep(time.Hour)
		if _, _, err := s.Authorise(first.Access); err == nil || !strings.Contains(err.Error(), "expired") {
			t.Errorf("an hour later: %v", err)
		}
		fresh, _ := post(TokenPath, "grant_type=refresh_token&refresh_token="+first.Refresh)
		if _, _, err := s.Authorise(fresh.Access); err != nil {
			t.Errorf("after a refresh: %v", err)
		}
		time.Sleep(26 * time.Hour)
		if idle, _ := post(TokenPath, "grant_type=refresh_token&refresh_token="+first.Refresh); idle.Access != "" {
			t.Error("a device that was not heard of for a day is let in")
		}
	})
}
