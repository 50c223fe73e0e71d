// Package admin is what an administrator can do over HTTP: the routes under /admin
// of docs/openapi.yaml. They work before the node has a plan, and so any user.
package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/https"
	"keyup/firmware/plan"
	"keyup/firmware/server/auth"
)

const (
	// Root is the start of every path.
	Root = "/admin/"
	// User is the administrator's name.
	User = "admin"

	realm = "keyup"
	// requestTime has room for an update over a poor link.
	requestTime = 10 * time.Minute
)

// Config is what the routes need from their node.
type Config struct {
	Secret    string // empty admits nobody
	Library   *document.Library
	Authority *https.Authority
	// LoggedIn reports a request of the administrator's from the console, which needs no digest.
	LoggedIn func(*http.Request) bool
	// Note is for the incident log.
	Note func(text string)
	// SelfTest is nil without a panel.
	SelfTest func(ctx context.Context, say func(line string)) error
	// System has the routes that only the image's init can serve; nil elsewhere.
	System http.Handler
	Log    *slog.Logger
}

type server struct {
	Config
	digest *auth.Digest
	routes *http.ServeMux
	busy   sync.Mutex // one plan or backup at a time: they take memory
}

// New returns the handler for Root.
func New(c Config) http.Handler {
	s := &server{Config: c, digest: auth.NewDigest(), routes: http.NewServeMux()}
	s.routes.HandleFunc("GET /admin/plan", s.oneAtATime(s.getPlan))
	s.routes.HandleFunc("PUT /admin/plan", s.oneAtATime(s.putPlan))
	s.routes.HandleFunc("GET /admin/backup", s.oneAtATime(s.getBackup))
	s.routes.HandleFunc("PUT /admin/backup", s.oneAtATime(s.putBackup))
	s.routes.HandleFunc("PUT /admin/certificate", s.oneAtATime(s.putCertificate))
	s.routes.HandleFunc("DELETE /admin/certificate", s.oneAtATime(s.deleteCertificate))
	s.routes.HandleFunc("POST /admin/renew-authority", s.oneAtATime(s.renewAuthority))
	s.routes.HandleFunc("POST /admin/self-test", s.selfTest)
	for _, route := range []string{"PUT /admin/update", "PUT /admin/time", "POST /admin/restart", "POST /admin/factory-reset", "GET /admin/log"} {
		s.routes.HandleFunc(route, s.passOn)
	}
	// A browser that was given the secret would else lend it to any page.
	return http.NewCrossOriginProtection().Handler(s)
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	admitted := s.LoggedIn(r)
	if !admitted {
		_, admitted = s.digest.Admit(w, r, realm, s.login)
	}
	if !admitted {
		http.Error(w, "give the user admin, and the secret in admin-secret.txt, by digest authentication", http.StatusUnauthorized)
		return
	}
	control, deadline := http.NewResponseController(w), time.Now().Add(requestTime)
	_, _ = control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline)
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	if r.Method == http.MethodGet && r.URL.Path != "/admin/backup" { // which holds the secrets' hashes
		s.routes.ServeHTTP(w, r)
		return
	}
	s.Log.Info("an administrator asks", "for", r.Method+" "+r.URL.Path, "from", r.RemoteAddr)
	answer := &noted{ResponseWriter: w, status: http.StatusOK}
	s.routes.ServeHTTP(answer, r)
	s.Note(fmt.Sprintf("%s %.100s from %v: %s", r.Method, r.URL.Path, auth.Peer(r), http.StatusText(answer.status)))
}

// noted is a response that remembers its status.
type noted struct {
	http.ResponseWriter
	status int
}

func (n *noted) WriteHeader(status int) {
	n.status = status
	n.ResponseWriter.WriteHeader(status)
}

func (n *noted) Unwrap() http.ResponseWriter { return n.ResponseWriter }

func (s *server) login(name string) (who, hash string) {
	if name != User || s.Secret == "" {
		return "", ""
	}
	return User, document.HashSecret(User, realm, s.Secret)
}

func (s *server) passOn(w http.ResponseWriter, r *http.Request) {
	if s.System == nil {
		http.Error(w, "only a node that runs from Keyup's image can do this", http.StatusNotImplemented)
		return
	}
	w.Header().Del("Content-Type")
	s.System.ServeHTTP(w, r)
}

// A failure is an error with its status.
type failure struct {
	status int
	error
}

var errNoPlan = failure{http.StatusNotFound, errors.New("the node has no plan yet")}

// oneAtATime takes an error without a status for one of the disk's.
func (s *server) oneAtATime(handle func(http.ResponseWriter, *http.Request) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		s.busy.Lock()
		defer s.busy.Unlock()
		if err := handle(w, r); err != nil {
			f := failure{http.StatusInsufficientStorage, err}
			errors.As(err, &f)
			http.Error(w, f.Error(), f.status)
		}
	}
}

func refuse(err error) error {
	if err == nil {
		return nil
	}
	return failure{http.StatusUnprocessableEntity, err}
}

func readAll(r io.Reader, limit int) ([]byte, error) {
	content, err := io.ReadAll(io.LimitReader(r, int64(limit)+1))
	if len(content) > limit {
		return nil, failure{http.StatusRequestEntityTooLarge, fmt.Errorf("the file is larger than %g MB", float64(limit)/(1<<20))}
	}
	return content, refuse(err)
}

func (s *server) getPlan(w http.ResponseWriter, _ *http.Request) error {
	set := s.Library.Current()
	if set.Domain == "" {
		return errNoPlan
	}
	_, _ = w.Write(plan.Of(set).Export())
	return nil
}

func (s *server) putPlan(w http.ResponseWriter, r *http.Request) error {
	content, err := readAll(r.Body, plan.MaxFileSize)
	if err != nil {
		return err
	}
	p, err := plan.Parse("plan", content)
	if err != nil {
		return refuse(err)
	}
	var secrets []plan.Secret
	err = s.Library.Edit(User, func(set *document.Set) (err error) {
		secrets, err = p.Apply(set)
		return refuse(err)
	})
	if err == nil {
		fmt.Fprint(w, "The plan is in force: ", p.Summary(), ".\n", plan.DescribeSecrets(secrets))
	}
	return err
}

// selfTest sends each line as it comes. The last says PASSED or FAILED.
func (s *server) selfTest(w http.ResponseWriter, r *http.Request) {
	if s.SelfTest == nil {
		http.Error(w, "the node has no board", http.StatusNotImplemented)
		return
	}
	verdict := "PASSED, if you saw each lamp and heard the tone and your voice."
	if err := s.SelfTest(r.Context(), func(line string) {
		fmt.Fprintln(w, line)
		_ = http.NewResponseController(w).Flush()
	}); err != nil {
		verdict = "FAILED: " + err.Error()
	}
	fmt.Fprintln(w, verdict)
}
