//go:build system

package images

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func run(t *testing.T, command string, env ...string) string {
	t.Helper()
	cmd := exec.Command("sh", "-c", command)
	cmd.Env = append(append(os.Environ(), "PATH="+os.Getenv("PATH")+":/usr/sbin:/sbin"), env...)
	said, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, said)
	}
	return string(said)
}

// initramfs holds this test binary, built for arch, the modules for sound, and
// any keyup binary.
func initramfs(t *testing.T, kernel, arch string, keyup []byte) []byte {
	t.Helper()
	var archive []byte
	add := func(name string, mode, major, minor int, content []byte) {
		archive = fmt.Appendf(archive, "070701%08x%08x%016x%08x%08x%08x%016x%08x%08x%08x%08x%s\x00",
			len(archive), mode, 0, 1, 0, len(content), 0, major, minor, len(name)+1, 0, name)
		archive = append(append(archive, make([]byte, -len(archive)&3)...), content...)
		archive = append(archive, make([]byte, -len(archive)&3)...)
	}
	guest := filepath.Join(t.TempDir(), "init")
	run(t, `go test -c -tags system -o "$OUT" .`, "CGO_ENABLED=0", "GOARCH="+arch, "OUT="+guest)
	add("init", 0o100755, 0, 0, must(os.ReadFile(guest)))
	if keyup != nil {
		add("keyup", 0o100755, 0, 0, keyup)
	}
	add("dev", 0o40755, 0, 0, nil)
	add("dev/console", 0o20600, 5, 1, nil)
	needs := run(t, `cd "$K" && { [ -d lib/modules ] || cd usr; } && v=$(ls lib/modules) && depmod -b . $v &&
		modprobe -d "$PWD" -S $v -C /dev/null -a --show-depends snd_hda_codec_generic snd_hda_intel | awk '$1 == "insmod" && !seen[$2]++ { print $2 }'`, "K="+kernel)
	for i, path := range strings.Fields(needs) {
		add(fmt.Sprintf("%02d.ko", i), 0o100644, 0, 0, []byte(run(t, `xz -dcf "$F"`, "F="+path)))
	}
	add("TRAILER!!!", 0, 0, 0, nil)
	return archive
}

// The real drivers, on Debian's kernel, with QEMU's PL061 and Intel HDA. A 32-bit
// program meets the kernel's 32-bit structures.
func TestSystemTheLinuxDriversWorkInQEMU(t *testing.T) {
	for _, arch := range []string{"arm64", "arm"} {
		t.Run(arch, func(t *testing.T) {
			dir := t.TempDir()
			var ramp []byte // in stereo; each sample is one more than the last
			for i := range 48000 * 60 {
				ramp = binary.LittleEndian.AppendUint32(ramp, uint32(uint16(i))*0x10001)
			}
			check(os.WriteFile(dir+"/mic.raw", ramp, 0o600))
			says, qtest := boot(t, dir, arch, nil)

			says("a second claim: qemu:5: line GPIO0 cannot be claimed")
			says("key up")
			for _, step := range []struct{ level, key, lines string }{{"1", "down", "21"}, {"0", "up", "00"}} {
				qtest("set_irq_in /machine/unattached/device[6] unnamed-gpio-in 0 " + step.level)
				if says("key " + step.key); !strings.HasSuffix(qtest("readl 0x090303fc"), step.lines) {
					t.Errorf("with the key %s, the lines are not %s", step.key, step.lines)
				}
			}
			says("played at 48000")
			played, unchanged := must(os.ReadFile(dir+"/speaker.raw")), 0
			for at := 4; at+4 <= len(played); at += 4 {
				if before, now := binary.LittleEndian.Uint32(played[at-4:]), binary.LittleEndian.Uint32(played[at:]); now == before+0x10001 {
					unchanged++
				}
			}
			// An emulated card keeps poor time, so some periods are lost or repeated.
			if t.Logf("%d samples came through unchanged", unchanged); unchanged < 48000/2 {
				t.Error("that is under half of the second")
			}
		})
	}
}

func TestSystemACallIsUntouchedByAJumpingClock(t *testing.T) {
	dir := t.TempDir()
	check(os.WriteFile(dir+"/mic.raw", nil, 0o600))
	says, _ := boot(t, dir, "arm64", must(os.ReadFile("../dist/keyup-arm64")))
	says("g: sent 151 frames")
	says("n=4 up=") // log lines have their order, and no date
	says("why=\"the hang timer has expired\"")
	says("heard 151 frames; 0 more were lost")
}

// boot returns a function that waits for a line of the guest's, and one that
// gives QEMU a qtest command.
func boot(t *testing.T, dir, arch string, keyup []byte) (says func(string), qtest func(string) string) {
	t.Helper()
	if os.Getenv("KEYUP_KERNEL") == "" {
		t.Fatal("KEYUP_KERNEL is not set; run make test-system")
	}
	kernel := must(filepath.Glob(os.Getenv("KEYUP_KERNEL") + "/boot/vmlinuz-*"))[0]
	check(os.WriteFile(dir+"/initrd", initramfs(t, os.Getenv("KEYUP_KERNEL"), arch, keyup), 0o600))
	const machine = "qemu-system-aarch64 -cpu cortex-a53 -m 512 -accel tcg -nic none -display none -monitor none -M virt"
	run(t, `cd "$D" && `+machine+`,dumpdtb=dtb && fdtput -r dtb /gpio-keys && fdtput -t s dtb /pl061@9030000 gpio-line-names $(seq -f GPIO%g 0 7)`, "D="+dir)
	check(os.WriteFile(dir+"/alsa", []byte(`
		pcm.mic { type file; slave.pcm { type null }; file "/dev/null"; infile "mic.raw"; format raw }
		pcm.speaker { type file; slave.pcm { type null }; file "speaker.raw"; format raw }`), 0o600))
	args := append(strings.Fields(machine+" -no-reboot -serial stdio -dtb dtb -initrd initrd -qtest unix:qtest,server=on,wait=off -qtest-log none"+
		" -device intel-hda -device hda-duplex,audiodev=a -audiodev alsa,id=a,in.dev=mic,out.dev=speaker,in.frequency=48000,out.frequency=48000,"+
		"in.try-poll=off,out.try-poll=off,in.period-length=5000,in.buffer-length=20000"), "-kernel", kernel, "-append", "console=ttyAMA0 quiet panic=-1")
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	qemu := exec.CommandContext(ctx, args[0], args[1:]...)
	qemu.Dir, qemu.Env = dir, append(os.Environ(), "ALSA_CONFIG_PATH="+dir+"/alsa")
	console := bufio.NewScanner(must(qemu.StdoutPipe()))
	qemu.Stderr = qemu.Stdout
	check(qemu.Start())
	t.Cleanup(func() {
		cancel()
		_ = qemu.Wait()
	})
	var unread []string
	says = func(want string) {
		t.Helper()
		for i := 0; ; i++ {
			if i == len(unread) {
				if !console.Scan() {
					t.Fatalf("the guest never said %q, but:\n%s", want, strings.Join(unread, "\n"))
				}
				unread = append(unread, console.Text())
			}
			if strings.Contains(unread[i], "guest: ") && strings.Contains(unread[i], want) {
				unread = append(unread[:i], unread[i+1:]...)
				return
			}
		}
	}
	return says, func(command string) string {
		conn := must(net.Dial("unix", dir+"/qtest"))
		defer conn.Close()
		must(fmt.Fprintln(conn, command))
		return strings.TrimSpace(must(bufio.NewReader(conn).ReadString('\n')))
	}
}
