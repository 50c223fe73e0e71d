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
		if fmt.Println("Again, after a stall:", stalls.again); rig.Inside() {
			return rig.Stalled
		}
		if err := flag.Set("test.run", "^("+strings.Join(stalls.again, "|")+")$"); err != nil {
			panic(err)
		}
		stalls.again = nil
	}
}

// stallAndMishear is what a test does on a bad day.
func stallAndMishear(t *testing.T) {
	t.Helper()
	began := time.Now()
	rig.Shell(t, `kill -STOP $1; sleep 0.1; kill -CONT $1`, strconv.Itoa(os.Getpid()))
	eventually(t, "the stall is seen", func() bool { return stalls.witness.Stall(began) > 0 })
	alike(t, "a deaf listener", words(moment), sound.Clip{Rate: sound.SimRate})
}

// judged runs the test as a suite of its own, whose first runs have wrong sound. prepare says whether to go on.
func judged(t *testing.T, prepare func() bool) {
	t.Helper()
	const wrongRuns, tally = "KEYUP_WRONG_RUNS", "KEYUP_TALLY"
	if wrong, err := strconv.Atoi(os.Getenv(wrongRuns)); err == nil {
		if prepare() && len(rig.Shell(t, `printf . >>"$1"; cat "$1"`, os.Getenv(tally))) <= wrong {
			stallAndMishear(t)
		}
		return
	}
	for _, c := range []struct{ wrong, runs, status int }{{0, 1, 0}, {2, 3, 0}, {3, 3, 1}} {
		again, path := exec.Command(os.Args[0], "-test.run", "^"+t.Name()+"$"), writeFile(t, "runs", "")
		again.Env = append(os.Environ(), fmt.Sprint(wrongRuns, "=", c.wrong), tally+"="+path)
		launch(t, again).Exits(c.status)
		if runs := len(must(os.ReadFile(path))); runs != c.runs {
			t.Errorf("with %d wrong, there were %d runs, want %d", c.wrong, runs, c.runs)
		}
	}
}

// Without this, a test of sound might never fail.
func TestWrongSoundFailsTheSuiteUnlessARunAfterAStallIsRight(t *testing.T) {
	t.Parallel()
	judged(t, func() bool { return true })
}
