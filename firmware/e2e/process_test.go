package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"sync"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"
)

var (
	binaryDir string
	binary    = sync.OnceValue(func() string {
		path := filepath.Join(binaryDir, "keyup")
		if said, err := exec.Command("go", "build", "-trimpath", "-o", path, "keyup/firmware/cmd/keyup").CombinedOutput(); err != nil {
			panic(fmt.Sprintf("%v: %s", err, said))
		}
		return path
	})
)

func TestMain(m *testing.M) {
	binaryDir = must(os.MkdirTemp("", "keyup"))
	goleak.VerifyTestMain(m, goleak.Cleanup(func(status int) {
		_ = os.RemoveAll(binaryDir)
		os.Exit(status)
	}))
}

// A process is a program that a test has started, and will end.
type process struct {
	t    *testing.T
	cmd  *exec.Cmd
	done chan struct{}

	mu  sync.Mutex
	out bytes.Buffer
}

func (p *process) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.out.Write(b)
}

func (p *process) output() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.out.String()
}

func launch(t *testing.T, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{t: t, cmd: cmd, done: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = p, p
	if cmd.Env == nil {
		cmd.Env = append(os.Environ(), "KEYUP_SECRET="+secret)
	}
	if err := cmd.Start(); errors.Is(err, exec.ErrNotFound) {
		t.Fatalf("%v; the Makefile's targets install it", err)
	} else if err != nil {
		t.Fatal(err)
	}
	go func() {
		defer close(p.done)
		_ = cmd.Wait()
	}()
	t.Cleanup(func() {
		if p.kill(); t.Failed() {
			t.Logf("%v said:\n%s", cmd.Args, p.output())
		}
	})
	return p
}

func keyup(t *testing.T, args ...string) *process {
	t.Helper()
	return launch(t, exec.Command(binary(), args...))
}

func (p *process) signal(s syscall.Signal) { _ = p.cmd.Process.Signal(s) }

func (p *process) kill() {
	p.signal(syscall.SIGKILL)
	<-p.done
}

// says waits for output that matches, and returns the groups of the match.
func (p *process) says(pattern string) []string {
	p.t.Helper()
	for deadline, ended := time.Now().Add(2*time.Minute), false; ; {
		if match := regexp.MustCompile(pattern).FindStringSubmatch(p.output()); match != nil {
			return match[1:]
		}
		if ended || time.Now().After(deadline) {
			p.t.Fatalf("%s never said %q", p.cmd.Args[0], pattern)
		}
		select {
		case <-p.done:
			ended = true
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func (p *process) exits(want int) string {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(time.Minute):
		p.t.Fatalf("%v does not end", p.cmd.Args)
	}
	if got := p.cmd.ProcessState.ExitCode(); got != want {
		p.t.Fatalf("%v ended with status %d, want %d", p.cmd.Args, got, want)
	}
	return p.output()
}

func (p *process) interrupt() string {
	p.t.Helper()
	p.signal(syscall.SIGINT)
	return p.exits(0)
}

func writeFile(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// A nodeProcess is `keyup run`.
type nodeProcess struct {
	*process
	site
	data string
}

func runNode(t *testing.T, data string, args ...string) *nodeProcess {
	t.Helper()
	return awaitNode(keyup(t, append([]string{"run", "--data", data, "--listen", "127.0.0.1", "--sip-port", "0", "--http-port", "0"}, args...)...), data)
}

func awaitNode(p *process, data string) *nodeProcess {
	p.t.Helper()
	addresses := p.says(`SIP on (\S+), HTTP on (\S+)\n`)
	return &nodeProcess{p, site{t: p.t, sip: netip.MustParseAddrPort(addresses[0]), http: netip.MustParseAddrPort(addresses[1])}, data}
}

func runPlan(t *testing.T, planText string) *nodeProcess {
	t.Helper()
	return runNode(t, t.TempDir(), "--plan", writeFile(t, "plan.yaml", planText))
}

// restart starts a node that has ended again, on its data and its ports.
func (n *nodeProcess) restart(args ...string) *nodeProcess {
	n.site.t.Helper()
	return runNode(n.site.t, n.data, append(args, "--sip-port", fmt.Sprint(n.sip.Port()), "--http-port", fmt.Sprint(n.http.Port()))...)
}

func (s site) talk(user, group string, args ...string) *process {
	s.t.Helper()
	if group != "" {
		args = append([]string{"--group", group}, args...)
	}
	return keyup(s.t, append([]string{"talk", "--node", s.sip.String(), "--user", user}, args...)...)
}
