package rig

import (
	"encoding/json"
	"net/http"
	"os/exec"
	"strconv"
	"strings"
	"time"

	"keyup/firmware/node"
)

// A Web is a node's HTTP port, as HOST:PORT.
type Web string

// Health is zero if the node does not answer.
func (w Web) Health() (h node.Health) {
	client := http.Client{Timeout: time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	if response, err := client.Get("http://" + string(w) + "/healthz"); err == nil {
		defer response.Body.Close()
		_ = json.NewDecoder(response.Body).Decode(&h)
	}
	return h
}

// Curl is a request under /admin, as the manual shows it.
func (w Web) Curl(secret, path string, flags ...string) *exec.Cmd {
	return exec.Command("curl", append(flags, "-sN", "--noproxy", "*", "-m", "170", "--digest", "-u", "admin:"+secret, "http://"+string(w)+"/admin/"+path)...)
}

// Admin runs Curl. The status is 0 if there is no answer.
func (w Web) Admin(secret, path string, flags ...string) (status int, body string) {
	said, err := w.Curl(secret, path, append(flags, "-w", "%{http_code}")...).Output()
	if err != nil {
		return 0, err.Error()
	}
	status, _ = strconv.Atoi(string(said[len(said)-3:]))
	return status, strings.TrimSpace(string(said[:len(said)-3]))
}
