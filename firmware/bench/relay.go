package main

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

const warmUp = 50 // packets

// A relay is a running process that passes one talker's packets to all listeners.
type relay struct {
	name      string
	pid       int
	oneThread bool // only the main one's CPU counts
	talk      func(sequence int)
	listeners []socket
	signal    func(subtype byte) // of Keyup: the talker sends a floor message
	floor     socket             // and is answered here

	sent      time.Time
	delays    []time.Duration // to the last listener, for each packet
	delivered int
	cpu       time.Duration
}

func (b *bench) newRelay() *relay { return b.relayTo(b.Listeners) }

func (b *bench) relayTo(listeners int) *relay {
	r := &relay{}
	for range listeners {
		r.listeners = append(r.listeners, b.newSocket())
	}
	return r
}

func (r *relay) median() float64  { return quantile(r.delays, 0.5).Seconds() }
func (r *relay) cpuEach() float64 { return r.cpu.Seconds() / float64(r.delivered) }

// collect reads what the last packet became.
func (r *relay) collect() {
	var last time.Duration
	for _, l := range r.listeners {
		for at, ok := l.read(); ok; at, ok = l.read() {
			r.delivered, last = r.delivered+1, max(last, at.Sub(r.sent))
		}
	}
	r.delays = append(r.delays, last)
}

func (b *bench) relays() {
	var races [][]*relay
	for _, size := range b.Sizes {
		b.scope(func() {
			var all []*relay
			for _, start := range []func(*relay){b.startBare, b.startMumble, b.startRTPEngine, b.startKeyup} {
				r := b.relayTo(size)
				start(r)
				all = append(all, r)
			}
			b.race(all...)
			bare, mumble, rtpengine, keyup := all[0], all[1], all[2], all[3]
			if races = append(races, all); size >= 100 {
				aim("median delay, to bare sendmmsg", keyup.median()/bare.median(), 1.1)
				aim("CPU per packet, to bare sendmmsg", keyup.cpuEach()/bare.cpuEach(), 1.1)
			}
			aim("median delay, to the better peer", keyup.median()/min(mumble.median(), rtpengine.median()), 0.7)
			aim("CPU per packet, to the better peer", keyup.cpuEach()/min(mumble.cpuEach(), rtpengine.cpuEach()), 0.7)
		})
	}
	if b.Plot != "" {
		check(os.WriteFile(b.Plot, plot(races), 0o600))
	}
}

// race gives each relay a packet in every 20 ms, in a shuffled order, so that
// whatever else the machine does falls on all of them alike. With many listeners
// there are fewer packets, further apart, so that one relay is done before the next begins.
func (b *bench) race(all ...*relay) {
	slower := 1 + len(all[0].listeners)/250
	for sequence := range warmUp + b.Frames/slower {
		for _, i := range rand.Perm(len(all)) {
			r := all[i]
			if r.collect(); sequence == warmUp {
				r.delays, r.delivered, r.cpu = nil, 0, -r.cpuTime()
			}
			r.sent = time.Now()
			r.talk(sequence)
			b.sleep(time.Duration(slower) * 20 * time.Millisecond / time.Duration(len(all)))
		}
	}
	for _, r := range all {
		r.collect()
	}
	b.report(all, len(all[0].listeners), b.Frames/slower)
}

func (b *bench) report(all []*relay, listeners, packets int) {
	fmt.Printf("One talker, %d listeners, %d packets; delay to the last listener\n", listeners, packets)
	const row = "  %-16v %10v %12v %12v %18v\n"
	fmt.Printf(row, "", "lost", "median µs", "99th µs", "CPU ns per packet")
	for _, r := range all {
		r.cpu += r.cpuTime()
		fmt.Printf(row, r.name, listeners*packets-r.delivered, int(r.median()*1e6), quantile(r.delays, 0.99).Microseconds(), int(r.cpuEach()*1e9))
	}
	for _, r := range all {
		if r.delivered < listeners*packets*99/100 {
			b.Fatalf("%s lost too much for its figures to mean anything", r.name)
		}
	}
}

func (r *relay) cpuTime() time.Duration {
	if r.oneThread {
		return scheduled(fmt.Sprint("/proc/", r.pid))
	}
	return cpuTime(r.pid)
}

// cpuTime is that of all threads of a process.
func cpuTime(pid int) time.Duration { return scheduled(fmt.Sprint("/proc/", pid, "/task/*")) }

func scheduled(threads string) (total time.Duration) {
	for _, name := range must(filepath.Glob(threads + "/schedstat")) {
		var ns time.Duration
		text, _ := os.ReadFile(name)
		_, _ = fmt.Sscan(string(text), &ns)
		total += ns
	}
	return total
}

// A socket is known to no poller, so a packet for it wakes nobody. The kernel
// stamps the time of arrival.
type socket struct{ fd, port int }

func loopback(port int) *unix.SockaddrInet4 {
	return &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: port}
}

func (b *bench) newSocket() socket {
	fd := must(unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0))
	b.Cleanup(func() { _ = unix.Close(fd) })
	check(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1))
	check(unix.Bind(fd, loopback(0)))
	bound, _ := must(unix.Getsockname(fd)).(*unix.SockaddrInet4)
	return socket{fd, bound.Port}
}

func (s socket) send(port int, packet []byte) { check(unix.Sendto(s.fd, packet, 0, loopback(port))) }

func (s socket) sendTo(to netip.AddrPort, packet []byte) {
	check(unix.Sendto(s.fd, packet, 0, &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}))
}

func (s socket) read() (arrived time.Time, ok bool) {
	var packet [1500]byte
	var control [64]byte
	if _, _, _, _, err := unix.Recvmsg(s.fd, packet[:], control[:], unix.MSG_DONTWAIT); err != nil {
		return arrived, false
	}
	var stamp unix.Timespec
	must(binary.Decode(control[unix.CmsgLen(0):], binary.NativeEndian, &stamp))
	return time.Unix(stamp.Unix()), true
}

// rtpPacket has the size of one AMR-WB frame at 23.85 kbit/s, octet-aligned.
func rtpPacket(payloadType byte, sequence, samples int) []byte {
	packet := binary.BigEndian.AppendUint16([]byte{0x80, payloadType}, uint16(sequence))
	packet = append(binary.BigEndian.AppendUint32(packet, uint32(sequence*samples)), 1, 2, 3, 4, 0xf0, 0x44)
	return append(packet, make([]byte, 60)...)
}
