//go:build system

package e2e

import (
	"context"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"sync"
	"testing"
	"time"

	"keyup/firmware/client"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/e2e/rig"
	"keyup/firmware/node"
)

const rogueHost, capsSecret = "127.0.0.9", "the administrator's"

// underCaps is a command that the kernel ends beyond 512 MB of data or a minute of CPU, with the
// descriptors of a small system.
func underCaps(t *testing.T, args ...string) *rig.Process {
	t.Helper()
	return launch(t, exec.Command("prlimit", append([]string{"--data=536870912", "--cpu=60", "--nofile=1024", binary()}, args...)...))
}

func capped(t *testing.T) *nodeProcess {
	t.Helper()
	data := t.TempDir()
	must(0, os.WriteFile(data+"/admin-secret.txt", []byte(capsSecret), 0o600))
	n := awaitNode(t, underCaps(t, "run", "--data", data,
		"--plan", writeFile(t, "plan.yaml", crew("talk-limit: 5m")), "--listen", "127.0.0.1", "--sip-port", "0", "--http-port", "0"), data)
	t.Cleanup(func() { t.Logf("at its most, the node took %.0f MB", rig.PeakMB(t, n.Cmd.Process.Pid)) })
	return n
}

// flood does something so often in each millisecond, until the test ends or for half a minute.
func flood(t *testing.T, times int, do func(i int)) {
	t.Helper()
	ctx, stop := context.WithTimeout(t.Context(), 30*time.Second)
	var flooding sync.WaitGroup
	t.Cleanup(flooding.Wait)
	flooding.Go(func() {
		defer stop()
		for i, tick := 0, time.Tick(time.Millisecond); ctx.Err() == nil; i++ {
			if do(i); i%times == 0 {
				<-tick
			}
		}
	})
}

// dialAsRogue is nil for a connection that was refused.
func dialAsRogue(t *testing.T, to netip.AddrPort) net.Conn {
	t.Helper()
	conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(rogueHost)}}).DialContext(t.Context(), "tcp", to.String())
	if err != nil {
		return nil
	}
	context.AfterFunc(t.Context(), func() { _ = conn.Close() })
	return conn
}

// pour writes on a connection for as long as it is taken, and then on a new one.
func pour(t *testing.T, to netip.AddrPort, text func() string) {
	t.Helper()
	var conn net.Conn
	flood(t, 10, func(int) {
		if conn == nil {
			if conn = dialAsRogue(t, to); conn != nil {
				go func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) }(conn)
			}
		} else if _, err := io.WriteString(conn, text()); err != nil {
			_, conn = conn.Close(), nil
		}
	})
}

func holdOpen(t *testing.T, to netip.AddrPort, text string) {
	t.Helper()
	for range 3000 {
		if conn := dialAsRogue(t, to); conn != nil {
			_, _ = io.WriteString(conn, text)
		}
	}
}

// catchUp empties a socket that the rogue has filled, as a real handset would have done meanwhile.
func catchUp(conn *net.UDPConn) {
	for more := true; more; {
		more = handset.Receive(conn, time.Millisecond) != nil
	}
}

// The rogue is a member who has the floor of the very call, and ignores the revoke.
func TestSystemAClientThatSendsFarTooMuchIsLimitedAndHarmsNoEmergency(t *testing.T) {
	sip, web := func(d node.Dropped) uint64 { return d.SIPExcess }, func(d node.Dropped) uint64 { return d.HTTPExcess }
	for name, c := range map[string]struct {
		counter func(node.Dropped) uint64
		begin   func(t *testing.T, n site, rogue *handset.Handset)
	}{
		"SIP by UDP": {sip, func(t *testing.T, _ site, rogue *handset.Handset) {
			flood(t, 20, func(int) { rogue.Call("chat", "staging", "") })
		}},
		"SIP from many ports": {sip, func(t *testing.T, n site, _ *handset.Handset) {
			var ports []*handset.Handset
			for range 100 {
				ports = append(ports, n.handsetAt(rogueHost, "engine"))
			}
			flood(t, 20, func(i int) { ports[i%len(ports)].Call("chat", "staging", "") })
		}},
		"SIP by TCP": {sip, func(t *testing.T, n site, rogue *handset.Handset) {
			pour(t, n.sip, func() string { return rogue.Compose("REGISTER", "sip:"+domain).Text })
		}},
		"SIP connections": {sip, func(t *testing.T, n site, _ *handset.Handset) { holdOpen(t, n.sip, "\r\n") }},
		"floor": {func(d node.Dropped) uint64 { return d.FloorExcess }, func(t *testing.T, _ site, rogue *handset.Handset) {
			flood(t, 20, func(i int) { rogue.Signal([]byte{handset.Release, handset.Request}[i%2], "") })
		}},
		"RTP": {func(d node.Dropped) uint64 { return d.SpeechExcess }, func(t *testing.T, _ site, rogue *handset.Handset) {
			audio, _ := rogue.Peer()
			packet := rogue.Packet(0)
			flood(t, 20, func(int) { _, _ = rogue.Audio.WriteToUDPAddrPort(packet, audio) })
		}},
		"HTTP": {web, func(t *testing.T, n site, _ *handset.Handset) {
			pour(t, n.http, func() string { return "GET /healthz HTTP/1.1\r\nHost: node\r\n\r\n" })
		}},
		"HTTP connections": {web, func(t *testing.T, n site, _ *handset.Handset) { holdOpen(t, n.http, "GET / HTTP/1.1\r\n") }},
	} {
		t.Run(name, func(t *testing.T) {
			n := capped(t)
			rogue, ladder, medic := n.handsetAt(rogueHost, "engine"), n.logOn("ladder"), n.logOn("medic")
			rogue.Register(secret)
			invite := rogue.Call("prearranged", "fire", implicit)
			dialog := ladder.Answer()
			medic.Answer()
			expect(t, rogue.Final(invite), "200")
			c.begin(t, n.site, rogue)
			eventually(t, "the rogue is limited", func() bool { return c.counter(n.web().Health().Dropped) > 0 })

			catchUp(ladder.Floor)
			began := time.Now()
			expect(t, upgrade(ladder, dialog, handset.Flag("emergency-ind", true)), "200")
			ladder.Signalled(handset.Granted)
			granted := time.Since(began)
			catchUp(medic.Audio)
			for fill := range byte(50) {
				carries(ladder, fill+1, medic)
				time.Sleep(20 * time.Millisecond)
			}
			n.user("chief", client.Config{Groups: []string{"fire"}}).sees("EMERGENCY of ladder")
			n.station("vehicle", "fire")
			t.Logf("the emergency had the floor after %v; %d of the rogue's were turned away", granted.Round(time.Millisecond), c.counter(n.web().Health().Dropped))
		})
	}
}
