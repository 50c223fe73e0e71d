package rig

import (
	"bufio"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
)

// The two ends of the cable that Wire lays.
var (
	Guest = netip.MustParseAddr("192.0.2.1")
	Host  = netip.MustParseAddr("192.0.2.2")
)

// GuestMAC is the machine's on that cable.
const GuestMAC = "52:54:00:00:00:01"

// Wire makes the tap device that machines are plugged into. It is only for Isolated.
func Wire(t T) {
	t.Helper()
	if os.Getenv(isolatedMark) == "" {
		t.Fatalf("a cable is laid only in a namespace of our own")
	}
	Shell(t, `ip tuntap add cable mode tap; ip address add "$1/24" dev cable; ip link set cable up`, Host.String())
}

// A Machine is QEMU. Its output is the serial console, and Kill is the ignition key.
type Machine struct {
	*Process
	Dir string // QEMU's own files are here
}

// Virt is the machine that BOARD=qemu is for. With ACPI it would have no GPIO.
const Virt = "-M virt,acpi=off -cpu cortex-a53 -smp 2 -m 512 -drive if=virtio,format=raw,file=card -device i6300esb,addr=8" +
	" -device virtio-net-pci,netdev=cable,romfile=,mac=" + GuestMAC + " -netdev tap,id=cable,ifname=cable,script=no,downscript=no"

// HDA is a sound card that hears mic.raw and plays into speaker.raw, in stereo at 48 kHz.
// Files have no clock. The speaker keeps time by taking one buffer at each of QEMU's
// ticks of 10 ms; the microphone runs fast.
const HDA = "-device intel-hda -device hda-duplex,audiodev=files -audiodev alsa,id=files,in.dev=mic,out.dev=speaker,in.frequency=48000," +
	"out.frequency=48000,in.try-poll=off,out.try-poll=off,in.period-length=5000,in.buffer-length=20000," +
	"out.period-length=5000,out.buffer-length=10000"

// Boot is BootSlowly without the two seconds in which U-Boot waits for a key.
func (c Card) Boot(devices ...string) *Machine {
	c.t.Helper()
	const environment = "bootdelay=-2\nboot_targets=virtio\nscriptaddr=0x40200000\nbootcmd=bootmeth order script; bootflow scan -b\n"
	Shell(c.t, `printf %s "$1" | mkenvimage -s 0x40000 -o "$2" -; truncate -s 64M "$2"`, environment, filepath.Dir(c.Path)+"/flash")
	return c.BootSlowly(append(devices, "-drive if=pflash,unit=1,format=raw,file=flash")...)
}

// BootSlowly starts Virt from the card, through U-Boot as Debian ships it.
func (c Card) BootSlowly(devices ...string) *Machine {
	c.t.Helper()
	return Emulate(c.t, filepath.Dir(c.Path), Virt+" "+strings.Join(devices, " "), "-bios", Debian(c.t)+"/usr/lib/u-boot/qemu_arm64/u-boot.bin")
}

// Emulate starts QEMU in dir, with the words of flags and then args.
func Emulate(t T, dir, flags string, args ...string) *Machine {
	t.Helper()
	check(os.WriteFile(dir+"/alsa", []byte(`
		pcm.mic { type file; slave.pcm { type null }; file "/dev/null"; infile "mic.raw"; format raw }
		pcm.speaker { type file; slave.pcm { type null }; file "speaker.raw"; format raw }`), 0o600))
	if !strings.Contains(flags, "-accel") {
		flags += " -accel tcg"
	}
	flags += " -nodefaults -display none -serial stdio -monitor unix:monitor,server=on,wait=off -qtest unix:qtest,server=on,wait=off -qtest-log none"
	qemu := exec.Command("qemu-system-aarch64", append(strings.Fields(flags), args...)...)
	qemu.Dir, qemu.Env = dir, append(os.Environ(), "ALSA_CONFIG_PATH="+dir+"/alsa")
	return &Machine{Launch(t, qemu), dir}
}

// dial goes through a descriptor, since a socket's path has only 107 bytes.
func (m *Machine) dial(socket string) net.Conn {
	dir := must(os.Open(m.Dir))
	defer dir.Close()
	return must(net.Dial("unix", fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), socket)))
}

func (m *Machine) qtest(format string, args ...any) string {
	m.t.Helper()
	conn := m.dial("qtest")
	defer conn.Close()
	must(fmt.Fprintf(conn, format+"\n", args...))
	answer, ok := strings.CutPrefix(strings.TrimSpace(must(bufio.NewReader(conn).ReadString('\n'))), "OK")
	if !ok {
		m.t.Fatalf("qtest: %s", answer)
	}
	return strings.TrimSpace(answer)
}

// Monitor gives QEMU a command, and returns its echo and its answer.
func (m *Machine) Monitor(command string) (answer string) {
	conn := m.dial("monitor")
	defer conn.Close()
	must(fmt.Fprintln(conn, command))
	for reader := bufio.NewReader(conn); strings.Count(answer, "(qemu)") < 2; {
		answer += must(reader.ReadString(')'))
	}
	return answer
}

// Drive sets the level of a GPIO line of virt's PL061.
func (m *Machine) Drive(line int, high bool) {
	m.t.Helper()
	for device := range strings.Lines(m.Monitor("qom-list /machine/unattached")) {
		if name, _, found := strings.Cut(device, " (child<pl061>)"); found {
			m.qtest("set_irq_in /machine/unattached/%s unnamed-gpio-in %d %d", name, line, map[bool]int{true: 1}[high])
			return
		}
	}
	m.t.Fatalf("the machine has no PL061")
}

// High reads one.
func (m *Machine) High(line int) bool {
	m.t.Helper()
	return must(strconv.ParseUint(m.qtest("readl 0x090303fc"), 0, 64))>>line&1 == 1
}
