//go:build system

package e2e

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"keyup/firmware/client"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/e2e/rig"
	"keyup/firmware/mcptt"
	"keyup/firmware/node"
	"keyup/media/amrwb"
	"keyup/storage/logs"
)

const soakUsers, soakGroups = 24, 4

// soakPlan differs with each edition.
func soakPlan(edition int) string {
	text := "domain: " + domain + "\nlocation: {interval: 1s}\nrecording: {max-megabytes: 2}\nusers:\n  - {id: chief, secret: secret, role: commander}\n"
	members := make([][]string, soakGroups)
	for i := range soakUsers {
		if text += fmt.Sprintf("  - {id: u%d, secret: secret, priority: %d}\n", i, (i+edition)%5); i != edition%(2*soakUsers) {
			members[i%soakGroups] = append(members[i%soakGroups], fmt.Sprint("u", i))
		}
	}
	text += fmt.Sprintf("  - {id: guest%d, secret: secret}\ngroups:\n", edition)
	for g, keys := range []string{"record: true", "type: chat", "floor: multi", "hang-time: 500ms"} {
		text += fmt.Sprintf("  - {id: g%d, members: [%s], %s}\n", g, strings.Join(members[g], ", "), keys)
	}
	return text
}

// A stint is a handset.T whose clean-ups need not wait for the test's end.
type stint struct {
	*testing.T
	cleanups []func()
}

func (s *stint) Cleanup(f func()) { s.cleanups = append(s.cleanups, f) }

func (s *stint) end() {
	for _, f := range slices.Backward(s.cleanups) {
		f()
	}
}

type usage struct{ goroutines, descriptors, heapKB int }

func measure() usage {
	var memory runtime.MemStats
	runtime.GC()
	runtime.GC() // which empties the pools
	runtime.ReadMemStats(&memory)
	return usage{runtime.NumGoroutine(), len(must(os.ReadDir("/proc/self/fd"))), int(memory.HeapAlloc >> 10)}
}

type soak struct {
	*testNode
	log                                   *slog.Logger
	logOns, bursts, emergencies, vanished atomic.Int64
}

// shift is one user's time on the air, with our own client. Some end with the connection cut.
func (s *soak) shift(dice *rand.Rand, user int) {
	scope, wire, login := &stint{T: s.t}, &cable{}, s.login(fmt.Sprint("u", user))
	defer scope.end()
	login.Node = wire.to(scope, s.sip)
	c := must(client.Start(client.Config{Login: login, Groups: []string{fmt.Sprint("g", user%soakGroups)}, PreEstablish: dice.IntN(2) == 0, Log: s.log, Notify: func(e client.Event) {
		switch {
		case e.Kind == client.Online:
			s.logOns.Add(1)
		case e.Kind == client.Sent:
			s.bursts.Add(1)
		case e.Kind == client.Changed && e.Condition.Mine && e.Condition.Urgency == mcptt.Emergency && !e.Condition.Cancelling:
			s.emergencies.Add(1)
		}
	}}))
	defer c.Close()
	for range 1 + dice.IntN(8) {
		switch time.Sleep(time.Duration(dice.IntN(400)) * time.Millisecond); dice.IntN(8) {
		case 0:
			c.Raise(mcptt.Emergency, false, false)
		case 1:
			c.CancelOwn()
		case 2:
			c.Call(fmt.Sprint("u", dice.IntN(soakUsers)), client.Calling{})
		case 3:
			c.HangUp()
			c.Locate(&mcptt.Position{Latitude: dice.Float64()})
		default:
			c.Press()
			for range 5 {
				c.Speak(amrwb.PCM{})
			}
			c.Release()
		}
	}
	if dice.IntN(3) == 0 {
		s.vanished.Add(1)
		wire.pull(true)
	}
}

// vanish starts a call over UDP, and is never heard of again.
func (s *soak) vanish(user int) {
	scope := &stint{T: s.t}
	defer scope.end()
	h := handset.New(scope, s.sip, fmt.Sprint("u", user), domain)
	h.Register(secret, "Expires: 3")
	h.Call([]string{"prearranged", "chat"}[user%soakGroups%2], fmt.Sprint("g", user%soakGroups), implicit)
	s.vanished.Add(1)
	time.Sleep(100 * time.Millisecond)
}

// Field failure 18. The clients run in this process too, so their leaks count. make soak sets the time.
func TestSystemASoakEndsWithTheGoroutinesDescriptorsAndMemoryThatItBeganWith(t *testing.T) {
	if t.Parallel(); !rig.Alone(t) {
		return
	}
	// The node is meant to keep the last 4 MB of speech, and the newest entries of its log.
	const keptKB = 6 << 10
	length := must(time.ParseDuration(cmp.Or(os.Getenv("KEYUP_SOAK"), "15s")))
	s := &soak{log: slog.New(logs.NewHandler(strictLog{t}, slog.LevelError))}
	s.testNode = start(t, soakPlan(0), func(settings *node.Settings) { settings.Log = s.log })
	chief := s.visitor("chief")
	time.Sleep(time.Second)
	before := measure()

	ctx, stop := context.WithTimeout(t.Context(), length)
	defer stop()
	var crowd sync.WaitGroup
	for user := range soakUsers {
		crowd.Go(func() {
			for dice := rand.New(rand.NewPCG(uint64(user), 0)); ctx.Err() == nil; time.Sleep(time.Duration(dice.IntN(2000)) * time.Millisecond) {
				if dice.IntN(6) == 0 {
					s.vanish(user)
				} else {
					s.shift(dice, user)
				}
			}
		})
	}
	edits := 0
	for next := time.Now(); ctx.Err() == nil; time.Sleep(time.Second) {
		edits++
		s.replan(soakPlan(edits))
		if stream, err := chief.Client.Get("http://" + s.http.String() + "/api/events"); err == nil {
			_, _ = io.CopyN(io.Discard, stream.Body, 100)
			_ = stream.Body.Close()
		}
		if time.Now().After(next) {
			next = next.Add(length / 6)
			t.Logf("under way: %+v", measure())
		}
	}
	crowd.Wait()

	// SIP's timers run for 32 s, and a vanished client's call may start one as it ends.
	after := measure()
	for deadline := time.Now().Add(100 * time.Second); time.Now().Before(deadline); after = measure() {
		if after.goroutines <= before.goroutines && after.descriptors <= before.descriptors && after.heapKB <= before.heapKB+keptKB {
			break
		}
		time.Sleep(time.Second)
	}
	t.Logf("in %v: %d log-ons, %d bursts, %d emergencies, %d clients that vanished, %d edits", length, s.logOns.Load(), s.bursts.Load(), s.emergencies.Load(), s.vanished.Load(), edits)
	t.Logf("before: %+v; after: %+v", before, after)
	if h := s.Health(); h.Clients+h.Calls > 0 || min(s.bursts.Load(), s.emergencies.Load(), s.vanished.Load()) == 0 {
		t.Errorf("%d clients and %d calls are left, or something was never done", h.Clients, h.Calls)
	}
	if after.goroutines > before.goroutines || after.descriptors > before.descriptors || after.heapKB > before.heapKB+keptKB {
		t.Error("something has leaked")
		_ = pprof.Lookup(map[bool]string{true: "goroutine", false: "heap"}[after.goroutines > before.goroutines]).WriteTo(t.Output(), 1)
	}
}
