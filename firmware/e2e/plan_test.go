package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"keyup/firmware/e2e/handset"
	"keyup/firmware/e2e/rig"
	"keyup/media/sample"
)

func TestAnImportReachesARunningNodeWholeOrNotAtAll(t *testing.T) {
	t.Parallel()
	planFile := writeFile(t, "plan.yaml", crew())
	n := runNode(t, filepath.Join(t.TempDir(), strings.Repeat("long", 40)), "--plan", planFile)
	engine, ladder, medic := n.logOn("engine"), n.logOn("ladder"), n.logOn("medic")
	call(t, engine, ladder, medic)
	plan := func(status int, args ...string) *handset.Message {
		t.Helper()
		return &handset.Message{Text: keyup(t, append(append([]string{"plan"}, args...), "--data", n.data)...).Exits(status)}
	}
	roster := writeFile(t, "roster.csv", "ID;Groups\nmedic;staging\nTanker 2;fire")
	holds(t, plan(1, "import", roster, writeFile(t, "bad.csv", "Channel Name,Members\nWater,nobody")), "bad.csv: row 2, column B")
	holds(t, plan(0, "import", "--dry-run", roster), "+ user tanker-2\n~ group fire: members +tanker-2 -medic\nNothing was applied")
	getsNo(t, medic, "BYE")

	generated := plan(0, "import", roster).Find(`\n  tanker-2 +(\S+)\n`)
	medic.Expect("BYE")
	n.Kill()
	n = n.restart("--plan", planFile) // which it has applied before
	expect(t, n.handset("tanker-2").Register(generated), "200")

	for _, name := range []string{"plan.yaml", "205.csv", "205.xlsx"} {
		path := filepath.Join(t.TempDir(), name)
		plan(0, "export", path)
		holds(t, plan(0, "import", path), "Nothing changes.")
	}
	n.Kill()
	n = n.restart("--plan", writeFile(t, "changed.yaml", crew("name: Other")))
	expect(t, n.handset("tanker-2").Register(generated), "403 101")
}

func TestAnImportSetsUpANodeThatHasNoPlan(t *testing.T) {
	t.Parallel()
	data, roster := filepath.Join(t.TempDir(), "new"), writeFile(t, "roster.csv", "ID,Secret,Groups,Role\nengine,secret,fire\nladder,secret,fire\nchief,secret,,commander")
	keyup(t, "plan", "import", "--data", data, roster).Says("no domain yet")
	keyup(t, "plan", "export", "--data", data).Says("holds no plan")
	if _, err := os.Stat(data); err == nil {
		t.Error("looking made a directory")
	}
	keyup(t, "plan", "import", "--data", data, "--domain", domain, roster).Exits(0)
	n := runNode(t, data)
	talkOn(t, "sip:fire@test.example", n.logOn("engine"), n.logOn("ladder"))
	n.Interrupt()
	if log := n.restart().visitor("chief").Gets(200, "GET /api/log.csv", "").Body; strings.Count(log, "the command line,,Change: + user engine") != 1 {
		t.Errorf("the import is not in the log once:\n%s", log)
	}
}

func TestEverySampleGoesThroughInspect(t *testing.T) {
	t.Parallel()
	for _, folder := range []string{"documents", "plans", "sip", "captures"} {
		for _, name := range sample.Names(t, folder+"/*.[^m]*") {
			var found struct{ Kind string }
			if err := json.Unmarshal([]byte(keyup(t, "inspect", "--json", sample.Path(t, name)).Exits(0)), &found); err != nil || found.Kind == "" {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
	keyup(t, "inspect", writeFile(t, "x.xml", "<group>")).Exits(1)
}

func TestADamagedDatabaseIsReportedAndCallsGoOn(t *testing.T) {
	t.Parallel()
	n := runPlan(t, crew())
	n.Kill()
	if err := os.Truncate(filepath.Join(n.data, "keyup.db"), 5000); err != nil {
		t.Fatal(err)
	}
	n = n.restart()
	n.Says("damaged; restoring it from the other")
	talkOn(t, "sip:fire@test.example", n.logOn("engine"), n.logOn("ladder"))
}

// brokenDisk checks a node whose disk takes nothing until mend is called.
func brokenDisk(t *testing.T, n *nodeProcess, mend func()) {
	t.Helper()
	engine, ladder := n.logOn("engine"), n.logOn("ladder")
	call(t, engine, ladder)
	const remark = firePath + "~~group/list-service/remark"
	large := "<remark>" + strings.Repeat("x", 500_000) + "</remark>"
	n.xcap("chief", "PUT", remark, large, elementType).is(507, "nothing was saved")
	n.xcap("chief", "GET", remark, "").is(404)
	engine.Speak(1)
	ladder.Hears(1)
	if status, h := n.health(); status != 200 || len(h.Faults) != 1 || strings.Count(n.Output(), "cannot be written") != 1 {
		t.Fatalf("health is %d %+v", status, h)
	}
	mend()
	n.xcap("chief", "PUT", remark, large, elementType).is(201)
	eventually(t, "the faults clear, the incident log's with its next try", func() bool {
		_, h := n.health()
		return len(h.Faults) == 0
	})
	n.Kill()
	n.restart().xcap("chief", "GET", remark, "").is(200)
}

func TestANodeStartsAndCarriesCallsOnADiskThatTakesNothing(t *testing.T) {
	t.Parallel()
	data := t.TempDir()
	n := awaitNode(t, launch(t, exec.Command("sh", "-c", `ulimit -S -f 0 && exec "$@"`, "sh", binary(), "run", "--data", data,
		"--plan", writeFile(t, "plan.yaml", crew()), "--listen", "127.0.0.1", "--sip-port", fmt.Sprint(rig.FreePort()), "--http-port", fmt.Sprint(rig.FreePort()))), data)
	brokenDisk(t, n, func() {
		if err := unix.Prlimit(n.Cmd.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 1 << 30, Max: 1 << 30}, nil); err != nil {
			t.Fatal(err)
		}
	})
}
