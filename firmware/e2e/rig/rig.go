// Package rig runs programs and whole images for the tests and the benchmark, and
// watches them from outside. All that it starts is ended by a clean-up.
package rig

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"
)

// Patience allows for an emulator on a busy machine.
const Patience = 3 * time.Minute

const soonTime = 30 * time.Second

// How long a process may take to say something, and to end.
const sayTime, exitTime = 2 * time.Minute, time.Minute

// T is a test, or the benchmark.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
	Logf(format string, args ...any)
	Failed() bool
	Cleanup(func())
	TempDir() string
}

// A Process is a program that has been started.
type Process struct {
	Cmd  *exec.Cmd
	t    T
	done chan struct{}

	mu   sync.Mutex
	out  bytes.Buffer
	seen int // by Next
}

// Launch starts cmd, and collects all that it prints.
func Launch(t T, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{Cmd: cmd, t: t, done: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = p, p
	if err := cmd.Start(); errors.Is(err, exec.ErrNotFound) {
		t.Fatalf("%v; the Makefile's targets install it", err)
	} else if err != nil {
		t.Fatalf("%v", err)
	}
	go func() {
		defer close(p.done)
		_ = cmd.Wait()
	}()
	t.Cleanup(func() {
		if p.Kill(); t.Failed() && p.Output() != "" {
			t.Logf("%v said:\n%s", cmd.Args, p.Output())
		}
	})
	return p
}

// PeakMB is the most memory that a process has had resident. It must still be running.
func PeakMB(t T, pid int) float64 {
	t.Helper()
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kB float64
	if _, err := fmt.Sscan(rest, &kB); err != nil {
		t.Fatalf("process %d has not lasted", pid)
	}
	return kB / 1024
}

// Unpacked is a program of the Debian packages under root, which are not installed.
func Unpacked(root, program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(root, program), args...)
	libraries := slices.Concat(must(filepath.Glob(root+"/usr/lib/*-linux-gnu/"+filepath.Base(program))), must(filepath.Glob(root+"/usr/lib/*-linux-gnu")), must(filepath.Glob(root+"/lib/*-linux-gnu")))
	cmd.Env = []string{"LD_LIBRARY_PATH=" + strings.Join(libraries, ":")}
	return cmd
}

// Shell runs a script, which must succeed, with args as $1 and so on.
func Shell(t T, script string, args ...string) string {
	t.Helper()
	cmd := exec.Command("sh", append([]string{"-ec", "PATH=$PATH:/usr/sbin:/sbin\n" + script, "sh"}, args...)...)
	said, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", script, args, err, said)
	}
	return string(said)
}

func (p *Process) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.out.Write(b)
}

// Output is all so far.
func (p *Process) Output() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.out.String()
}

// Signal does nothing once the process has ended.
func (p *Process) Signal(s syscall.Signal) { _ = p.Cmd.Process.Signal(s) }

// Wait is for a process that has limits of its own.
func (p *Process) Wait() { <-p.done }

// Kill waits for the end.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	p.Wait()
}

// Says waits for output that matches, and returns the groups of the match.
func (p *Process) Says(pattern string) []string {
	p.t.Helper()
	return p.await(pattern, new(int))
}

// Next is Says for what comes after the last match of Next.
func (p *Process) Next(pattern string) []string {
	p.t.Helper()
	return p.await(pattern, &p.seen)
}

func (p *Process) await(pattern string, from *int) []string {
	p.t.Helper()
	wanted := regexp.MustCompile(pattern)
	for deadline, ended := time.Now().Add(sayTime), false; ; {
		text := p.Output()[*from:]
		if match := wanted.FindStringSubmatch(text); match != nil {
			*from += wanted.FindStringIndex(text)[1]
			return match[1:]
		}
		if ended || time.Now().After(deadline) {
			p.t.Fatalf("%s never said %q", p.Cmd.Args[0], pattern)
		}
		select {
		case <-p.done:
			ended = true
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// Exits waits for the end, which must have the status, and returns the output.
func (p *Process) Exits(want int) string {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(exitTime):
		p.t.Fatalf("%v does not end", p.Cmd.Args)
	}
	if got := p.Cmd.ProcessState.ExitCode(); got != want {
		p.t.Fatalf("%v ended with status %d, want %d", p.Cmd.Args, got, want)
	}
	return p.Output()
}

// Interrupt is Ctrl-C, which must end the process well.
func (p *Process) Interrupt() string {
	p.t.Helper()
	p.Signal(syscall.SIGINT)
	return p.Exits(0)
}

// Eventually waits for something that must come.
func Eventually(t T, what string, done func() bool) {
	t.Helper()
	await(t, Patience, what, done)
}

// Soon is Eventually where no emulator is involved.
func Soon(t T, what string, done func() bool) {
	t.Helper()
	await(t, soonTime, what, done)
}

func await(t T, limit time.Duration, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(limit); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never: %s", what)
		}
	}
}

func must[V any](v V, err error) V {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
