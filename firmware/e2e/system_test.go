//go:build system

package e2e

import (
	"debug/elf"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"keyup/firmware/e2e/rig"

	"keyup/board"
	"keyup/media/sample"
)

func TestSystemARMBinariesAreStaticAndPassTheRadioCheck(t *testing.T) {
	for name, emulator := range map[string]string{"arm64": "qemu-aarch64-static", "armv7": "qemu-arm-static"} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(sample.Root(t), "dist", "keyup-"+name)
			file := must(elf.Open(path))
			defer file.Close()
			if slices.ContainsFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP || p.Type == elf.PT_DYNAMIC }) {
				t.Error("it is linked dynamically")
			}
			radioCheck(t, emulator, path)
		})
	}
}

func TestSystemTsharkDecodesAWholeCall(t *testing.T) {
	if !rig.Alone(t) {
		return
	}
	path := filepath.Join(t.TempDir(), "call.pcapng")
	capture := launch(t, exec.Command("dumpcap", "-q", "-i", "lo", "-a", "duration:60", "-w", path))
	capture.Says("File: ")
	n := start(t, crew("hang-time: 2s"))
	n.panel.Hold = hold
	engine, ladder, chief := n.station("engine", "fire"), n.station("ladder", "fire"), n.station("chief", "fire")
	overUDP := n.logOn("medic")
	overUDP.OctetAligned = false
	engine.Board.Hold(board.PTT, true)
	overUDP.Answer()
	lamp(t, engine, board.TransmitLamp, true)
	ladder.Board.Tap(board.PTT)              // is queued
	heardWhole(t, words(time.Second), chief) // pre-empts
	engine.Board.Hold(board.PTT, false)
	raise(ladder, board.PerilKey)
	overUDP.Answer()
	expect(t, overUDP.Ask("MESSAGE", "mcptt", about(overUDP, "fire", alertOn)), "200")
	cancel(chief)
	eventually(t, "the call ends", func() bool { return n.Health().Calls == 0 })
	time.Sleep(time.Second) // for the kernel to hand the last packets over
	capture.Interrupt()

	decode := func(filter string, fields ...string) []string {
		args := []string{
			"-n", "-r", path, "-Y", filter, "-T", "fields", "--enable-heuristic", "rtcp_udp", "-o", "udp.try_heuristic_first:true",
			"-d", fmt.Sprintf("tcp.port==%d,sip", n.sip.Port()), "-o", "amr.encoding.version:RFC 3267 BW-efficient",
		}
		for _, field := range fields {
			args = append(args, "-e", field)
		}
		return strings.FieldsFunc(string(must(exec.Command("tshark", args...).Output())), func(r rune) bool { return r == '\n' || r == ',' })
	}
	distinct := func(filter, field string) string {
		return strings.Join(slices.Compact(slices.Sorted(slices.Values(decode(filter, field)))), " ")
	}
	for _, fault := range []string{
		`_ws.malformed or (sip or rtp or rtcp) and not tcp.analysis.flags and _ws.expert.severity >= "Warning"`,
		"(udp or tcp.len > 0) and not (sip or rtp or rtcp or icmp or tcp.analysis.flags)",
	} {
		if got := distinct(fault, "_ws.col.Info"); got != "" {
			t.Errorf("%s: %s", fault, got)
		}
	}
	for _, c := range []struct{ field, want string }{
		{"sip.Method", "ACK BYE INVITE MESSAGE NOTIFY OPTIONS PUBLISH REFER REGISTER SUBSCRIBE"},
		{"rtcp.app.name", "MCPC MCPT"},
		{"rtcp.app.subtype", "0 1 16 17 2 4 5 6 9"},
		{"rtcp.mcptt.granted_partys_id", "sip:chief@test.example sip:engine@test.example"},
		{"rtcp.app_data.mcptt.rej_cause.floor_revoke", "4"},
		{"amr.wb.toc.ft", "8"},
	} {
		if got := distinct(c.field, c.field); got != c.want {
			t.Errorf("%s: %s, want %s", c.field, got, c.want)
		}
	}
}

func TestSystemCallsGoOnWhenTheDiskFillsUp(t *testing.T) {
	if !rig.Alone(t) {
		return
	}
	disk := t.TempDir()
	if err := syscall.Mount("tmpfs", disk, "tmpfs", 0, "size=8m"); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = syscall.Unmount(disk, syscall.MNT_DETACH) })
	n := runNode(t, disk+"/data", "--plan", writeFile(t, "plan.yaml", crew()))
	if err := os.WriteFile(disk+"/filler", make([]byte, 9<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("the disk did not fill: %v", err)
	}
	brokenDisk(t, n, func() { _ = os.Remove(disk + "/filler") })
}

func TestSystemARunAfterAStallHasFreshNamespaces(t *testing.T) {
	judged(t, func() bool {
		inside := rig.Alone(t)
		if inside {
			rig.Shell(t, "ip address add 192.0.2.1/32 dev lo") // which fails the second time
		}
		return inside
	})
}
