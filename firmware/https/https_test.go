package https

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

func TestOneCAIsMadeOnFirstNeedAndKept(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "https")
	a := open(dir)
	address := serve(t, a)
	check(errors.Join(a.Fault(), a.Uninstall()))
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || a.ca != nil {
		t.Fatal("a CA or its directory was made at the start")
	}
	var all sync.WaitGroup
	for range 8 {
		all.Go(func() {
			phone{root: a.Root()}.accepts(t, address, "keyup.local", "keyup.internal", "localhost", "127.0.0.1")
		})
	}
	all.Wait()
	if mode := must(os.Stat(a.caFile.path)).Mode(); mode != 0o600 {
		t.Errorf("the file's mode is %v", mode)
	}
	phone{root: a.Root()}.accepts(t, serve(t, open(dir)), "keyup.local")
	if open(t.TempDir()).Status().Subject == a.Status().Subject {
		t.Error("two vehicles have one subject")
	}
}

func TestAStolenKeyIsGoodForNothingElse(t *testing.T) {
	a := open(t.TempDir())
	a.addresses = func() ([]net.Addr, error) {
		return []net.Addr{&net.IPNet{IP: net.ParseIP("198.51.100.7"), Mask: net.CIDRMask(24, 32)}}, nil
	}
	root := saved(t, block("CERTIFICATE", a.Root()))
	if c := a.ca; !c.PermittedDNSDomainsCritical || !c.MaxPathLenZero || !slices.Equal(c.ExtKeyUsage, []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}) {
		t.Error("the CA is not limited")
	}
	for host, good := range map[string]bool{
		"keyup.local": true, "192.168.4.1": true, "fd00::1": true, "fe80::1": true, "198.51.100.7": true,
		"example.org": false, "other.local": false, "notkeyup.local": false,
		"198.51.100.8": false, "172.32.0.1": false, "2001:db8::1": false,
	} {
		t.Run(host, func(t *testing.T) {
			hosts, addresses := []string{host}, []net.IP(nil)
			if ip := net.ParseIP(host); ip != nil {
				hosts, addresses = nil, []net.IP{ip}
			}
			leaf := must(a.ca.issue(hosts, addresses, floor)).Leaf
			_, err := leaf.Verify(x509.VerifyOptions{Roots: pool(a.Root()), DNSName: host, CurrentTime: floor})
			if !good {
				wantError(t, err, "not authorized to sign for this name")
			} else if err != nil {
				t.Error(err)
			}
			out, err := run(t, "openssl", "verify", "-x509_strict", "-purpose", "sslserver", "-attime", fmt.Sprint(floor.Unix()),
				"-CAfile", root, saved(t, block("CERTIFICATE", leaf.Raw)))
			if (err == nil) != good || strings.Contains(out, "permitted subtree violation") == good {
				t.Errorf("openssl: %s", out)
			}
		})
	}
	if leaf := must(a.leaf(netip.MustParseAddr("203.0.113.1"), netip.Addr{})).Leaf; len(leaf.IPAddresses) > 0 {
		t.Error("an address outside the limits spoils the leaf for the names")
	}
	s := a.Status()
	if len(s.Ranges) != len(localRanges)+1 || !slices.Contains(s.Ranges, "198.51.100.7/32") {
		t.Errorf("the ranges are %v", s.Ranges)
	}
	if out := must(run(t, "openssl", "x509", "-in", root, "-noout", "-sha256", "-fingerprint")); !strings.HasSuffix(out, "="+s.Fingerprint+"\n") {
		t.Errorf("the fingerprint is %s, and openssl says %s", s.Fingerprint, out)
	}
}

func TestLeavesAreDatedForTheClient(t *testing.T) {
	for _, c := range []struct{ node, hint, phone int }{
		{1970, 0, 2027},
		{1970, 0, 2028},
		{2200, 0, 2027},
		{2040, 0, 2040},
		{1970, 2035, 2035},
		{2060, 2025, 2025},
		{1970, 2097, 2097},
		{1970, 1970, 2027},
		{1970, 9999, 2027},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			a := open(t.TempDir())
			a.now = func() time.Time { return date(c.node) }
			if c.hint != 0 {
				a.HintDate(netip.MustParseAddr("::ffff:127.0.0.1"), date(c.hint))
			}
			chain, err := phone{root: a.Root(), date: date(c.phone)}.visit(serve(t, a), "keyup.local")
			if err != nil {
				t.Fatal(err)
			}
			if life := chain[0].NotAfter.Sub(chain[0].NotBefore); life >= 825*day {
				t.Errorf("the leaf is valid for %v", life)
			}
		})
	}
}

func TestAHintCountsForItsSenderAlone(t *testing.T) {
	a := open(t.TempDir())
	address, sender := serve(t, a), netip.MustParseAddr("127.0.0.2")
	a.HintDate(sender, date(2090))
	phone{root: a.Root(), date: date(2090), from: sender.AsSlice()}.accepts(t, address, "keyup.local")
	phone{root: a.Root()}.accepts(t, address, "keyup.local")
}

func TestHintsAndLeavesAreBounded(t *testing.T) {
	a := open(t.TempDir())
	local, regular := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")
	a.HintDate(regular, date(2090))
	first, peer := must(a.leaf(local, regular)), regular
	for i := range maxHints + 10 {
		peer = peer.Next()
		a.HintDate(peer, floor.AddDate(0, 0, i/8))
		must(a.leaf(local, peer))
		if must(a.leaf(local, regular)) != first {
			t.Fatal("a hint or leaf in use was forgotten")
		}
	}
	if len(a.hints.entries) != maxHints || len(a.leaves.entries) != maxLeaves {
		t.Errorf("%d hints and %d leaves", len(a.hints.entries), len(a.leaves.entries))
	}
}

func TestRenameAndRenew(t *testing.T) {
	dir, name := t.TempDir(), strings.Repeat("n", 63)
	old := phone{root: open(dir).Root()}
	a := Open(Config{Dir: dir, Name: strings.ToUpper(name)})
	address := serve(t, a)
	wantError(t, a.Fault(), "is for keyup.local, not for "+name)
	free := jam(a.caFile.path)
	if err := a.Renew(); !errors.Is(err, ErrNotSaved) {
		t.Errorf("on a failed disk: %v", err)
	}
	old.accepts(t, address, "keyup.local", "127.0.0.1")
	free()
	check(errors.Join(a.Renew(), a.Fault()))
	phone{root: open(dir).Root()}.accepts(t, address, name+".local", "127.0.0.1")
	_, err := old.visit(address, "127.0.0.1")
	wantError(t, err, "unknown authority")
}

func TestANameThatIsNoLabel(t *testing.T) {
	a := Open(Config{Dir: t.TempDir(), Name: "engine 7"})
	phone{root: a.Root()}.accepts(t, serve(t, a), "127.0.0.1")
	wantError(t, a.Fault(), `"engine 7"`)
}

func TestAFailedDiskCostsNoService(t *testing.T) {
	dir := t.TempDir()
	a := open(dir)
	free := jam(a.caFile.path)
	root := a.Root()
	phone{root: root}.accepts(t, serve(t, a), "keyup.local")
	wantError(t, a.Fault(), "only until a restart")
	free()
	if !bytes.Equal(a.Root(), root) || a.Fault() != nil || !bytes.Equal(open(dir).Root(), root) {
		t.Errorf("the CA was not saved once the disk worked: %v", a.Fault())
	}
}

func TestADamagedCAIsSetAside(t *testing.T) {
	dir := t.TempDir()
	path, sound := open(dir).caFile.path, must(newCA("keyup", nil))
	altered := bytes.Replace(sound.Raw, []byte("keyup.local"), []byte("keyuq.local"), 1)
	for i, damaged := range [][]byte{
		{},
		sound.text[:len(sound.text)-60], make([]byte, maxStored+1),
		must(encode([][]byte{altered}, sound.key)), must(encode([][]byte{sound.Raw}, newKey())),
	} {
		check(os.WriteFile(path, damaged, 0o600))
		a := open(dir)
		if !bytes.Equal(must(os.ReadFile(path)), damaged) {
			t.Error("Open wrote")
		}
		phone{root: a.Root()}.accepts(t, serve(t, open(dir)), "keyup.local")
		wantError(t, a.Fault(), "each phone must trust a new one")
		if !bytes.Equal(must(os.ReadFile(fmt.Sprintf("%s.damaged-%d", path, i+1))), damaged) {
			t.Errorf("file %d was not kept", i)
		}
	}
}

func TestAnUnreadableCAIsLeftInPlace(t *testing.T) {
	dir := t.TempDir()
	root, path := open(dir).Root(), open(dir).caFile.path
	check(errors.Join(os.Rename(path, path+".away"), os.Mkdir(path, 0o700)))
	early, late := open(dir), open(dir)
	phone{root: early.Root()}.accepts(t, serve(t, early), "keyup.local")
	wantError(t, early.Fault(), "left in place")
	check(errors.Join(os.Remove(path), os.Rename(path+".away", path)))
	if bytes.Equal(early.Root(), root) || !bytes.Equal(late.Root(), root) || late.Fault() != nil {
		t.Errorf("the stored CA did not come back: %v", late.Fault())
	}
}
