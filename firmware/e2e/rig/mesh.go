package rig

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// A Mesh is vehicles, each a network namespace, with a radio network between them. Vehicle
// N is 192.168.50.N there, and 10.0.N.1 to its crew, who are in the caller's namespace.
// It is for use inside Isolated. The frames pass through this process, since not every
// kernel has netem.
type Mesh struct {
	t    T
	taps []*os.File
	lost atomic.Int64
}

// Air is what becomes of each frame.
type Air struct {
	Delay       time.Duration
	Jitter      time.Duration // at most so much more, which reorders them
	Loss, Twice float64       // the shares that never come, and that come twice
}

// NewMesh starts one.
func NewMesh(t T, vehicles int, air Air) *Mesh {
	t.Helper()
	m := &Mesh{t: t}
	Shell(t, "mount -t tmpfs none /run")
	for n := 1; n <= vehicles; n++ {
		fd, request := must(unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)), must(unix.NewIfreq("mesh"))
		request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
		check(unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
		tap := os.NewFile(uintptr(fd), "mesh")
		t.Cleanup(func() { _ = tap.Close() })
		m.taps = append(m.taps, tap)
		Shell(t, `ip netns add v$1; ip link set mesh netns v$1; ip link add crew$1 type veth peer name crew netns v$1
			ip addr add 10.0.$1.2/24 dev crew$1; ip link set crew$1 up
			ip -n v$1 addr add 10.0.$1.1/24 dev crew; ip -n v$1 addr add 192.168.50.$1/24 dev mesh
			for device in lo crew mesh; do ip -n v$1 link set $device up; done`, fmt.Sprint(n))
	}
	for n := range m.taps {
		go m.carry(n, air)
	}
	return m
}

func (m *Mesh) carry(from int, air Air) {
	type frame struct {
		due     time.Time
		late    time.Duration
		content []byte
	}
	deliver := func(content []byte) {
		for n, tap := range m.taps {
			if n != from {
				_, _ = tap.Write(content)
			}
		}
	}
	flying, dice := make(chan frame, 4096), rand.New(rand.NewPCG(uint64(from), 0))
	defer close(flying)
	go func() {
		for f := range flying {
			if time.Sleep(time.Until(f.due)); air.Jitter == 0 {
				deliver(f.content)
			} else {
				time.AfterFunc(f.late, func() { deliver(f.content) })
			}
		}
	}()
	for buf := make([]byte, 2048); ; {
		n, err := m.taps[from].Read(buf)
		if err != nil {
			return
		}
		copies := 1
		if luck := dice.Float64(); luck < air.Loss {
			m.lost.Add(1)
			continue
		} else if luck < air.Loss+air.Twice {
			copies++
		}
		for range copies {
			flying <- frame{time.Now().Add(air.Delay), time.Duration(dice.Int64N(int64(air.Jitter) + 1)), slices.Clone(buf[:n])}
		}
	}
}

// Lost counts the frames that it has lost.
func (m *Mesh) Lost() int64 { return m.lost.Load() }

// Command runs a program in a vehicle.
func (*Mesh) Command(vehicle int, args ...string) *exec.Cmd {
	return exec.Command("ip", append([]string{"netns", "exec", fmt.Sprint("v", vehicle)}, args...)...)
}

// Cut has nftables drop all between one vehicle and the others, with no word to the sender.
func (m *Mesh) Cut(vehicle int) (heal func()) {
	m.t.Helper()
	each := func(script string) {
		for n := range m.taps {
			Shell(m.t, `ip netns exec v$1 nft "$2"`, fmt.Sprint(n+1), script)
		}
	}
	each(fmt.Sprintf(`table ip cut { chain in { type filter hook input priority 0; iifname mesh ip saddr 192.168.50.%d drop; iifname mesh ip daddr 192.168.50.%[1]d drop; }; }`, vehicle))
	return func() { each("delete table ip cut") }
}
