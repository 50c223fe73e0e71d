//go:build system

package image

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"keyup/firmware/e2e/rig"
	"keyup/firmware/node"
	"keyup/media/sample"
)

// A signer has a key of minisign's.
type signer struct {
	t   *testing.T
	key string
}

func newSigner(t *testing.T) signer {
	s := signer{t, filepath.Join(t.TempDir(), "key")}
	rig.Shell(t, `minisign -G -W -s "$1" -p "$1.pub"`, s.key)
	return s
}

func (s signer) setting() string {
	return "update-keys: [" + strings.Split(string(must(os.ReadFile(s.key+".pub"))), "\n")[1] + "]\n"
}

func (s signer) bundle(board, slot string) string {
	path := filepath.Join(s.t.TempDir(), "bundle")
	rig.Shell(s.t, `"$1/images/tools/bundle" "$2" test "$3" "$4" "$5"`, sample.Root(s.t), board, slot, s.key, path)
	return path
}

func tryOut(t *testing.T, bundle string) {
	t.Helper()
	admin(t, adminSecret, 200, "update", "-T", bundle)
	await(t, "the update is staged", func(h node.Health) bool { return h.System.Update == "staged" })
	admin(t, adminSecret, 202, "restart", "-X", "POST")
}

func runs(t *testing.T, slot, update string) node.Health {
	t.Helper()
	return await(t, "slot "+slot+" runs: "+update, func(h node.Health) bool {
		return h.Ready && h.Panel != nil && h.Panel.Ready && string(h.System.Slot) == slot && h.System.Update == update
	})
}

func spy(request string) string {
	patience := 2 * time.Second // a request that the board's reset swallows is made again
	if strings.HasPrefix(request, "read?") {
		patience = 30 * time.Second
	}
	response, err := (&http.Client{Timeout: patience}).Get("http://192.0.2.1:7/" + request)
	if err != nil {
		return ""
	}
	defer response.Body.Close()
	answer, _ := io.ReadAll(response.Body)
	return string(answer)
}

func TestSystemAGoodUpdateSticksAndTheNodeIsKeptRunning(t *testing.T) {
	if t.Parallel(); !onCable(t) {
		return
	}
	ours, slot := newSigner(t), rig.Slot(t, sample.Root(t), "spy", "arm64", dist(t, "keyup-arm64"))
	card := readyCard(t, "qemu", ours.setting()+"watchdog: 30s\n")
	speakInto(card)
	m := card.Boot(rig.HDA)
	runs(t, "a", "")
	holds(t, admin(t, adminSecret, 422, "update", "-T", newSigner(t).bundle("qemu", slot)), "signature")
	holds(t, admin(t, adminSecret, 422, "update", "-T", ours.bundle("rpi", slot)), `for the board "rpi"`)
	tryOut(t, ours.bundle("qemu", slot))
	m.Next("this system is on trial")
	if h := runs(t, "b", ""); h.System.Version != "spy" {
		t.Errorf("the version is %s", h.System.Version)
	}

	holds(t, spy("read?process=keyup-node&files=/proc/PID/status"), "Uid:\t100\t100\t100\t100", "CapPrm:\t0000000000000000")
	holds(t, spy("read?process=keyup-network&files=/proc/PID/status"), "Uid:\t101\t101\t101\t101", "CapPrm:\t0000000000003400")
	holds(t, spy("read?files=/proc/mounts"), "rootfs / rootfs ro", "/card vfat ro", "/data ext4 rw,nosuid,nodev,noexec")
	// Fields 40 and 41 of a thread's stat are its real-time priority and its policy.
	if threads := spy("read?process=keyup-node&files=/proc/PID/task/*/stat"); len(regexp.MustCompile(`(?m)^(\S+ ){39}40 1 `).FindAllString(threads, -1)) != 2 {
		t.Errorf("not just microphone and speaker have real-time priority:\n%s", threads)
	}

	spy("signal?process=keyup-network&signal=SIGKILL")
	m.Next(`started again" process=keyup-network`)
	m.Next("the network is up")
	for i, signal := range []string{"SIGKILL", "SIGSTOP"} {
		spy("signal?process=keyup-node&signal=" + signal)
		await(t, "the node is back after "+signal, func(h node.Health) bool { return h.System.Restarts == i+1 && h.Panel.Ready })
	}
	rig.Eventually(t, "the watchdog bites", func() bool {
		spy("signal?process=keyup-node&signal=SIGSTOP")
		return strings.Count(m.Output(), "U-Boot 20") == 3
	})
	if runs(t, "b", ""); strings.Count(m.Output(), "msg=restarting") != 1 {
		t.Error("it was init that restarted the board, and not the watchdog")
	}
}

func TestSystemACallIsUntouchedByAJumpingClock(t *testing.T) {
	if !onCable(t) {
		return
	}
	m := readyCard(t, "qemu", "").Replace(rig.Slot(t, sample.Root(t), "spy", "arm64", dist(t, "keyup-arm64"))).Boot()
	var jumping sync.WaitGroup
	t.Cleanup(jumping.Wait)
	rig.Eventually(t, "the date is set", func() bool { return spy("date?year=1971") == "<nil>" })
	jumping.Go(func() {
		for i := 0; t.Context().Err() == nil; i++ {
			spy(fmt.Sprint("date?year=", []int{2100, 2026, 1999, 1971}[i%4]))
			time.Sleep(250 * time.Millisecond)
		}
	})
	inService(t)
	listener := talk(t, "engine")
	listener.Says("ready")
	sent := talk(t, "chief", "--play", phraseFile(t), "--for", "1m").Says(`sent (\d+) frames`)[0]
	m.Says(`node: n=\d+ up=[\d.]+ .*why="the hang timer has expired"`) // lines have their order, and no date
	holds(t, listener.Interrupt(), "heard "+sent+" frames; 0 more were lost")
}

func TestSystemBadUpdatesRollBack(t *testing.T) {
	if t.Parallel(); !onCable(t) {
		return
	}
	root, ours := sample.Root(t), newSigner(t)
	card := readyCard(t, "qemu", ours.setting()+"watchdog: 20s\n")
	m := card.Boot()
	runs(t, "a", "")
	rolledBack := func(symptom string, ignition bool) {
		t.Helper()
		m.Next("Keyup: slot b")
		m.Next(symptom)
		if m.Next("Keyup: slot b"); ignition { // which spares this test the second wait
			m.Kill()
			m = card.Boot()
		}
		if next := m.Next(`Keyup: slot (\w)`)[0]; next != "a" {
			t.Fatal("it is tried a third time")
		}
		runs(t, "a", "rolled-back")
	}

	broken := filepath.Join(t.TempDir(), "slot")
	rig.Shell(t, `"$1/images/tools/slot" qemu "$2" broken "$3" init="$4"`, root, rig.Debian(t), broken, writeFile(t, "no program"))
	tryOut(t, ours.bundle("qemu", broken))
	rolledBack("Kernel panic", false)

	tryOut(t, ours.bundle("qemu", rig.Slot(t, root, "bare", "arm64", "")))
	rolledBack("bare: up", true)

	// This one runs, but has lost the driver that the next update would come through.
	deaf := t.TempDir()
	rig.Shell(t, `cp -r "$1/images" "$3"; sed -i 's/virtio_net//' "$3/images/qemu/modules"
		"$3/images/tools/slot" qemu "$2" deaf "$3/slot" keyup="$1/dist/keyup-arm64"`, root, rig.Debian(t), deaf)
	tryOut(t, ours.bundle("qemu", deaf+"/slot"))
	rolledBack(`not healthy; it lacks \[network\]`, true)
}

func TestSystemASlotThatHasRottedGivesWayToTheOther(t *testing.T) {
	if t.Parallel(); !onCable(t) {
		return
	}
	card := readyCard(t, "qemu", "")
	rig.Shell(t, `dd if="$1" of="$2" bs=1M seek=256 conv=notrunc; echo rot | dd of="$2" bs=1M seek=148 conv=notrunc`, dist(t, "keyup-qemu.slot"), card.Path)
	card.Boot().Says("Bad Data CRC")
	runs(t, "b", "on-trial")
}

// A writer changes the plan as fast as the node acknowledges it.
type writer struct {
	file               string
	sent, acknowledged int
}

func (w *writer) run() {
	for {
		w.sent++
		check(os.WriteFile(w.file, []byte(strings.Replace(crew, "id: engine,", fmt.Sprintf("id: engine, name: edit %d,", w.sent), 1)), 0o600))
		if status, _ := web.Admin(adminSecret, "plan", "-T", w.file); status != 200 {
			return
		}
		w.acknowledged = w.sent
	}
}

func (w *writer) verify(t *testing.T) {
	t.Helper()
	stored := 0
	if match := regexp.MustCompile(`edit (\d+)`).FindStringSubmatch(admin(t, adminSecret, 200, "plan")); match != nil {
		stored = must(strconv.Atoi(match[1]))
	}
	if stored < w.acknowledged || stored > w.sent {
		t.Fatalf("edit %d was acknowledged, and %d is stored", w.acknowledged, stored)
	}
}

// The moments are seeded. What the guest is doing at each is up to the machine, and is counted.
func TestSystemTwentyPowerCutsLoseNothing(t *testing.T) {
	if t.Parallel(); !onCable(t) {
		return
	}
	ours, random := newSigner(t), rand.New(rand.NewPCG(5, 20))
	card, bundle := readyCard(t, "qemu", ours.setting()), ours.bundle("qemu", dist(t, "keyup-qemu.slot"))
	plans, during := writer{file: writeFile(t, "")}, map[string]int{}
	within := func(d time.Duration) { time.Sleep(time.Duration(random.Int64N(int64(d)))) }
	const updating = "plan writes and an update"
	var clock time.Time
	var updateTime time.Duration
	var status int // of the last update
	for cut := 0; ; cut++ {
		m := card.Boot()
		if cut%5 == 0 && cut < 20 { // the first of these falls into the first start
			m.Says("Keyup starts")
			within(1500 * time.Millisecond)
			m.Kill()
			during["a start"]++
			continue
		}
		h := inService(t)
		if plans.verify(t); len(h.Faults) > 0 && !mentions(h.Faults, "network") || h.System.Time.Before(clock) || strings.Contains(m.Output(), "damaged") {
			t.Fatalf("after cut %d, at %v: %+v %+v", cut, clock, h, h.System)
		}
		if status == 200 && h.System.Update != "on-trial" {
			t.Fatalf("after cut %d, an update that was acknowledged is not tried: %+v", cut, h.System)
		}
		if clock, status = h.System.Time, 0; cut >= 20 && during[updating] >= 3 || cut == 30 {
			break
		}
		var busy sync.WaitGroup
		update := func() {
			began := time.Now()
			if status, _ = web.Admin(adminSecret, "update", "-T", bundle); status == 200 {
				updateTime = time.Since(began) // which varies with the machine's load
			}
		}
		busy.Go(plans.run)
		moment := "plan writes"
		switch {
		case h.System.Update == "on-trial" && cut%2 == 0:
			moment = "plan writes on trial"
			within(time.Second)
		case h.System.Update == "on-trial":
			m.Says("the update is confirmed")
			within(100 * time.Millisecond)
		case updateTime == 0:
			update()
		case cut%2 == 1:
			moment = updating
			longest := updateTime
			busy.Go(update)
			within(longest)
		default:
			within(2 * time.Second)
		}
		m.Kill()
		rig.Shell(t, "ss -K dst 192.0.2.1") // or curl would wait for the next boot's reset
		if busy.Wait(); status == 200 {
			moment = "plan writes after an update"
		}
		during[moment]++
	}
	if t.Logf("cuts: %v; %d edits were acknowledged", during, plans.acknowledged); during[updating] < 3 || plans.acknowledged < 20 {
		t.Error("that proves too little")
	}
	talk(t, "engine", "--for", "1ms").Exits(0)
}
