//go:build system

package image

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"keyup/firmware/e2e/rig"
	"keyup/media/sample"
)

// It is installed by dpkg, over a private layer on this machine's own directories. The
// test then stands in for systemd, and starts what the unit says, as whom it says.
func TestSystemThePackageInstallsAndRunsACall(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("dpkg and the package's own user need root")
	}
	if t.Parallel(); !rig.Alone(t) {
		return
	}
	rig.Shell(t, `mount -t tmpfs run /run
		for dir in /etc /usr /var; do
			mkdir -p /run/upper$dir /run/work$dir
			mount -t overlay layer -o lowerdir=$dir,upperdir=/run/upper$dir,workdir=/run/work$dir $dir
		done
		dpkg -i "$1"
		systemd-analyze verify --man=no keyup.service 2>&1 | { ! grep keyup; }
		test -L /etc/systemd/system/multi-user.target.wants/keyup.service
		printf %s "$2" >/etc/keyup.yaml`, dist(t, "keyup_amd64.deb"), crew)
	unit := func(key string) string {
		return regexp.MustCompile(`(?m)^` + key + `=(.*)$`).FindStringSubmatch(string(must(os.ReadFile("/usr/lib/systemd/system/keyup.service"))))[1]
	}
	systemd := must(net.ListenPacket("unixgram", "@notify"))
	defer systemd.Close()
	service := exec.Command("sh", "-c", "exec setpriv --no-new-privs --reuid "+unit("User")+" --regid keyup --groups "+
		strings.ReplaceAll(unit("SupplementaryGroups"), " ", ",")+" "+unit("ExecStart"))
	service.Dir, service.Env = "/", []string{"PATH=/usr/bin", "NOTIFY_SOCKET=@notify", "KEYUP_FLAGS=--plan /etc/keyup.yaml"}
	running := rig.Launch(t, service)
	for range 2 {
		check(systemd.SetReadDeadline(time.Now().Add(rig.Patience)))
		notice := make([]byte, 100)
		n, _, _ := systemd.ReadFrom(notice)
		holds(t, string(notice[:n]), "READY=1\n", "WATCHDOG=1")
	}
	carriesACall(t, "/usr/bin/keyup", "127.0.0.1:5060")
	running.Interrupt()
	rig.Shell(t, "dpkg --purge keyup; test ! -e /usr/bin/keyup; test -s /var/lib/keyup/keyup.db")
}

func TestSystemAFreshCopyInstallsAndRunsACall(t *testing.T) {
	t.Parallel()
	prefix, copied := t.TempDir(), t.TempDir()
	rig.Shell(t, `cd "$1"; git ls-files -z --cached --others --exclude-standard | tar --null --ignore-failed-read -cT - | tar -xC "$2"
		MAKEFLAGS= make -C "$2" install PREFIX="$3"; rm -rf "$2"`, sample.Root(t), copied, prefix)
	keyup := filepath.Join(prefix, "bin", "keyup")
	run := exec.Command(keyup, "run", "--data", t.TempDir(), "--plan", writeFile(t, crew), "--listen", "127.0.0.1", "--sip-port", "0", "--http-port", "0")
	run.Dir = "/"
	carriesACall(t, keyup, rig.Launch(t, run).Says(`SIP on (\S+),`)[0])
}

func TestSystemAnImageHasOneProgramAndNoSecret(t *testing.T) {
	for _, board := range []string{"rpi", "qemu"} {
		image, dir := dist(t, "keyup-"+board+".img"), t.TempDir()
		files := rig.Shell(t, `cd "$2"; dd if="$1" of=slot bs=1M skip=128 count=128 conv=sparse status=none
			debugfs -R 'cat system' slot 2>/dev/null | tail -c +65 | lz4 -d | cpio -tv --quiet | awk '/^-/ { print $NF }'
			mdir -b -/ -i "$1@@24M" | sed -n 's,^::/\(.*[^/]\)$,\1,p'`, image, dir)
		listed := string(must(os.ReadFile(image + ".contents")))
		harmless := regexp.MustCompile(`^(keyup|release|data\.ext4\.gz|README\.txt|config\.txt|licences/.*|boot\.scr|u-boot\.bin|uboot\.env|bootcode\.bin|.*\.(ko|dtb|elf|dat))$`)
		for file := range strings.FieldsSeq(files) {
			if !harmless.MatchString(file) || !strings.Contains(listed, "  "+file+"\n") {
				t.Errorf("%s has %s", board, file)
			}
		}
		if all := strings.Fields(files); !slices.Contains(all, "keyup") || !slices.Contains(all, "boot.scr") {
			t.Errorf("%s has only %s", board, files)
		}
	}
}
