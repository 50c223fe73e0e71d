// Package auth checks digest credentials (RFC 7616), for SIP and HTTP alike.
// The algorithm is MD5, the one that every SIP stack has.
package auth

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/icholy/digest"
)

const nonceLife = 5 * time.Minute

// Why credentials are not accepted. The first two call for a challenge.
var (
	ErrAbsent    = errors.New("no credentials")
	ErrStale     = errors.New("the nonce is old, or was used before")
	ErrWrong     = errors.New("unknown user or wrong secret")
	ErrThrottled = fmt.Errorf("too many wrong secrets; wait %v", GuessTime)
)

// A Digest may be used from any goroutine.
//
// A nonce is signed and names the peer that it was given to, so a challenge
// leaves no state. It is dated by the time since start: the date may be wrong.
type Digest struct {
	key      string
	start    time.Time
	throttle Throttle

	mu         sync.Mutex
	used, aged map[string]bool // responses accepted in this period and the last
	turned     time.Time
}

// NewDigest returns a Digest with a key of its own.
func NewDigest() *Digest { return &Digest{key: rand.Text(), start: time.Now()} }

// Challenge is the value of WWW-Authenticate for credentials that failed by cause.
func (d *Digest) Challenge(domain, peer string, cause error) string {
	challenge := digest.Challenge{
		Realm: domain, Nonce: d.nonce(time.Since(d.start), peer), Algorithm: "MD5", QOP: []string{"auth"}, Stale: errors.Is(cause, ErrStale),
	}
	return challenge.String()
}

func (d *Digest) nonce(issued time.Duration, peer string) string {
	mac := hmac.New(sha256.New, []byte(d.key))
	fmt.Fprint(mac, int64(issued), " ", peer)
	return fmt.Sprintf("%x.%.12x", int64(issued), mac.Sum(nil))
}

// A Login looks a user name up. The hash is empty if there is no such user.
type Login func(name string) (user, hash string)

// Peer is the address that a request has come from.
func Peer(r *http.Request) netip.Addr {
	from, _ := netip.ParseAddrPort(r.RemoteAddr)
	return from.Addr().Unmap()
}

// Private reports that nobody on the network can read a request.
func Private(r *http.Request) bool { return r.TLS != nil || Peer(r).IsLoopback() }

// Admit authenticates an HTTP request, or else adds the challenge for its 401.
func (d *Digest) Admit(w http.ResponseWriter, r *http.Request, realm string, login Login) (user string, admitted bool) {
	peer := Peer(r)
	user, uri, err := d.Verify(realm, login, r.Header.Get("Authorization"), r.Method, peer, peer.String())
	if err != nil || uri != r.RequestURI {
		w.Header().Set("WWW-Authenticate", d.Challenge(realm, peer.String(), err))
		return "", false
	}
	return user, true
}

// Verify returns the user whom an Authorization value proves, and the URI that
// it was computed for. The nonce comes first: it shows that the peer's address is
// not forged, and so nobody can use up another's guesses.
func (d *Digest) Verify(realm string, login Login, authorization, method string, from netip.Addr, peer string) (user, uri string, err error) {
	given, err := digest.ParseCredentials(authorization)
	if err != nil || given.Response == "" || given.Realm != realm {
		return "", "", ErrAbsent
	}
	stamp, _, _ := strings.Cut(given.Nonce, ".")
	issued, _ := strconv.ParseInt(stamp, 16, 64)
	if !hmac.Equal([]byte(given.Nonce), []byte(d.nonce(time.Duration(issued), peer))) || time.Since(d.start)-time.Duration(issued) > nonceLife {
		return "", "", ErrStale
	}
	user, hash := login(given.Username)
	if hash == "" {
		user = ""
	}
	challenge := &digest.Challenge{Realm: given.Realm, Nonce: given.Nonce}
	if given.QOP != "" {
		challenge.QOP = []string{"auth"}
	}
	want, err := digest.Digest(challenge, digest.Options{Method: method, URI: given.URI, Count: given.Nc, Cnonce: given.Cnonce, A1: hash})
	right := err == nil && hmac.Equal([]byte(want.Response), []byte(strings.ToLower(given.Response))) && hash != ""
	if err := d.throttle.Try(from, user, right); err != nil {
		return "", "", err
	}
	if !d.firstUse(want.Response) {
		return "", "", ErrStale
	}
	return user, given.URI, nil
}

// firstUse keeps an overheard request from being played again.
func (d *Digest) firstUse(response string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if time.Since(d.turned) > nonceLife {
		d.used, d.aged, d.turned = map[string]bool{}, d.used, time.Now()
	}
	first := !d.used[response] && !d.aged[response]
	d.used[response] = true
	return first
}
