//go:build system

package image

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"keyup/firmware/e2e/rig"
	"keyup/firmware/node"
	"keyup/hal/sound"
	"keyup/media/sample"
)

// These play sound in real time, and so have the machine to themselves.

func TestSystemTheImageWorksFromKeysToSpeaker(t *testing.T) {
	if !onCable(t) {
		return
	}
	card := readyCard(t, "qemu", "")
	speakInto(card)
	m := card.BootSlowly(rig.HDA)
	m.Says("U-Boot 20")
	inService(t)
	lamp(t, m, faultLamp, false)

	heard := filepath.Join(t.TempDir(), "heard.wav")
	listener := talk(t, "engine", "--record", heard)
	listener.Says("ready")
	m.Drive(pttKey, true)
	lamp(t, m, transmitLamp, true)
	listener.Says("vehicle is talking")
	time.Sleep(8 * time.Second)
	m.Drive(pttKey, false)
	lamp(t, m, transmitLamp, false)
	listener.Says("the call has ended")
	isThePhrase(t, must(sound.ParseWAV(must(os.ReadFile(heard)))))
	plays(t, m, "speaker.raw")

	test := rig.Launch(t, web.Curl(adminSecret, "self-test", "-X", "POST"))
	test.Says("lamp alarm: lit")
	for line, name := range []string{"ptt", "group", "emergency", "silence"} {
		m.Drive(line, true)
		test.Says("key " + name + ": down")
		m.Drive(line, false)
		test.Says("key " + name + ": up")
	}
	holds(t, test.Exits(0), "PASSED")

	m.Drive(emergencyKey, true)
	listener.Says("EMERGENCY of vehicle; ALERT from vehicle")
	m.Drive(emergencyKey, false)
	lamp(t, m, alarmLamp, true)
}

// Rows 7 and 8 of the field failures: a card that moves, and a fault that repeats.
func TestSystemUSBSoundComesAndGoesAndIsReportedOnce(t *testing.T) {
	if !onCable(t) {
		return
	}
	card := readyCard(t, "qemu", "")
	card.Put("board.yaml", "chip: 9030000.pl061\nkeys: {ptt: {line: GPIO0, active: high}}\nlamps: {receive: {line: GPIO6}}\nsound: {card: USB-Audio}\n")
	m := card.Boot("-device qemu-xhci -audiodev wav,id=usb,path=usb.wav,out.frequency=48000 -audiodev none,id=none -device pcie-root-port,id=bay")
	inService(t)
	speaker := func(works bool) {
		t.Helper()
		await(t, "the speaker's fault follows its plug", func(h node.Health) bool { return mentions(h.Panel.Faults, "speaker") != works })
	}
	speaker(false)
	m.Monitor("device_add usb-audio,id=first,audiodev=none,port=1")
	speaker(true)
	m.Monitor("device_del first")
	speaker(false)

	m.Monitor("device_add intel-hda,bus=bay") // which takes the number that the USB card had
	m.Monitor("device_add hda-output,audiodev=none")
	await(t, "the other card is there", func(h node.Health) bool { return len(h.Panel.Faults) == 2 && !mentions(h.Panel.Faults, "[]") })
	time.Sleep(time.Second) // for the log to be written
	quiet := admin(t, adminSecret, 200, "log")
	time.Sleep(3 * time.Second) // six tries to open it
	if now := admin(t, adminSecret, 200, "log"); now != quiet || !strings.Contains(quiet, "the speaker does not work") {
		t.Fatalf("the log has grown by\n%s\nafter\n%s", strings.TrimPrefix(now, quiet), quiet)
	}
	m.Monitor("device_add usb-audio,audiodev=usb,port=2,buffer=65536")
	speaker(true)
	plays(t, m, "usb.wav")
}

// Samples must pass unchanged. A 32-bit program meets the kernel's 32-bit structures.
func TestSystemTheLinuxDriversWorkInQEMU(t *testing.T) {
	if !onCable(t) {
		return
	}
	var ramp []byte // in stereo; each sample is one more than the last
	for i := range 48000 * 60 {
		ramp = binary.LittleEndian.AppendUint32(ramp, uint32(uint16(i))*0x10001)
	}
	for _, arch := range []string{"arm64", "arm"} {
		t.Run(arch, func(t *testing.T) {
			// Only its presence matters: a system with a keyup gets the kernel's modules.
			card := rig.Flash(t, dist(t, "keyup-qemu.img"), 1).Replace(rig.Slot(t, sample.Root(t), "drivers", arch, writeFile(t, "")))
			check(os.WriteFile(filepath.Dir(card.Path)+"/mic.raw", ramp, 0o600))
			m := card.Boot(rig.HDA)
			m.Next("a second claim: qemu:5: line GPIO0 cannot be claimed")
			m.Next("key up")
			for _, down := range []bool{true, false} {
				m.Drive(pttKey, down)
				if m.Next(map[bool]string{true: "key down", false: "key up"}[down]); m.High(transmitLamp) != down {
					t.Errorf("the lamp is not as the key: %v", down)
				}
			}
			m.Says("played at 48000")
			played, unchanged := must(os.ReadFile(m.Dir+"/speaker.raw")), 0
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
