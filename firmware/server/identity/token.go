package identity

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"keyup/firmware/access"
	"keyup/firmware/mcptt"
)

const (
	// lifeHours is a shift. The node counts them as it does a pass's: in hours of running.
	lifeHours = 12
	maxToken  = 4096
	password  = "3gpp:acr:password"
)

// never is the expiry for a device that has not said what the date is.
var never = time.Date(2098, 1, 1, 0, 0, 0, 0, time.UTC)

type signing struct {
	making sync.Mutex
	made   atomic.Pointer[jose.JSONWebKey]
}

func (s *signing) use(private *rsa.PrivateKey) {
	s.made.Store(&jose.JSONWebKey{Key: private, KeyID: fmt.Sprintf("%.8x", sha256.Sum256(private.N.Bytes())), Algorithm: "RS256", Use: "sig"})
}

func (s *Server) load() {
	if private, err := x509.ParsePKCS1PrivateKey(s.config.Stored); err == nil {
		s.use(private)
	}
}

// key is made for the first who needs it, which can take a board some seconds.
func (s *Server) key() *jose.JSONWebKey {
	s.making.Lock()
	defer s.making.Unlock()
	if s.made.Load() == nil {
		private, _ := rsa.GenerateKey(rand.Reader, 2048) // fails only for a size too small
		s.config.Save(x509.MarshalPKCS1PrivateKey(private))
		s.use(private)
	}
	return s.made.Load()
}

type claims struct {
	jwt.Claims
	User string `json:"mcptt_id"`

	Nonce string `json:"nonce,omitempty"`
	ACR   string `json:"acr,omitempty"`

	App   string `json:"client_id,omitempty"`
	Scope string `json:"scope,omitempty"`
	Pass  string `json:"sid,omitempty"`
	Hours int    `json:"hours,omitempty"` // the pass's age at the time
}

// newClaims dates them by the device's own clock, which is the one that will judge them.
func newClaims(issuer, user, audience string, date time.Time) claims {
	expiry := date.Add(lifeHours * time.Hour)
	if date.IsZero() {
		date, expiry = time.Now(), never
	}
	return claims{User: user, Claims: jwt.Claims{
		Issuer: issuer, Subject: user, Audience: jwt.Audience{audience}, IssuedAt: jwt.NewNumericDate(date), Expiry: jwt.NewNumericDate(expiry), ID: rand.Text(),
	}}
}

func (s *Server) sign(c claims) (string, error) {
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: s.key()}, new(jose.SignerOptions).WithType("JWT"))
	if err != nil {
		return "", err
	}
	return jwt.Signed(signer).Claims(c).Serialize()
}

// Check takes an access token that has one of the scopes. It is quick enough for a loop.
func (s *Server) Check(token string, wanted ...Scope) (access.Device, error) {
	var c claims
	key := s.made.Load()
	parsed, err := jwt.ParseSigned(token[:min(len(token), maxToken)], []jose.SignatureAlgorithm{jose.RS256})
	if err != nil || key == nil || parsed.Claims(key.Public(), &c) != nil {
		return access.Device{}, errors.New("the token is not this node's")
	}
	device, standing := s.config.Gate.Device(c.Pass)
	switch {
	case !c.Audience.Contains(mcptt.PSI(s.config.Library.Current().Domain)):
		err = errors.New("the token is not meant for this service")
	case !standing || !s.registered(device.App):
		err = errors.New("the token is revoked")
	case device.Hours-c.Hours > lifeHours:
		err = errors.New("the token has expired")
	case !slices.ContainsFunc(strings.Fields(c.Scope), func(name string) bool { return slices.Contains(wanted, scopes[name]) }):
		err = errors.New("the token lacks the scope " + string(wanted[0]))
	default:
		return device, nil
	}
	return access.Device{}, err
}

// Standing reports whether a device that Check has returned is still let in.
func (s *Server) Standing(pass string) bool {
	device, standing := s.config.Gate.Device(pass)
	return standing && s.registered(device.App)
}

// Authorise is Check for service authorisation.
func (s *Server) Authorise(token string) (user, pass string, err error) {
	device, err := s.Check(token, Talk)
	return device.User, device.Pass, err
}
