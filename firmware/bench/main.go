// Bench measures the real binary beside its peers, on loopback, in one run.
// docs/performance.md gives the method and the figures.
package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/alecthomas/kong"
)

// A bench is one run. It is also a rig.T.
type bench struct {
	Keyup     string   `help:"The binary to measure." required:""`
	Peers     string   `help:"Where Mumble and rtpengine are unpacked." required:""`
	Sizes     []int    `default:"10,100,1000" help:"The listeners of each race with the peers."`
	Listeners int      `default:"100" help:"For the other races."`
	Plot      string   `help:"Where to save the races with the peers as SVG."`
	Frames    int      `default:"1500" help:"Packets through each relay."`
	Only      []string `help:"Some of: relay, browsers, link, protection, load, set-up, return, mouth-to-ear, permit-tone, emergency, plan, log, image."`

	interrupted <-chan struct{}
	cleanups    []func()
	failed      bool
	phrases     map[bool][][]byte // by whether they are protected
}

func main() {
	if os.Args[0] == bareName {
		runBare(os.Args[1:])
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	b := &bench{interrupted: ctx.Done(), phrases: map[bool][][]byte{}}
	kong.Parse(b)
	for _, part := range []struct {
		name string
		run  func()
	}{
		{"relay", b.relays},
		{"browsers", b.browsers},
		{"link", b.link},
		{"protection", b.protection},
		{"load", b.load},
		{"set-up", b.setUp},
		{"return", b.comeback},
		{"mouth-to-ear", b.mouthToEar},
		{"permit-tone", b.permitTone},
		{"emergency", b.emergencies},
		{"plan", b.plans},
		{"log", b.logs},
		{"image", b.images},
	} {
		if len(b.Only) == 0 || slices.Contains(b.Only, part.name) {
			b.scope(part.run)
			fmt.Println()
		}
	}
}

// scope runs f and then the clean-ups that it asked for, even after a failure.
func (b *bench) scope(f func()) {
	outer := b.cleanups
	b.cleanups = nil
	defer func() {
		for _, cleanup := range slices.Backward(b.cleanups) {
			cleanup()
		}
		b.cleanups = outer
	}()
	f()
}

func (*bench) Helper()                         {}
func (*bench) Logf(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }
func (b *bench) Failed() bool                  { return b.failed }
func (b *bench) Cleanup(f func())              { b.cleanups = append(b.cleanups, f) }

func (b *bench) Fatalf(format string, args ...any) {
	b.failed = true
	panic(fmt.Sprintf(format, args...))
}

func (b *bench) sleep(d time.Duration) {
	select {
	case <-b.interrupted:
		b.Fatalf("interrupted")
	case <-time.After(d):
	}
}

// TempDir is removed with its scope.
func (b *bench) TempDir() string {
	dir := must(os.MkdirTemp("", "keyup-bench"))
	b.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// start returns the process ID.
func (b *bench) start(cmd *exec.Cmd) int {
	check(cmd.Start())
	b.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	return cmd.Process.Pid
}

// quantile is the value that a share q of the times do not exceed.
func quantile(times []time.Duration, q float64) time.Duration {
	return slices.Sorted(slices.Values(times))[min(int(q*float64(len(times))), len(times)-1)]
}

func ms(d time.Duration) float64 { return d.Seconds() * 1000 }

func aim(what string, value, limit float64) {
	fmt.Printf("  %-52s %7.2f   aim: at most %-5g %s\n", what, value, limit, map[bool]string{true: "met", false: "MISSED"}[value <= limit])
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}
