// Package console serves the pages, and the JSON API under them that
// docs/openapi.yaml describes. Nothing in a call ever waits for it.
package console

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"sync"

	"keyup/firmware/access"
	"keyup/firmware/document"
	"keyup/firmware/gateway/browser"
	"keyup/firmware/https"
	"keyup/firmware/incident"
	"keyup/firmware/monitor"
	"keyup/firmware/server/alias"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/link"
	"keyup/firmware/server/location"
	"keyup/firmware/server/participating"
	"keyup/firmware/server/regroup"
)

// maxBody is for JSON. A group of 10,000 members fits.
const maxBody = 4 << 20

// Config is what the console needs from its node.
type Config struct {
	Library   *document.Library
	Calls     *controlling.Function
	Monitor   *monitor.Monitor
	Incidents *incident.Log
	Gate      *access.Gate
	Authority *https.Authority
	Browsers  *browser.Server
	Links     *link.Links
	Regroups  *regroup.Service
	Aliases   *alias.Registry
	Places    *location.Tracker
	Clients   *participating.Function
	// Health may take seconds, when the node is in trouble.
	Health  func() any
	Metrics func(io.Writer)
	// Outside is the node's address for a phone, if the console is on its own machine.
	Outside func() netip.Addr
}

// A Console is the handler for all paths that no other part of the node has.
type Console struct {
	Config
	http.Handler
	board   boardCache
	streams chan struct{} // a token for each that is open
	editing sync.Mutex    // one edit or import at a time: they take memory
}

// anyone is for a route that needs no log-in, and anyVisitor for one that needs no more.
const anyone, anyVisitor access.Ability = "anyone", "any visitor"

// An exchange is one request. Its visitor has the ability that the route needs.
type exchange struct {
	http.ResponseWriter
	*http.Request
	access.Visitor
}

// A Route is a pattern of net/http's, and who may use it.
type Route struct {
	Pattern string
	Needs   access.Ability
	handle  func(*Console, exchange) error
}

// Routes are those of the API.
func Routes() []Route {
	return []Route{
		{"POST /api/login", anyone, (*Console).logIn},
		{"GET /api/authority", anyone, (*Console).getAuthority},
		{"GET /keyup.crt", anyone, (*Console).getRoot},
		{"POST /api/logout", anyVisitor, (*Console).logOut},
		{"GET /api/me", anyVisitor, (*Console).getMe},
		{"GET /api/station", access.Talk, (*Console).station},
		{"GET /api/board", access.Watch, (*Console).getBoard},
		{"GET /api/events", access.Watch, (*Console).streamBoard},
		{"POST /api/alarms/{number}/acknowledge", access.Watch, (*Console).acknowledge},
		{"POST /api/alarms/{number}/cancel", access.Cancel, (*Console).cancel},
		{"POST /api/groups/{id}/cut-off", access.CutOff, (*Console).cutOff},
		{"GET /api/crew", access.Watch, (*Console).getCrew},
		{"POST /api/crew/{id}/locate", access.Watch, (*Console).locate},
		{"PUT /api/aliases/{id}/holders", access.Assign, (*Console).handOver},
		{"GET /api/log", access.Watch, (*Console).getLog},
		{"GET /api/log.csv", access.Watch, (*Console).getICS309},
		{"GET /api/log/{number}/sound", access.Watch, (*Console).getSound},
		{"GET /metrics", access.Watch, (*Console).getMetrics},
		{"GET /api/plan", access.Edit, (*Console).getPlan},
		{"PUT /api/users/{id}", access.Edit, (*Console).putUser},
		{"DELETE /api/users/{id}", access.Edit, (*Console).deleteUser},
		{"PUT /api/groups/{id}", access.Edit, (*Console).putGroup},
		{"DELETE /api/groups/{id}", access.Edit, (*Console).deleteGroup},
		{"POST /api/import", access.Edit, (*Console).importFiles},
		{"GET /api/links", access.Watch, (*Console).getLinks},
		{"POST /api/links/search", access.Edit, (*Console).search},
		{"PUT /api/peers/{id}", access.Edit, (*Console).putPeer},
		{"DELETE /api/peers/{id}", access.Edit, (*Console).deletePeer},
		{"POST /api/patches", access.Regroup, (*Console).patch},
		{"DELETE /api/patches/{id}", access.Regroup, (*Console).dissolve},
		{"GET /api/passes", access.Edit, (*Console).getPasses},
		{"POST /api/passes", access.Edit, (*Console).invite},
		{"DELETE /api/passes/{id}", access.Edit, (*Console).revoke},
	}
}

// New returns a console.
func New(config Config) *Console {
	c, mux := &Console{Config: config, streams: make(chan struct{}, maxStreams)}, http.NewServeMux()
	for _, route := range Routes() {
		mux.HandleFunc(route.Pattern, func(w http.ResponseWriter, r *http.Request) {
			x, err := exchange{ResponseWriter: w, Request: r}, error(nil)
			if route.Needs != anyone {
				x.Visitor, err = c.admit(r, route.Needs)
			}
			if err == nil {
				err = route.handle(c, x)
			}
			x.fail(err)
		})
	}
	c.servePages(mux)
	guarded := http.NewCrossOriginProtection().Handler(mux)
	c.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", policy(r))
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
		w.Header().Set("Cache-Control", "no-store")
		guarded.ServeHTTP(w, r)
	})
	return c
}

// A problem is an error with its status. Any other error is one of the disk's.
type problem struct {
	status int
	error
}

func refuse(status int, format string, args ...any) error {
	return problem{status, fmt.Errorf(format, args...)}
}

func (x exchange) fail(err error) {
	if err == nil {
		return
	}
	p := problem{http.StatusInsufficientStorage, err}
	if tooLarge := (*http.MaxBytesError)(nil); errors.As(err, &tooLarge) {
		p = problem{http.StatusRequestEntityTooLarge, fmt.Errorf("the request is larger than %d KB", tooLarge.Limit>>10)}
	} else {
		errors.As(err, &p)
	}
	x.set("Content-Type", "application/json")
	x.WriteHeader(p.status)
	_ = x.reply(map[string]string{"error": p.Error()})
}

func (p problem) Unwrap() error { return p.error }

func (x exchange) set(header, value string) { x.ResponseWriter.Header().Set(header, value) }

// reply and send return nil, to end a handler with: one who has gone can be told nothing.
func (x exchange) reply(v any) error {
	text, _ := json.Marshal(v) // of text and finite numbers alone
	return x.send("application/json", text)
}

func (x exchange) send(contentType string, body []byte) error {
	x.set("Content-Type", contentType)
	_, _ = x.ResponseWriter.Write(body)
	return nil
}

func (x exchange) done() error {
	x.WriteHeader(http.StatusNoContent)
	return nil
}

func (x exchange) body(limit int64) ([]byte, error) {
	text, err := io.ReadAll(http.MaxBytesReader(x.ResponseWriter, x.Body, limit))
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "the request cannot be read: %w", err)
	}
	return text, nil
}

// read is for the few short values of a command.
func (x exchange) read(v any) error {
	decoder := json.NewDecoder(http.MaxBytesReader(x.ResponseWriter, x.Body, 4<<10))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(v); err != nil {
		return refuse(http.StatusBadRequest, "the body is not the JSON that this route takes: %w", err)
	}
	return nil
}

func (c *Console) getMetrics(x exchange) error {
	x.set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	c.Metrics(x.ResponseWriter)
	return nil
}
