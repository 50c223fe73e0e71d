package e2e

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"sync"
	"testing"

	"keyup/firmware/e2e/rig"
	"keyup/hal/sound"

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
	// With a thread for each, the kernel wakes a sound card ahead of other tests' sums. Go's scheduler would not.
	runtime.GOMAXPROCS(32)
	debug.SetGCPercent(1000) // each collection stops all those threads, and every test's sound with them
	debug.SetMemoryLimit(1 << 30)
	binaryDir = must(os.MkdirTemp("", "keyup"))
	goleak.VerifyTestMain(suite{m}, goleak.Cleanup(func(status int) {
		_ = os.RemoveAll(binaryDir)
		os.Exit(status)
	}))
}

func launch(t *testing.T, cmd *exec.Cmd) *rig.Process {
	t.Helper()
	if cmd.Env == nil {
		cmd.Env = append(os.Environ(), "KEYUP_SECRET="+secret)
	}
	return rig.Launch(t, cmd)
}

func keyup(t *testing.T, args ...string) *rig.Process {
	t.Helper()
	return launch(t, exec.Command(binary(), args...))
}

func writeFile(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func readWAV(path string) sound.Clip { return must(sound.ParseWAV(must(os.ReadFile(path)))) }

// A nodeProcess is `keyup run`.
type nodeProcess struct {
	*rig.Process
	site
}

func runNode(t *testing.T, data string, args ...string) *nodeProcess {
	t.Helper()
	return awaitNode(t, keyup(t, append([]string{"run", "--data", data, "--listen", "127.0.0.1", "--sip-port", fmt.Sprint(rig.FreePort()), "--http-port", fmt.Sprint(rig.FreePort())}, args...)...), data)
}

func awaitNode(t *testing.T, p *rig.Process, data string) *nodeProcess {
	t.Helper()
	addresses := p.Says(`SIP on (\S+), HTTP on (\S+)\n`)
	return &nodeProcess{p, site{t: t, sip: netip.MustParseAddrPort(addresses[0]), http: netip.MustParseAddrPort(addresses[1]), data: data}}
}

func runPlan(t *testing.T, planText string) *nodeProcess {
	t.Helper()
	return runNode(t, t.TempDir(), "--plan", writeFile(t, "plan.yaml", planText))
}

// restart starts a node that has ended again, on its data and its ports.
func (n *nodeProcess) restart(args ...string) *nodeProcess {
	n.t.Helper()
	return runNode(n.t, n.data, append(args, "--sip-port", fmt.Sprint(n.sip.Port()), "--http-port", fmt.Sprint(n.http.Port()))...)
}

func (s site) talk(user, group string, args ...string) *rig.Process {
	s.t.Helper()
	if group != "" {
		args = append([]string{"--group", group}, args...)
	}
	return keyup(s.t, append([]string{"talk", "--node", s.sip.String(), "--user", user}, args...)...)
}
