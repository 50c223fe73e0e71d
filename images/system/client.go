package system

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"keyup/images/disk"
)

// Status is the system's part of /healthz, which docs/openapi.yaml describes.
type Status struct {
	Board      string       `json:"board"`
	Version    string       `json:"version"`
	Slot       disk.Slot    `json:"slot"`
	Update     string       `json:"update,omitempty"`
	Time       time.Time    `json:"time"`
	TimeSource string       `json:"time_source"`
	Address    netip.Prefix `json:"address,omitzero"`
	Restarts   int          `json:"restarts"`
	Faults     []string     `json:"faults,omitempty"`
}

// A Client is the node's way to init. As a handler it passes requests on.
type Client struct {
	http.Handler
	client http.Client
}

// NewClient connects at each request.
func NewClient() *Client {
	transport := &http.Transport{DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", socketPath)
	}}
	proxy := &httputil.ReverseProxy{Transport: transport, Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(&url.URL{Scheme: "http", Host: "init"}) }}
	return &Client{proxy, http.Client{Transport: transport}}
}

// Heartbeat says that the node makes progress, and which of its parts work. An
// update is confirmed only when all that worked before it does so again.
func (c *Client) Heartbeat(working []string) (s Status, err error) {
	answer, err := c.ask(http.MethodPost, "/heartbeat?"+url.Values{"working": working}.Encode(), nil)
	if err == nil {
		err = json.Unmarshal(answer, &s)
	}
	return s, err
}

// WriteCard is the Write of the node's card.Card.
func (c *Client) WriteCard(name string, content []byte) error {
	_, err := c.ask(http.MethodPut, "/card/"+name, content)
	return err
}

func (c *Client) ask(method, path string, body []byte) ([]byte, error) {
	request, err := http.NewRequest(method, "http://init"+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := c.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = errors.New(strings.TrimSpace(string(answer)))
	}
	return answer, err
}
