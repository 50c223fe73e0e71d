//go:build system

package image

import (
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"keyup/firmware/e2e/handset"
	"keyup/firmware/e2e/rig"
	"keyup/firmware/node"
)

func crlf(text string) string { return strings.ReplaceAll(text, "\n", "\r\n") }

func TestSystemFilesFromNotepadAndTheirMistakes(t *testing.T) {
	if t.Parallel(); !onCable(t) {
		return
	}
	card := rig.Flash(t, dist(t, "keyup-qemu.img"), 32)
	card.Put("Plan.yaml.txt", must(charmap.Windows1252.NewEncoder().String(crlf(crew))))
	card.Put("SETTINGS.TXT", must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf("Name: Command1\n"+fixed))))
	speakInto(card)
	m := card.Boot(rig.HDA, "-rtc base=1970-01-02")
	first := inService(t)
	lamp(t, m, faultLamp, false)
	if grown := must(strconv.Atoi(m.Says(`has grown" MB=(\d+)\s`)[0])); grown < 31_000 {
		t.Errorf("the data partition has %d MB", grown)
	}
	rig.Eventually(t, "the plan's report", func() bool { return card.Get("plan-report.txt") != "" })
	holds(t, card.Get("plan-report.txt"), "Plan.yaml.txt has been applied: domain test.example; users: 3; groups: 1.", "read as Windows-1252", ".\r\n")
	secrets := card.Get("user-secrets.txt")
	if !regexp.MustCompile(`\n  vehicle +\S{19}\r\n$`).MatchString(secrets) || first.System.TimeSource != "unset" || first.System.Time.Year() < 2026 {
		t.Fatalf("%+v\n%s", first.System, secrets)
	}
	secret := strings.Split(card.Get("admin-secret.txt"), "\r\n")[1]
	holds(t, admin(t, secret, 200, "plan"), "Véhicule")
	admin(t, secret, 422, "time", "-X", "PUT", "-d", "tomorrow")
	admin(t, secret, 200, "time", "-X", "PUT", "-d", "2040-05-06T09:00:00+02:00")
	set := await(t, "the clock is set", func(h node.Health) bool { return h.System.TimeSource == "administrator" }).System.Time
	if !strings.HasPrefix(set.String(), "2040-05-06 07:0") {
		t.Errorf("it is %v", set)
	}
	m.Monitor("set_link cable off")
	lamp(t, m, faultLamp, true)
	m.Monitor("set_link cable on")
	lamp(t, m, faultLamp, false)
	last := inService(t).System.Time

	m.Kill()
	card.Put("Plan.yaml.txt", strings.Replace(crew, "members: [chief,", "members: [chef,", 1))
	card.Put("SETTINGS.TXT", "address: 192.0.2.9\n")
	card.Put("board.yaml", "chip: pinctrl-bcm2711\nkeys: {ptt: {line: GPIO17}}\nsound: {card: USB-Audio}\n")
	m = card.Boot(rig.HDA, "-rtc base=1970-01-02")
	inService(t)
	h := await(t, "all three files are reported", func(h node.Health) bool { return len(h.Faults) == 3 && len(h.Panel.Faults) == 0 })
	if lamp(t, m, faultLamp, true); !h.System.Time.After(last) || h.System.Time.After(last.Add(time.Hour)) || h.System.TimeSource != "unset" {
		t.Errorf("after %v it is %+v", last, h.System)
	}
	holds(t, card.Get("plan-report.txt"), "NOT IN FORCE", "Plan.yaml.txt:6: ", `"chef"`, "The last good one stays in force.")
	holds(t, card.Get("settings-report.txt"), "SETTINGS.TXT:1: ", "such as 192.168.50.1/24", "The last good one stays in force.")
	holds(t, card.Get("board-report.txt"), `no GPIO chip "pinctrl-bcm2711", only: 9030000.pl061`)
	talk(t, "engine", "--for", "1ms").Exits(0)
	if card.Get("user-secrets.txt") != secrets {
		t.Error("the secrets have changed")
	}
	m.Kill()
	rig.Shell(t, `dd if="$1" of="$1.fat" bs=1M skip=24 count=104 conv=sparse; fsck.vfat -n "$1.fat"`, card.Path)

	// With its data partition gone, it still serves from the card's files.
	card.Put("Plan.yaml.txt", crew)
	card.Put("SETTINGS.TXT", fixed)
	rig.Shell(t, `dd if=/dev/zero of="$1" bs=1M seek=384 count=1 conv=notrunc`, card.Path)
	card.Boot()
	if h = inService(t); !mentions(h.Faults, "the data partition is of no use") {
		t.Errorf("the faults are %q", h.Faults)
	}
	vehicle, words := handset.NewAt(t, rig.Host, netip.AddrPortFrom(rig.Guest, 5060), "vehicle", "test.example"), strings.Fields(secrets)
	if vehicle.Register(words[len(words)-1]).Status() != 200 || card.Get("user-secrets.txt") != secrets {
		t.Error("the secret that was generated at first no longer holds")
	}
}

// serveDHCP is busybox's, which gives rig.Guest to any client and names rig.Host for NTP.
func serveDHCP(t *testing.T, wrapper ...string) *rig.Process {
	t.Helper()
	config := "interface cable\nstart 192.0.2.1\nend 192.0.2.1\nmin_lease 10\nlease_file " + writeFile(t, "") +
		"\npidfile " + writeFile(t, "") + "\nopt subnet 255.255.255.0\nopt lease 10\nopt ntpsrv 192.0.2.2\n"
	command := slices.Concat(wrapper, []string{"busybox", "udhcpd", "-f", "-a", "10", writeFile(t, config)})
	return rig.Launch(t, exec.Command(command[0], command[1:]...))
}

// serveNTP is chrony, which has no source and leaves this machine's clock alone.
func serveNTP(t *testing.T) {
	t.Helper()
	rig.Launch(t, rig.Unpacked(os.Getenv("KEYUP_CHRONY"), "usr/sbin/chronyd", "-d", "-x", "-u", "root", "local stratum 5", "allow", "cmdport 0", "bindcmdaddress /", "pidfile "+t.TempDir()+"/pid"))
}

func TestSystemABlankCardIsSetUpBackedUpResetAndRestored(t *testing.T) {
	if t.Parallel(); !onCable(t) {
		return
	}
	serveDHCP(t)
	serveNTP(t)
	card := rig.Flash(t, dist(t, "keyup-qemu.img"), 1)
	m := card.Boot("-rtc base=2060-01-01")
	blank := func() (secret string) {
		t.Helper()
		h := await(t, "the time by NTP", func(h node.Health) bool { return h.System.TimeSource == "ntp" })
		if h.Ready || !mentions(h.Faults, "no plan") || time.Since(h.System.Time).Abs() > time.Minute || !m.High(faultLamp) {
			t.Fatalf("%+v %+v", h, h.System)
		}
		return strings.Split(card.Get("admin-secret.txt"), "\r\n")[1]
	}
	secret := blank()
	resolves(t, "224.0.0.251:5353", "keyup.local", "192.0.2.1")
	admin(t, "", 401, "plan", "-T", writeFile(t, crew))
	holds(t, admin(t, secret, 200, "plan", "-T", writeFile(t, crew)), "vehicle")
	inService(t)
	backup := filepath.Join(t.TempDir(), "backup")
	admin(t, secret, 200, "backup", "-o", backup)

	admin(t, secret, 202, "factory-reset", "-X", "POST")
	m.Says("factory reset")
	old, secret := secret, blank()
	admin(t, old, 401, "log")
	if log := admin(t, secret, 200, "log"); strings.Count(log, "Keyup starts") != 1 || card.Get("factory-reset") != "" {
		t.Errorf("something is left:\n%s", log)
	}
	admin(t, secret, 200, "backup", "-T", backup)
	inService(t)
	talk(t, "engine", "--for", "1ms").Exits(0)
}

// QEMU runs none of the Pi's firmware, so it is handed the two files that config.txt
// names. Its watchdog resets the machine as soon as it is started, so the node must do
// without, and the last try of an update fails if U-Boot starts it as it should.
func TestSystemThePiImageBootsToAHealthyNode(t *testing.T) {
	if t.Parallel(); !onCable(t) {
		return
	}
	card := readyCard(t, "rpi", "hardware-watchdog: no\n")
	rig.Shell(t, `dd if="$1" of="$2" bs=1M seek=256 conv=notrunc
		printf 'trial=b\ntries=1\n' | mkenvimage -s 512 - | dd of="$2" bs=1M seek=12 conv=notrunc`, dist(t, "keyup-rpi.slot"), card.Path)
	m := rig.Emulate(t, filepath.Dir(card.Path), "-M raspi3b -accel tcg,thread=single -drive if=sd,format=raw,file=card -serial null"+
		" -device usb-net,netdev=cable -netdev tap,id=cable,ifname=cable,script=no,downscript=no",
		"-kernel", writeFile(t, card.Get("u-boot.bin")), "-dtb", writeFile(t, card.Get("bcm2837-rpi-3-b.dtb")))
	m.Next("Keyup: slot b")
	if m.Next("(Starting kernel|Keyup: slot a)")[0] != "Keyup: slot a" {
		t.Fatal("U-Boot has not started the watchdog")
	}
	if h := runs(t, "a", "rolled-back"); h.System.Board != "rpi" || len(h.Panel.Keys) != 5 || strings.Contains(m.Output(), "Hit any key") {
		t.Errorf("%+v %+v", h.System, h.Panel)
	}
	await(t, "no fault is left", func(h node.Health) bool { return len(h.Faults) == 0 })
	talk(t, "engine", "--for", "1ms").Exits(0)
}
