package network

import (
	"bytes"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"path/filepath"
	"testing"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
)

type bench struct {
	*dhcpServer
	now time.Time
}

// newBench has 10.0.0.4 to 10.0.0.6 to give out.
func newBench(dir string) *bench {
	b, config := &bench{now: time.Unix(1, 0)}, Config{Address: netip.MustParsePrefix("10.0.0.1/29"), Leases: filepath.Join(dir, "leases")}
	b.dhcpServer = &dhcpServer{pool: newPool(config, b.now), holder: func(netip.Addr) string { return "" }, log: slog.New(slog.DiscardHandler)}
	return b
}

func (b *bench) ask(client int, kind dhcpv4.MessageType, host int, more ...dhcpv4.Modifier) string {
	r, _ := dhcpv4.New(append(more, dhcpv4.WithMessageType(kind), dhcpv4.WithHwAddr(net.HardwareAddr{2, 0, 0, 0, 0, byte(client)}),
		dhcpv4.WithOption(dhcpv4.OptRequestedIPAddress(net.IP{10, 0, 0, byte(host)})))...)
	if reply := b.answer(r.ToBytes(), b.now); reply != nil {
		return reply.MessageType().String() + " " + reply.YourIPAddr.String()
	}
	return ""
}

func TestTheServerGivesOutRefusesAndTakesBack(t *testing.T) {
	const discover, request, decline, release = dhcpv4.MessageTypeDiscover, dhcpv4.MessageTypeRequest, dhcpv4.MessageTypeDecline, dhcpv4.MessageTypeRelease
	b := newBench(t.TempDir())
	for i, step := range []struct {
		after  time.Duration
		client int
		kind   dhcpv4.MessageType
		host   int
		want   string
	}{
		{0, 1, discover, 0, "OFFER 10.0.0.4"},
		{0, 2, discover, 0, "OFFER 10.0.0.5"},
		{0, 2, request, 4, "NAK 0.0.0.0"},
		{0, 2, request, 2, "NAK 0.0.0.0"}, // kept for fixed addresses
		{0, 2, request, 99, "NAK 0.0.0.0"},
		{0, 1, request, 4, "ACK 10.0.0.4"},
		{0, 2, decline, 5, ""},
		{0, 2, discover, 0, "OFFER 10.0.0.6"},
		{0, 3, discover, 0, ""},
		{2 * time.Minute, 3, discover, 0, "OFFER 10.0.0.6"},
		{0, 3, release, 4, ""}, // which is not its own
		{0, 4, discover, 0, ""},
		{0, 1, release, 4, ""},
		{time.Second, 4, discover, 0, "OFFER 10.0.0.4"},
	} {
		if b.now = b.now.Add(step.after); b.ask(step.client, step.kind, step.host) != step.want {
			t.Fatalf("step %d is not answered by %q", i, step.want)
		}
	}
	if got := b.ask(4, request, 99, dhcpv4.WithOption(dhcpv4.OptServerIdentifier(net.IP{10, 0, 0, 2}))); got != "" {
		t.Errorf("a request to another server gets %s", got)
	}
}

func TestNoAddressIsLeasedTwiceEvenAcrossPowerCuts(t *testing.T) {
	for seed := range uint64(30) {
		b, until, held := newBench(t.TempDir()), map[int]time.Time{}, map[int]int{}
		random := rand.New(rand.NewPCG(seed, 67))
		for range 60 {
			client, host := random.IntN(5), 4+random.IntN(3)
			switch random.IntN(6) {
			case 0:
				b.pool = newPool(b.Config, b.now)
			case 1:
				b.now = b.now.Add(25 * time.Minute)
			case 2:
				b.ask(client, dhcpv4.MessageTypeDiscover, 0)
			default:
				if b.ask(client, dhcpv4.MessageTypeRequest, host)[0] != 'A' {
					continue
				}
				held[client], until[client] = host, b.now.Add(leaseTime)
				for other := range held {
					if other != client && held[other] == host && until[other].After(b.now) {
						t.Fatalf("seed %d: %d and %d both have host %d", seed, client, other, host)
					}
				}
			}
		}
	}
}

func TestDNSOnTheWire(t *testing.T) {
	const head, node = "\x12\x34\x01\x00\x00\x01\x00\x00\x00\x00\x00\x00", "\x04NoDe\x08internal\x00"
	for query, want := range map[string]string{
		head + node + "\x00\x01\x00\x01": "\x12\x34\x85\x00\x00\x01\x00\x01\x00\x00\x00\x00" + node + "\x00\x01\x00\x01" +
			"\xc0\x0c\x00\x01\x00\x01\x00\x00\x00\x3c\x00\x04\x0a\x00\x00\x01",
		head + node + "\x00\x1c\x00\x01":                      "\x12\x34\x85\x00\x00\x01\x00\x00", // no IPv6, but the name exists
		head + "\x01x\x08internal\x00\x00\x01\x00\x01":        "\x12\x34\x85\x03",
		head + "\x04node\x03org\x00\x00\x01\x00\x01":          "\x12\x34\x81\x05",
		"\x12\x34\x81" + head[3:] + node + "\x00\x01\x00\x01": "", // an answer to an answer could loop
		head + "\xc0\x0c\x00\x01\x00\x01":                     "",
		head[:5]:                                              "",
	} {
		if got := answerDNS([]byte(query), "node", netip.MustParseAddr("10.0.0.1")); !bytes.HasPrefix(got, []byte(want)) || want == "" && got != nil {
			t.Errorf("%q: %q", query, got)
		}
	}
}

func FuzzDHCPAndDNS(f *testing.F) {
	discovery, _ := dhcpv4.NewDiscovery(net.HardwareAddr{2, 0, 0, 0, 0, 1})
	f.Add(discovery.ToBytes())
	f.Add([]byte("id\x01\x00\x00\x01\x00\x00\x00\x00\x00\x00\x04node\x08internal\x00\x00\x01\x00\x01"))
	b := newBench(f.TempDir())
	f.Fuzz(func(t *testing.T, datagram []byte) {
		if b.now = b.now.Add(time.Minute); len(answerDNS(datagram, "node", netip.MustParseAddr("10.0.0.1"))) > 512 {
			t.Fatal("the answer is too long for UDP")
		}
		if reply := b.answer(datagram, b.now); reply != nil && reply.YourIPAddr.Equal(net.IP{10, 0, 0, 1}) {
			t.Fatal("the node's own address is given away")
		}
	})
}
