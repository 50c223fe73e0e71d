package main

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const bareName = "keyup-bench-bare"

func (b *bench) startBare(r *relay) {
	port, talker := freePort(), b.newSocket()
	cmd := exec.Command(must(os.Executable()), fmt.Sprint(port))
	cmd.Args[0] = bareName
	for _, l := range r.listeners {
		cmd.Args = append(cmd.Args, fmt.Sprint(l.port))
	}
	r.name, r.pid = "bare sendmmsg", b.start(cmd)
	r.talk = func(sequence int) { talker.send(port, rtpPacket(96, sequence, 320)) }
	b.sleep(300 * time.Millisecond)
}

// runBare is the least that a relay in user space can do: one blocking read and
// one sendmmsg, with no protocol. It listens on the first port.
func runBare(ports []string) {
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
		if n, err := unix.Read(fd, packet); err == nil {
			iovec.SetLen(n)
			_, _, _ = unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(fd), uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), 0, 0, 0)
		}
	}
}
