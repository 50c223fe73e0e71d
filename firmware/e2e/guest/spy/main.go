// Spy is an init for tests. It leaves a copy of itself running, which lets a test
// look into the system and disturb it, and then becomes Keyup's init. The image has
// no such door.
package main

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

func main() {
	if os.Getpid() == 1 {
		if err := exec.Command("/init").Start(); err != nil {
			panic(err)
		}
		panic(unix.Exec("/keyup", []string{"/init"}, nil))
	}
	http.HandleFunc("/read", func(w http.ResponseWriter, r *http.Request) {
		paths, _ := filepath.Glob(strings.ReplaceAll(r.FormValue("files"), "PID", strconv.Itoa(find(r))))
		for _, path := range paths {
			content, _ := os.ReadFile(path)
			_, _ = w.Write(content)
		}
	})
	http.HandleFunc("/signal", func(w http.ResponseWriter, r *http.Request) {
		if pid := find(r); pid > 0 {
			fmt.Fprint(w, pid, unix.Kill(pid, unix.SignalNum(r.FormValue("signal"))))
		}
	})
	http.HandleFunc("/date", func(w http.ResponseWriter, r *http.Request) {
		year, _ := strconv.Atoi(r.FormValue("year"))
		fmt.Fprint(w, unix.Settimeofday(new(unix.NsecToTimeval(time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC).UnixNano()))))
	})
	panic(http.ListenAndServe(":7", nil))
}

// find returns the ID of the process that a request names, or 0.
func find(r *http.Request) (pid int) {
	paths, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, path := range paths {
		if line, _ := os.ReadFile(path); strings.HasPrefix(string(line), r.FormValue("process")+"\x00") {
			pid, _ = strconv.Atoi(filepath.Base(filepath.Dir(path)))
		}
	}
	return pid
}
