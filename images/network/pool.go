package network

import (
	"encoding/binary"
	"encoding/json"
	"net/netip"
	"os"
	"time"

	"keyup/storage/textfile"
)

const (
	leaseTime = time.Hour
	offerTime = time.Minute
	maxLeases = 4096
	// stranger holds an address that we did not give out, and that is in use.
	stranger = "?"
)

// A pool is the upper half of the node's network. The lower is for fixed addresses.
type pool struct {
	Config
	addresses []netip.Addr
	leases    map[netip.Addr]lease
}

type lease struct {
	client string // its MAC address
	until  time.Time
}

// newPool takes the stored leases as fresh. Their clients may have outlasted the
// node's power, and the date cannot tell how long that was gone.
func newPool(c Config, now time.Time) *pool {
	p := &pool{Config: c, leases: map[netip.Addr]lease{}}
	middle := binary.BigEndian.Uint32(c.Address.Masked().Addr().AsSlice()) | 1<<(31-c.Address.Bits())
	addr, _ := netip.AddrFromSlice(binary.BigEndian.AppendUint32(nil, middle))
	var stored map[netip.Addr]string
	if text, err := os.ReadFile(c.Leases); err == nil {
		_ = json.Unmarshal(text, &stored) // without them, ARP still finds who is there
	}
	for ; HostOf(c.Address, addr) && len(p.addresses) < maxLeases; addr = addr.Next() {
		if addr == c.Address.Addr() || addr == c.Gateway {
			continue
		}
		if p.addresses = append(p.addresses, addr); stored[addr] != "" {
			p.leases[addr] = lease{stored[addr], now.Add(leaseTime)}
		}
	}
	return p
}

func (p *pool) save(now time.Time) error {
	stored := map[netip.Addr]string{}
	for addr, l := range p.leases {
		if l.client != stranger && l.until.After(now) {
			stored[addr] = l.client
		}
	}
	text, _ := json.Marshal(stored) // of text alone
	return textfile.Replace(p.Leases, text, 0o600)
}

// choose gives a client its own address, or else the one that has been free for longest.
func (p *pool) choose(client string, now time.Time) (best netip.Addr) {
	oldest := now
	for _, addr := range p.addresses {
		if l := p.leases[addr]; l.client == client {
			return addr
		} else if l.until.Before(oldest) {
			best, oldest = addr, l.until
		}
	}
	return best
}

// hold gives the client addr, in place of any other, unless another host has it.
// holder is asked before an address changes hands.
func (p *pool) hold(addr netip.Addr, client string, now time.Time, d time.Duration, holder func(netip.Addr) string) bool {
	was := p.leases[addr]
	if was.client != client {
		if was.until.After(now) {
			return false
		}
		if other := holder(addr); other != "" && other != client {
			p.leases[addr] = lease{stranger, now.Add(leaseTime)}
			return false
		}
		for other, l := range p.leases {
			if l.client == client {
				delete(p.leases, other)
			}
		}
	}
	p.leases[addr] = lease{client, now.Add(max(d, was.until.Sub(now)))}
	return true
}
