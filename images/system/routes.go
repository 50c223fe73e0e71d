package system

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"keyup/images/card"
	"keyup/images/update"
)

const (
	socketPath = "/run/init.sock"
	// maxCardFile has room for the secrets of the largest plan.
	maxCardFile = 8 << 20
)

// serveNode answers the node alone. What is under /admin, the node passes on from
// an administrator whom it has authenticated; docs/openapi.yaml describes that.
func (s *system) serveNode() error {
	listener, err := net.Listen("unix", socketPath)
	if err != nil {
		return err
	}
	routes := http.NewServeMux()
	routes.HandleFunc("POST /heartbeat", s.postHeartbeat)
	routes.HandleFunc("PUT /card/{name}", s.putCard)
	routes.HandleFunc("PUT /admin/update", s.putUpdate)
	routes.HandleFunc("PUT /admin/time", s.putTime)
	routes.HandleFunc("POST /admin/restart", s.postRestart)
	routes.HandleFunc("POST /admin/factory-reset", s.postReset)
	routes.HandleFunc("GET /admin/log", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_, _ = s.journal.WriteTo(w)
	})
	go func() { panic(http.Serve(listener, routes)) }()
	return errors.Join(os.Chmod(socketPath, 0o600), os.Chown(socketPath, nodeUser, nodeUser))
}

func (s *system) postHeartbeat(w http.ResponseWriter, r *http.Request) {
	_ = json.NewEncoder(w).Encode(s.heartbeat(r.URL.Query()["working"]))
}

func (s *system) putCard(w http.ResponseWriter, r *http.Request) {
	content, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxCardFile))
	if !card.Generated(r.PathValue("name")) {
		err = errors.New("the node may not write that file")
	}
	if err == nil {
		err = s.writeCard(r.PathValue("name"), content)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
	}
}

// putUpdate leaves the restart to the administrator, or to the ignition key: it
// would cut calls off.
func (s *system) putUpdate(w http.ResponseWriter, r *http.Request) {
	if !s.updating.TryLock() {
		http.Error(w, "another update is being written", http.StatusConflict)
		return
	}
	defer s.updating.Unlock()
	var needs []string
	s.locked(func() { needs = s.working })
	m, err := update.Target{Disk: s.disk, Running: s.status.Slot, Board: s.status.Board, Keys: s.settings.UpdateKeys}.Install(r.Body, needs)
	if boot := s.disk.Boot(); boot.Confirmed == s.status.Slot && (err == nil || boot.Trial == "") {
		s.locked(func() { s.status.Update = map[bool]string{true: staged}[err == nil] })
	}
	if err == nil {
		s.log.Info("an update is staged", "version", m.Version)
		fmt.Fprintf(w, "Version %s is on the card. The next start tries it.\n", m.Version)
		return
	}
	s.log.Warn("an update has failed", "cause", err)
	_, _ = io.Copy(io.Discard, r.Body) // or the sender would not get to read why
	if errors.As(err, new(update.Refusal)) {
		http.Error(w, err.Error(), http.StatusUnprocessableEntity)
	} else {
		http.Error(w, "the update cannot be written: "+err.Error(), http.StatusInsufficientStorage)
	}
}

func (s *system) putTime(w http.ResponseWriter, r *http.Request) {
	text, _ := io.ReadAll(io.LimitReader(r.Body, 100))
	t, err := time.Parse(time.RFC3339, strings.TrimSpace(string(text)))
	if err != nil || t.Year() < 2020 || t.Year() >= 2200 {
		http.Error(w, "give a time from 2020 to 2199 with its zone, such as 2027-03-01T14:30:00+01:00", http.StatusUnprocessableEntity)
	} else if err := s.setClock(time.Until(t), administrator); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
	} else {
		fmt.Fprintln(w, "The clock is set.")
	}
}

func (s *system) postRestart(w http.ResponseWriter, _ *http.Request) {
	w.WriteHeader(http.StatusAccepted)
	fmt.Fprintln(w, "The node restarts.")
	time.AfterFunc(500*time.Millisecond, func() { s.askRestart("an administrator has asked for it") }) // once the answer is out
}

func (s *system) postReset(w http.ResponseWriter, r *http.Request) {
	if err := s.writeCard(resetStem, []byte("The next start erases all that the node has stored.\r\n")); err != nil {
		http.Error(w, err.Error(), http.StatusInsufficientStorage)
		return
	}
	s.postRestart(w, r)
}
