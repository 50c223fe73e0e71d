package rig

import (
	"flag"
	"os"
	"os/exec"
	"syscall"

	"keyup/firmware/radiocheck"
)

const isolatedMark = "KEYUP_ISOLATED"

// Stalled is the exit status by which an isolated run asks for another, in fresh namespaces.
const Stalled = 75 // EX_TEMPFAIL

// Inside reports whether this is an isolated run.
func Inside() bool { return os.Getenv(isolatedMark) != "" }

// Isolated runs this program again, with args, in network and mount namespaces of its
// own, and reports whether this is that run. There it is root, and nothing that it
// sends can leave. Elsewhere it returns what that run has printed.
func Isolated(t T, args ...string) (inside bool, said string) {
	t.Helper()
	if Inside() {
		Shell(t, "ip link set lo up")
		return true, ""
	}
	for attempt := 1; ; attempt++ {
		p := Launch(t, isolatedSelf(args))
		if p.Wait(); p.Cmd.ProcessState.ExitCode() != Stalled || attempt == radiocheck.Attempts {
			return false, said + p.Exits(0)
		}
		said += p.Output()
	}
}

func isolatedSelf(args []string) *exec.Cmd {
	again := exec.Command(os.Args[0], args...)
	again.Env = append(os.Environ(), isolatedMark+"=1", "PATH="+os.Getenv("PATH")+":/usr/sbin:/sbin")
	again.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS}
	if os.Geteuid() != 0 {
		again.SysProcAttr.Cloneflags = syscall.CLONE_NEWUSER
		again.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		again.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	return again
}

// A Test can be run again by its name.
type Test interface {
	T
	Name() string
}

// Alone is Isolated for one test.
func Alone(t Test) bool {
	t.Helper()
	inside, said := Isolated(t, "-test.run", "^"+t.Name()+"$", "-test.v", "-test.timeout", flag.Lookup("test.timeout").Value.String())
	t.Logf("%s", said)
	return inside
}
