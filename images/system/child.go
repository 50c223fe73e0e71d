package system

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"keyup/images/network"
)

const (
	// A child that keeps failing is started ever more slowly, up to slowestRestart.
	firstRestart, slowestRestart = 50 * time.Millisecond, 5 * time.Second
	// graceTime is how long a child has to end once it is told to.
	graceTime = 3 * time.Second
	// ntpTolerance is an error that is not worth a step of the clock.
	ntpTolerance = 100 * time.Millisecond
)

// A child is this program under another name.
type child struct {
	args         []string
	user         uint32
	capabilities []uintptr
	started      func(*os.Process)
	reports      func(stdout io.Reader)
	ended        func()
}

func (s *system) supervise(ctx context.Context, c child) {
	for pause := firstRestart; ; pause = min(2*pause, slowestRestart) {
		start := time.Now()
		err := s.run(ctx, c)
		if ctx.Err() != nil {
			return
		}
		s.log.Error("a process has ended, and is started again", "process", c.args[0], "cause", err)
		if c.ended(); time.Since(start) > 2*slowestRestart {
			pause = firstRestart
		}
		time.Sleep(pause)
	}
}

func (s *system) run(ctx context.Context, c child) error {
	cmd := exec.CommandContext(ctx, "/keyup")
	cmd.Args, cmd.Env, cmd.WaitDelay = c.args, []string{}, graceTime
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Credential: &syscall.Credential{Uid: c.user, Gid: c.user}, AmbientCaps: c.capabilities}
	var readers sync.WaitGroup
	defer readers.Wait()
	pipe := func(read func(io.Reader)) *io.PipeWriter {
		r, w := io.Pipe()
		readers.Go(func() {
			read(r)
			_, _ = io.Copy(io.Discard, r)
		})
		return w
	}
	stdout, stderr := pipe(c.reports), pipe(func(r io.Reader) { s.journal.follow(strings.TrimPrefix(c.args[0], "keyup-"), r) })
	defer stdout.Close()
	defer stderr.Close()
	cmd.Stdout, cmd.Stderr = stdout, stderr
	if err := cmd.Start(); err != nil {
		return err
	}
	c.started(cmd.Process)
	err := cmd.Wait()
	// Its orphans are ours now.
	_ = unix.Kill(-cmd.Process.Pid, unix.SIGKILL)
	for gone := error(nil); gone == nil; {
		_, gone = unix.Wait4(-cmd.Process.Pid, nil, 0, nil)
	}
	return err
}

func (s *system) locked(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

func (s *system) nodeChild() child {
	return child{
		args: []string{NodeName}, user: nodeUser, reports: func(io.Reader) {},
		started: func(p *os.Process) { s.locked(func() { s.node = p }) },
		ended: func() {
			s.locked(func() {
				s.status.Restarts++
				s.monitor.nodeEnded()
			})
		},
	}
}

// networkChild parses what any host on the link sends, so it is neither root nor
// the node, and its crash costs no call.
func (s *system) networkChild() child {
	config, _ := json.Marshal(s.settings.Network) // of text alone
	return child{
		args: []string{NetworkName, string(config)}, user: networkUser,
		capabilities: []uintptr{unix.CAP_NET_ADMIN, unix.CAP_NET_RAW, unix.CAP_NET_BIND_SERVICE},
		started:      func(*os.Process) {},
		reports:      s.followNetwork,
		ended: func() {
			s.locked(func() {
				s.network = network.State{Fault: "the network's process has failed"}
				s.monitor.setback()
			})
		},
	}
}

func (s *system) followNetwork(reports io.Reader) {
	for decoder := json.NewDecoder(reports); ; {
		var r network.Report
		switch err := decoder.Decode(&r); {
		case err != nil:
			return
		case r.State != nil:
			s.locked(func() { s.network = *r.State })
		case r.Offset != nil && (r.Offset.Abs() > ntpTolerance || s.clock.source() != byNTP):
			_ = s.setClock(*r.Offset, byNTP) // it is logged
		}
	}
}

func (s *system) setClock(by time.Duration, source string) error {
	err := s.clock.step(by, source)
	if err != nil {
		s.log.Warn("the clock cannot be set", "cause", err)
	} else {
		s.log.Info("the clock is set", "by", source, "to", time.Now().UTC().Format(time.RFC3339))
	}
	return err
}

// Network is the whole of the network's process. config is its one argument.
func Network(ctx context.Context, config string, log *slog.Logger) error {
	var c network.Config
	if err := json.Unmarshal([]byte(config), &c); err != nil {
		return fmt.Errorf("the network's settings: %w", err)
	}
	network.Run(ctx, c, func(r network.Report) { _ = json.NewEncoder(os.Stdout).Encode(r) }, log)
	return nil
}
