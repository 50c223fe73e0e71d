// Package identity is the identity management server (TS 24.482): OpenID Connect's
// authorisation code flow with PKCE. Each device that logs in has a pass, and its tokens are
// good for as long as that is. No date has a part in whether the node takes one.
package identity

import (
	"encoding/json"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"

	"keyup/firmware/access"
	"keyup/firmware/document"
	"keyup/firmware/server/auth"
)

// The paths.
const (
	Root          = "/identity/"
	AuthorisePath = Root + "authorize"
	TokenPath     = Root + "token"
	keysPath      = Root + "keys"
	DiscoveryPath = "/.well-known/openid-configuration"
)

// A Scope is what a token is good for.
type Scope string

// The scopes.
const (
	Talk          Scope = "3gpp:mc:ptt_service"
	Keys          Scope = "3gpp:mc:ptt_key_management_service"
	Configuration Scope = "3gpp:mc:ptt_config_management_service"
	Groups        Scope = "3gpp:mc:ptt_group_management_service"
)

// scopes has the names of Release 13 too.
var scopes = map[string]Scope{
	string(Talk): Talk, string(Keys): Keys, string(Configuration): Configuration, string(Groups): Groups,
	"3gpp:mcptt:ptt_server": Talk, "3gpp:mcptt:key_management_server": Keys,
	"3gpp:mcptt:config_management_server": Configuration, "3gpp:mcptt:group_management_server": Groups,
}

// Config is what the server needs from its node.
type Config struct {
	Library *document.Library
	Gate    *access.Gate
	Stored  []byte // what Save was given
	Save    func([]byte)
	// Dated is told what a device says the date is.
	Dated func(peer netip.Addr, now time.Time)
	// LoggedIn is for the incident log.
	LoggedIn func(user, text string)
}

// A Server may be used from any goroutine.
type Server struct {
	config Config
	digest *auth.Digest
	signing

	mu    sync.Mutex
	codes map[string]*code
}

// New makes no key.
func New(c Config) *Server {
	s := &Server{config: c, digest: auth.NewDigest(), codes: map[string]*code{}}
	s.load()
	return s
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	r.Body = http.MaxBytesReader(w, r.Body, maxForm)
	switch route := r.Method + " " + r.URL.Path; {
	case !auth.Private(r):
		http.Error(w, "log-in needs https://", http.StatusForbidden)
	case route == "GET "+DiscoveryPath:
		reply(w, http.StatusOK, discovery(issuer(r)))
	case route == "GET "+keysPath:
		reply(w, http.StatusOK, jose.JSONWebKeySet{Keys: []jose.JSONWebKey{s.key().Public()}})
	case route == "GET "+AuthorisePath, route == "POST "+AuthorisePath:
		s.authorise(w, r)
	case route == "POST "+TokenPath:
		s.grant(w, r)
	default:
		http.NotFound(w, r)
	}
}

// issuer is the node by whatever name it was asked for, since it has several.
func issuer(r *http.Request) string {
	return map[bool]string{false: "http://", true: "https://"}[r.TLS != nil] + r.Host
}

func reply(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body)
}

func discovery(issuer string) map[string]any {
	return map[string]any{
		"issuer": issuer, "authorization_endpoint": issuer + AuthorisePath, "token_endpoint": issuer + TokenPath, "jwks_uri": issuer + keysPath,
		"response_types_supported": []string{"code"}, "grant_types_supported": []string{"authorization_code", "refresh_token"},
		"subject_types_supported": []string{"public"}, "id_token_signing_alg_values_supported": []string{"RS256"},
		"code_challenge_methods_supported": []string{"S256"}, "token_endpoint_auth_methods_supported": []string{"none"},
		"scopes_supported": []Scope{"openid", Talk, Keys, Configuration, Groups}, "acr_values_supported": []string{password},
		"claims_supported": []string{"iss", "sub", "aud", "exp", "iat", "nonce", "acr", "mcptt_id"},
	}
}

// Admit authenticates a request for documents or keys, by a bearer token with one of the
// scopes, or by digest. If it cannot, it has answered.
func (s *Server) Admit(w http.ResponseWriter, r *http.Request, wanted ...Scope) (user string, admitted bool) {
	set := s.config.Library.Current()
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		if user, admitted = s.digest.Admit(w, r, set.Domain, set.Login); !admitted {
			w.Header().Add("WWW-Authenticate", "Bearer")
			http.Error(w, "give an access token, or your ID and secret by digest authentication", http.StatusUnauthorized)
		}
		return user, admitted
	}
	device, err := s.Check(strings.TrimSpace(token), wanted...)
	if err != nil {
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
		http.Error(w, err.Error(), http.StatusUnauthorized)
	}
	return device.User, err == nil
}
