// Package relay forwards the floor holder's RTP to everyone else in a call.
//
// Control code publishes an immutable table through an atomic pointer. One
// goroutine reads every call's socket and reaches all of a call's listeners with
// one sendmmsg. Between the two system calls it takes no lock, uses no channel
// and allocates nothing.
package relay

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"keyup/media/udp"
)

// Stats counts packets since the start.
type Stats struct {
	Forwarded uint64 // copies handed to the kernel
	Unsent    uint64 // copies that the kernel would not take
	Refused   uint64 // not from the floor holder
	Malformed uint64 // from the floor holder, but not the speech agreed on
	Excess    uint64 // from the floor holder, but far more than speech takes
}

// A Relay carries the speech of all calls of one node.
type Relay struct {
	ip      netip.Addr
	epoll   int // all sockets as one, for reading only: Go's poller would wake for sends too
	wake    int // an eventfd that calls the reader to its chores
	streams atomic.Pointer[map[int32]*Stream]
	done    chan struct{}

	forwarded, unsent, refused, malformed, excess atomic.Uint64

	mu       sync.Mutex // among control code, and the reader's chores
	retired  []int      // sockets for the reader to close, so that it never uses a stale one
	waiting  []chan struct{}
	stopping bool
}

// Start starts a relay whose sockets are bound to ip.
func Start(ip netip.Addr) (*Relay, error) {
	r, err := open(ip)
	if err != nil {
		return nil, fmt.Errorf("start the relay: %w", err)
	}
	go r.run()
	return r, nil
}

func open(ip netip.Addr) (*Relay, error) {
	r := &Relay{ip: ip, done: make(chan struct{})}
	r.streams.Store(&map[int32]*Stream{})
	var err error
	if r.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return nil, err
	}
	if r.wake, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err != nil {
		return nil, errors.Join(err, unix.Close(r.epoll))
	}
	if err := errors.Join(r.watch(r.wake), unix.SetNonblock(r.epoll, true)); err != nil {
		return nil, errors.Join(err, unix.Close(r.epoll), unix.Close(r.wake))
	}
	return r, nil
}

func (r *Relay) watch(fd int) error {
	return unix.EpollCtl(r.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)})
}

// Stats may be called from any goroutine.
func (r *Relay) Stats() Stats {
	return Stats{r.forwarded.Load(), r.unsent.Load(), r.refused.Load(), r.malformed.Load(), r.excess.Load()}
}

// A Stream is one call's speech, on a socket that the call's legs share.
type Stream struct {
	relay *Relay
	fd    int
	port  uint16
	table atomic.Pointer[table]
	lines atomic.Pointer[map[netip.AddrPort]*Line] // only of a Hub

	// Its owner's:
	opaque bool
}

// Open opens a stream on which nobody may talk yet.
func (r *Relay) Open() (*Stream, error) {
	socket, err := udp.ListenRTP(r.ip)
	if err != nil {
		return nil, err
	}
	s := &Stream{relay: r, port: socket.Addr().Port()}
	s.Publish(nil)
	if s.fd, err = socket.Detach(); err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopping {
		return nil, errors.Join(errors.New("the relay has stopped"), unix.Close(s.fd))
	}
	if err := r.watch(s.fd); err != nil {
		return nil, errors.Join(err, unix.Close(s.fd))
	}
	streams := maps.Clone(*r.streams.Load())
	streams[int32(s.fd)] = s
	r.streams.Store(&streams)
	return s, nil
}

// Protect is for a call of SRTP, whose packets are passed on byte for byte. All its legs must
// have one format. It must come before Publish.
func (s *Stream) Protect() { s.opaque = true }

// Port is where legs send their speech.
func (s *Stream) Port() uint16 { return s.port }

// Publish says who is in the call and which of them, if any, hold the floor.
// It applies to every packet read after it returns.
func (s *Stream) Publish(legs []*Leg, talkers ...Talker) {
	if len(talkers) == 0 {
		talkers = []Talker{{}}
	}
	var first *table
	for _, talker := range slices.Backward(talkers) {
		t := s.newTable(legs, talker)
		t.next, first = first, t
	}
	s.table.Store(first)
}

// Close ends the stream and frees its port.
func (s *Stream) Close() {
	r := s.relay
	s.Publish(nil) // for the lines that still lead here
	r.mu.Lock()
	defer r.mu.Unlock()
	streams := maps.Clone(*r.streams.Load())
	if r.stopping || streams[int32(s.fd)] != s {
		return
	}
	delete(streams, int32(s.fd))
	r.streams.Store(&streams)
	r.retired = append(r.retired, s.fd)
	r.callReader()
}

// Close ends every stream and waits for the reader.
func (r *Relay) Close() {
	r.mu.Lock()
	if !r.stopping {
		r.stopping = true
		for fd := range *r.streams.Swap(&map[int32]*Stream{}) {
			r.retired = append(r.retired, int(fd))
		}
		r.callReader()
	}
	r.mu.Unlock()
	<-r.done
}

// Await returns once the reader has come round to its chores, and so is not stuck.
func (r *Relay) Await() {
	came := make(chan struct{})
	r.mu.Lock()
	if !r.stopping {
		r.waiting = append(r.waiting, came)
		r.callReader()
	}
	r.mu.Unlock()
	select {
	case <-came:
	case <-r.done:
	}
}

func (r *Relay) callReader() { _, _ = unix.Write(r.wake, []byte{1, 0, 0, 0, 0, 0, 0, 0}) }

// chores closes retired sockets, and reports whether to go on. If control code
// holds the lock the eventfd stays readable, and packets are served meanwhile.
func (r *Relay) chores() bool {
	if !r.mu.TryLock() {
		runtime.Gosched()
		return true
	}
	defer r.mu.Unlock()
	var count [8]byte
	_, _ = unix.Read(r.wake, count[:])
	for _, fd := range r.retired {
		_ = unix.EpollCtl(r.epoll, unix.EPOLL_CTL_DEL, fd, nil)
		_ = unix.Close(fd)
	}
	for _, came := range r.waiting {
		close(came)
	}
	r.retired, r.waiting = nil, nil
	if r.stopping {
		_ = unix.Close(r.wake)
	}
	return !r.stopping
}

// run waits in Go's poller and makes only raw system calls. Blocking in an
// ordinary one would wake the runtime's monitor thread for each packet, and that
// costs as much as sending to a hundred listeners.
func (r *Relay) run() {
	defer close(r.done)
	file := os.NewFile(uintptr(r.epoll), "relay")
	defer file.Close()
	poller, _ := file.SyscallConn() // fails only for a nil file
	reader := newReader(r)
	var events [64]unix.EpollEvent
	relief := make(chan struct{})
	defer close(relief)
	go relieve(relief)
	_ = poller.Read(func(epoll uintptr) (stop bool) {
		for {
			n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, epoll, uintptr(unsafe.Pointer(&events)), uintptr(len(events)), 0, 0, 0)
			if errno != 0 {
				continue // a signal
			}
			if n == 0 {
				return false
			}
			if n > 1 {
				select {
				case relief <- struct{}{}:
				default:
				}
			}
			// One packet from each ready call in turn: a flood on one starves no other.
			for _, event := range events[:n] {
				if s := (*r.streams.Load())[event.Fd]; s != nil {
					reader.forward(s)
				} else if int(event.Fd) == r.wake && !r.chores() {
					return true
				}
			}
		}
	})
}

// relieve has another thread take over Go's poller, merely by being woken. The thread that waited
// there now runs the relay, so a request for the floor would lie unread until a run of packets is over.
func relieve(called <-chan struct{}) {
	for open := true; open; {
		_, open = <-called
	}
}
