package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/netip"

	"github.com/icholy/digest"

	"keyup/firmware/mcptt"
	"keyup/firmware/xmltree"
)

// A Login is how to log on to a server.
type Login struct {
	Node netip.AddrPort
	User string // a name in the server's domain, or a URI
	// Hash returns HA1 for a digest user name, once the server has named its domain.
	Hash func(name, domain string) string
	// Token, an access token, takes the place of Hash. User must then be a URI.
	Token string
	UDP   bool // else TCP, and UDP only if the server refuses that
	// TLS, if set, is insisted on. Without it, TLS is used where the server asks for it, and
	// the server is taken at its word.
	TLS *tls.Config
	// Work, if set, is how a slow sum waits its turn.
	Work func(func())
}

func (l Login) secure() *tls.Config { return cmp.Or(l.TLS, &tls.Config{InsecureSkipVerify: true}) }

// Fetch asks the server of a domain for a document or for keys. It follows no redirect.
func (l Login) Fetch(ctx context.Context, method, address, domain string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, address, nil)
	if err != nil {
		return nil, err
	}
	web := &http.Transport{TLSClientConfig: l.secure()}
	defer web.CloseIdleConnections()
	var authenticated http.RoundTripper = &digest.Transport{Transport: web, Digest: func(_ *http.Request, c *digest.Challenge, o digest.Options) (*digest.Credentials, error) {
		o.Username = mcptt.Name(mcptt.ID(l.User, domain), domain)
		o.A1 = l.Hash(o.Username, domain)
		return digest.Digest(c, o)
	}}
	if l.Token != "" {
		request.Header.Set("Authorization", "Bearer "+l.Token)
		authenticated = web
	}
	response, err := authenticated.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("HTTP %d", response.StatusCode)
	}
	return io.ReadAll(io.LimitReader(response.Body, xmltree.MaxSize+1))
}
