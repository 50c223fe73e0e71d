package rig

import (
	"fmt"
	"net"
	"os"
	"sync/atomic"
	"syscall"
)

var portsTried atomic.Int32

// FreePort is free for UDP and TCP. It lies below those that Linux hands out by itself, so
// no other test comes by it before its program has started, or while that is down.
func FreePort() int {
	const first, count = 12000, 20000
	syscall.ForkLock.RLock() // a child would hold the probes until its exec
	defer syscall.ForkLock.RUnlock()
	for range count {
		port := first + (os.Getpid()*500+int(portsTried.Add(1)))%count // apart from another suite's
		if udp, err := net.ListenPacket("udp", fmt.Sprint("127.0.0.1:", port)); err == nil {
			_ = udp.Close()
			if tcp, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port)); err == nil {
				_ = tcp.Close()
				return port
			}
		}
	}
	panic("no port is free")
}
