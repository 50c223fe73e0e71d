package e2e

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"keyup/firmware/e2e/rig"
	"keyup/firmware/radiocheck"
	"keyup/hal/sound"
)

// A speaker that is kept waiting leaves a gap, and one gap spoils a comparison of waveforms.
// So a test whose sound was wrong while the machine stalled has shown nothing, and is run
// again from its start. Any other failure stands, as does wrong sound on a steady machine.

// stallMemory covers the longest that a test records before it judges.
const stallMemory = 10 * time.Second

var stalls struct {
	witness *radiocheck.Witness
	attempt int

	mu    sync.Mutex
	again []string
}

// misheard ends a test whose sound was wrong.
func misheard(t *testing.T, format string, args ...any) {
	t.Helper()
	stall := stalls.witness.Stall(time.Now().Add(-stallMemory))
	if stall == 0 || stalls.attempt == radiocheck.Attempts {
		t.Fatalf(format, args...)
	}
	name, _, _ := strings.Cut(t.Name(), "/")
	stalls.mu.Lock()
	defer stalls.mu.Unlock()
	stalls.again = append(stalls.again, name)
	t.Skipf("%s; but the machine has stalled for %v, so the test will be run again", fmt.Sprintf(format, args...), stall)
}

// A suite passes only once each of its tests has run to its end.
type suite struct{ *testing.M }

func (s suite) Run() int {
	stalls.witness = radiocheck.NewWitness()
	defer stalls.witness.Close()
	for stalls.attempt = 1; ; stalls.attempt++ {
		if status := s.M.Run(); status != 0 || stalls.again == nil {
			return status
		}
		fmt.Println("Again, after a stall:", stalls.again)
		if err := flag.Set("test.run", "^("+strings.Join(stalls.again, "|")+")$"); err != nil {
			panic(err)
		}
		stalls.again = nil
	}
}

// Without this, a test of sound might never fail.
func TestWrongSoundFailsTheSuiteUnlessARunAfterAStallIsRight(t *testing.T) {
	t.Parallel()
	const variable = "KEYUP_WRONG_RUNS"
	if wrong, err := strconv.Atoi(os.Getenv(variable)); err == nil {
		if t.Logf("attempt %d", stalls.attempt); stalls.attempt <= wrong {
			began := time.Now()
			rig.Shell(t, `kill -STOP $1; sleep 0.1; kill -CONT $1`, strconv.Itoa(os.Getpid()))
			eventually(t, "the stall is seen", func() bool { return stalls.witness.Stall(began) > 0 })
			alike(t, "a deaf listener", words(moment), sound.Clip{Rate: sound.SimRate})
		}
		return
	}
	for _, c := range []struct{ wrong, attempts, status int }{{0, 1, 0}, {2, 3, 0}, {3, 3, 1}} {
		again := exec.Command(os.Args[0], "-test.v", "-test.run", "^"+t.Name()+"$")
		again.Env = append(os.Environ(), fmt.Sprint(variable, "=", c.wrong))
		if said := launch(t, again).Exits(c.status); strings.Count(said, "attempt ") != c.attempts {
			t.Errorf("with %d wrong, want %d attempts", c.wrong, c.attempts)
		}
	}
}
