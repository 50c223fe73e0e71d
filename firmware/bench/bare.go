package main

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"keyup/firmware/e2e/rig"
)

const bareName = "keyup-bench-bare"

func (b *bench) startBare(r *relay) {
	port, talker := rig.FreePort(), b.newSocket()
	cmd := exec.Command(must(os.Executable()), fmt.Sprint(port))
	cmd.Args[0], cmd.Env = bareName, []string{"GODEBUG=asyncpreemptoff=1"}
	for _, l := range r.listeners {
		cmd.Args = append(cmd.Args, fmt.Sprint(l.port))
	}
	r.name, r.pid, r.oneThread = "bare sendmmsg", b.start(cmd), true
	r.talk = func(sequence int) { talker.send(port, rtpPacket(96, sequence, 320)) }
	b.sleep(300 * time.Millisecond)
}

// runBare is the least that a relay in user space can do: one blocking read and
// one sendmmsg, with no protocol. It listens on the first port. It keeps to the main thread and
// out of the runtime's sight, so that none of Go's costs count as its own.
func runBare(ports []string) {
	if runtime.LockOSThread(); unix.Gettid() != os.Getpid() {
		panic("the bare relay is not on the main thread")
	}
	fd := must(unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0))
	check(unix.Bind(fd, loopback(must(strconv.Atoi(ports[0])))))
	packet := make([]byte, 1500)
	iovec := unix.Iovec{Base: &packet[0]}
	messages := make([]struct {
		unix.Msghdr
		_ uint32
	}, len(ports)-1)
	for i, port := range ports[1:] {
		name := binary.NativeEndian.AppendUint16(make([]byte, 0, unix.SizeofSockaddrInet4), unix.AF_INET)
		name = append(binary.BigEndian.AppendUint16(name, uint16(must(strconv.Atoi(port)))), 127, 0, 0, 1)
		messages[i].Msghdr = unix.Msghdr{Name: &name[0], Namelen: unix.SizeofSockaddrInet4, Iov: &iovec, Iovlen: 1}
	}
	for {
		if n, _, errno := unix.RawSyscall(unix.SYS_READ, uintptr(fd), uintptr(unsafe.Pointer(&packet[0])), uintptr(len(packet))); errno == 0 {
			iovec.SetLen(int(n))
			_, _, _ = unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(fd), uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), 0, 0, 0)
		}
	}
}
