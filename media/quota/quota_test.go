package quota

import (
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
)

func TestAPortAndThenItsHostRunOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := Senders{Port: Rate{10, 20}, Host: Rate{30, 50}}
		takes := func(from string, want int) {
			t.Helper()
			got := 0
			for range 1000 {
				if s.Allow(netip.MustParseAddrPort(from), 1) {
					got++
				}
			}
			if got != want {
				t.Errorf("%s was allowed %d, want %d", from, got, want)
			}
		}
		takes("192.0.2.1:1", 20)
		takes("192.0.2.1:2", 20)
		takes("192.0.2.1:3", 10)
		takes("192.0.2.2:1", 20)
		time.Sleep(time.Second)
		takes("192.0.2.1:1", 10)
		for _, port := range []string{"1", "2", "3"} {
			takes("127.0.0.1:"+port, 20)
		}
		for i := range 100_000 {
			s.Allow(netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)}), 1), 1)
		}
		if len(s.known) > maxSenders {
			t.Errorf("%d senders are remembered", len(s.known))
		}
	})
}

func TestAHostGetsItsConnectionsBackAsTheyClose(t *testing.T) {
	l, err := Listen(netip.MustParseAddrPort("127.0.0.1:0"), 1, 3)
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	dial := func(host byte) {
		conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, host)}}).Dial("tcp", l.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
	}
	accept := func(host byte, refused uint64) net.Conn {
		t.Helper()
		conn, err := l.Accept()
		if err != nil || netip.MustParseAddrPort(conn.RemoteAddr().String()).Addr().As4()[3] != host || l.Refused() != refused {
			t.Fatalf("accepted %v, %v; %d refused", conn, err, l.Refused())
		}
		t.Cleanup(func() { _ = conn.Close() })
		return conn
	}
	for _, host := range []byte{2, 2, 1, 1} {
		dial(host)
	}
	first := accept(2, 0)
	accept(1, 1)
	accept(1, 1)
	_ = first.Close()
	_ = first.Close()
	dial(2)
	if accept(2, 1); l.admit(netip.IPv6Loopback(), true) {
		t.Error("the total is exceeded")
	}
}
