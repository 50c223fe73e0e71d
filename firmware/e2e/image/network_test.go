//go:build system

package image

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"keyup/firmware/e2e/rig"
	"keyup/images/network"
)

// resolves asks with literal bytes, as a plain resolver does.
func resolves(t *testing.T, server, name, want string) {
	t.Helper()
	rig.Shell(t, "ip route replace 224.0.0.0/4 dev cable")
	query := "\x12\x34\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00"
	for label := range strings.SplitSeq(name, ".") {
		query += fmt.Sprintf("%c%s", len(label), label)
	}
	conn := must(net.ListenUDP("udp4", nil))
	defer conn.Close()
	rig.Eventually(t, name+" is "+want, func() bool {
		must(conn.WriteToUDPAddrPort([]byte(query+"\x00\x00\x01\x00\x01"), netip.MustParseAddrPort(server)))
		check(conn.SetReadDeadline(time.Now().Add(time.Second)))
		answer := make([]byte, 1500)
		n, _ := conn.Read(answer)
		return strings.HasPrefix(string(answer), "\x12\x34\x84") && strings.HasSuffix(string(answer[:n]), "\x00\x04"+string(net.ParseIP(want).To4()))
	})
}

// A link is the image's network code, in this namespace and without an emulator. The
// other end of its cable is in a second namespace.
type link struct {
	t     *testing.T
	peer  string // a process there
	state atomic.Pointer[network.State]
	stop  func()
}

func newLink(t *testing.T) *link {
	holder := rig.Launch(t, exec.Command("unshare", "-n", "sh", "-c", "echo here; exec sleep 600"))
	holder.Says("here")
	l := &link{t: t, peer: fmt.Sprint(holder.Cmd.Process.Pid)}
	rig.Shell(t, `ip link add eth0 address `+rig.GuestMAC+` type veth peer name cable netns "$1"`, l.peer)
	return l
}

func (l *link) there(script string) string {
	l.t.Helper()
	return rig.Shell(l.t, `nsenter -n -t "$1" sh -ec "$2"`, l.peer, script)
}

func (l *link) run(c network.Config) {
	ctx, cancel := context.WithCancel(l.t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		network.Run(ctx, c, func(r network.Report) {
			if r.State != nil {
				l.state.Store(r.State)
			}
		}, slog.New(slog.NewTextHandler(os.Stderr, nil)))
	})
	l.stop = func() {
		cancel()
		running.Wait()
	}
	l.t.Cleanup(l.stop)
}

// has waits for a state, and returns its address, which must be the port's only one.
func (l *link) has(pattern string) string {
	l.t.Helper()
	rig.Eventually(l.t, pattern, func() bool { return regexp.MustCompile(pattern).MatchString(fmt.Sprint(l.state.Load())) })
	address := l.state.Load().Address
	if shown := rig.Shell(l.t, "ip -4 -o address show eth0"); address.IsValid() && (strings.Count(shown, "\n") != 1 || !strings.Contains(shown, address.String())) {
		l.t.Fatalf("the port has\n%s", shown)
	}
	return address.Addr().String()
}

func TestSystemTheAddressFollowsTheCableAndTheDHCPServer(t *testing.T) {
	if t.Parallel(); !rig.Alone(t) {
		return
	}
	l := newLink(t)
	l.run(network.Config{Name: "keyup"})
	l.has("no link")
	l.there("ip address add 192.0.2.2/24 dev cable; ip link set cable up")
	own := l.has(`169\.254\.`)
	l.there("ip route add 169.254.0.0/16 dev cable; busybox ping -c 1 " + own)

	server := serveDHCP(t, "nsenter", "-n", "-t", l.peer)
	l.has(`192\.0\.2\.1/24`)
	server.Next("sending ACK")
	if server.Next("sending (ACK|OFFER)")[0] != "ACK" {
		t.Error("the lease was not renewed")
	}
	l.there("ip link set cable down")
	l.has("no link")
	l.there("ip link set cable up")
	l.has(`192\.0\.2\.1/24`)

	server.Kill()
	l.there("ip address add " + own + "/16 dev cable")
	if l.has(`169\.254\.`) == own {
		t.Error("it has taken an address that is in use")
	}
}

func TestSystemTheDHCPServerAndItsDNSServeBusybox(t *testing.T) {
	if t.Parallel(); !rig.Alone(t) {
		return
	}
	l, config := newLink(t), network.Config{Name: "command1", Address: netip.MustParsePrefix("192.0.2.1/24"), Leases: filepath.Join(t.TempDir(), "leases")}
	script := writeFile(t, "#!/bin/sh\n"+`[ "$1" != bound ] || echo "got $ip/$mask router=$router dns=$dns domain=$domain"`)
	check(os.Chmod(script, 0o700))
	ask := func(host int, flags string) string {
		t.Helper()
		return l.there(fmt.Sprintf("ip link set cable address 02:00:00:00:00:0%d; busybox udhcpc -i cable -nqf -t 2 -T 2 -s %s %s || echo nothing", host, script, flags))
	}
	l.there("ip link set cable up; ip address add 192.0.2.2/24 dev cable")
	l.run(config)
	l.has(`192\.0\.2\.1/24`)
	holds(t, ask(1, "-t 1"), "nothing") // it was not asked to serve

	l.stop()
	config.ServeDHCP = true
	l.run(config)
	holds(t, ask(1, ""), "got 192.0.2.128/24 router= dns=192.0.2.1 domain=internal")
	for _, name := range []string{"command1", "Command1.internal", "command1.local"} {
		holds(t, l.there("busybox nslookup -type=a "+name+". 192.0.2.1"), "Address: 192.0.2.1\n")
	}
	holds(t, l.there("busybox nslookup -type=a www.example.org. 192.0.2.1 || :"), "REFUSED")

	l.stop() // the first client is silent now, as a phone that sleeps
	l.run(config)
	l.there("ip link add link cable name printer type macvlan; ip address add 192.0.2.129/24 dev printer; ip link set printer up; sysctl -w net.ipv4.conf.all.arp_ignore=1")
	holds(t, ask(2, ""), "got 192.0.2.130/24")
	holds(t, ask(1, ""), "got 192.0.2.128/24")
}
