package keys

import (
	"net/http"
	"strings"
	"time"

	"keyup/firmware/mcptt"
)

// ServeKMS answers /init and /keyprov for a user who has been admitted over TLS. Whatever
// time a path names, there is one key set.
func (s *Service) ServeKMS(w http.ResponseWriter, r *http.Request, user string, now time.Time) {
	verb, rest, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, mcptt.KMSPath+"/"), "/")
	named, _, _ := strings.Cut(rest, "/")
	switch {
	case verb != "init" && verb != "keyprov":
		http.Error(w, "the key server has init and keyprov", http.StatusNotFound)
		return
	case verb == "keyprov" && named != "" && mcptt.Canonical(named) != user:
		http.Error(w, "a user can have only their own keys", http.StatusForbidden)
		return
	}
	response := mcptt.KMSResponse{User: user, URL: "https://" + r.Host + r.URL.EscapedPath(), Time: now}
	s.Work(func() {
		server := s.currentRealm()
		if response.Certificate = &server.Certificate; verb == "keyprov" && r.Context().Err() == nil {
			response.Keys = new(server.Issue(user))
		}
	})
	w.Header().Set("Content-Type", "application/xml")
	w.Header().Set("Cache-Control", "no-store")
	_, _ = w.Write(response.Marshal())
}
