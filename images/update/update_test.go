package update

import (
	"archive/tar"
	"bytes"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"aead.dev/minisign"

	"keyup/images/disk"
)

// The bundles are made by the real tools: minisign and tar.
const setUp = `PATH=$PATH:/usr/sbin:/sbin tool=$PWD/../tools/bundle; cd "$0"
	truncate -s 32M card
	printf 'label-id: 0x4b455955\n24MiB,1MiB,c\n25MiB,1MiB\n26MiB,1MiB\n27MiB,1MiB\n' | sfdisk -q --no-tell-kernel card
	minisign -G -W -s ours -p ours.pub; minisign -G -W -s theirs -p theirs.pub
	yes system | head -c 100000 >slot; truncate -s 2M large
	"$tool" rpi 1.2 slot ours good; "$tool" rpi 1.2 slot theirs stranger; "$tool" qemu 1.2 slot ours other; "$tool" rpi 1.2 large ours huge`

// workshop has a card that runs slot A, and reads the files of setUp.
func workshop(t testing.TB) (target Target, read func(name string) []byte) {
	t.Helper()
	dir := t.TempDir()
	if said, err := exec.Command("sh", "-ec", setUp, dir).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, said)
	}
	read = func(name string) []byte {
		content, _ := os.ReadFile(dir + "/" + name)
		return content
	}
	card, err := disk.Open(dir + "/card")
	key, badKey := minisign.PublicKeyFromFile(dir + "/ours.pub")
	if err := errors.Join(err, badKey); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(card.Close)
	return Target{card, disk.A, "rpi", []minisign.PublicKey{{}, key}}, read
}

func FuzzBundle(f *testing.F) {
	target, read := workshop(f)
	f.Add(read("good")[:4096])
	f.Fuzz(func(t *testing.T, bundle []byte) {
		if m, err := target.judge(tar.NewReader(bytes.NewReader(bundle))); err == nil && m.Version != "1.2" || err != nil && !errors.As(err, new(Refusal)) {
			t.Errorf("%+v, %v", m, err)
		}
	})
}

func TestOnlyAWholeSignedBundleForThisBoardIsTried(t *testing.T) {
	target, read := workshop(t)
	card, good := target.Disk, read("good")
	refuses := func(target Target, bundle []byte, why string) {
		t.Helper()
		if _, err := target.Install(bytes.NewReader(bundle), nil); !errors.As(err, new(Refusal)) || !strings.Contains(err.Error(), why) {
			t.Errorf("want %q, got %v", why, err)
		}
	}
	install := func() {
		t.Helper()
		m, err := target.Install(bytes.NewReader(good), []string{"calls"})
		boot := card.Boot()
		if err != nil || m.Version != "1.2" || boot.Trial != disk.B || !slices.Equal(boot.Needs, []string{"calls"}) || !bytes.HasPrefix(read("card")[26<<20:], read("slot")) {
			t.Fatalf("%+v %+v %v", m, boot, err)
		}
	}

	install()
	before := read("card")
	refuses(target, read("stranger"), "signature")
	refuses(target, bytes.Replace(read("other"), []byte(`"qemu",`), []byte(`"rpi", `), 1), "signature")
	refuses(target, read("other"), `for the board "qemu"`)
	refuses(target, read("huge"), "a slot only 1")
	refuses(target, read("slot"), "no update bundle")
	refuses(target, nil, "no update bundle")
	refuses(Target{card, disk.A, "rpi", nil}, good, "trusts no key")
	refuses(Target{card, disk.B, "rpi", target.Keys}, good, "still on trial")
	if !bytes.Equal(read("card"), before) {
		t.Error("a bundle that was refused unread has changed the card")
	}

	for why, bundle := range map[string][]byte{"damaged": bytes.Replace(good, []byte("system"), []byte("SYSTEM"), 1), "cut short": good[:50000]} {
		install()
		if refuses(target, bundle, why); card.Boot().Trial != "" || card.Boot().Confirmed != disk.A || read("card")[26<<20+1024] != 0 {
			t.Errorf("%s: the slot could still be booted: %+v", why, card.Boot())
		}
	}
}
