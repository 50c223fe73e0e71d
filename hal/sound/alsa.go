package sound

import (
	"errors"
	"fmt"
	"math"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// This file and mixer.go speak the kernel's interface (sound/asound.h), since
// alsa-lib cannot be linked statically without its configuration files. Go's uint
// and int are C's long on both 32 and 64 bits.

// stallTime is how long a card may make no progress before it counts as failed.
const stallTime = time.Second

// ALSA is a real card. It is looked up each time it is opened, because its
// number changes when it is plugged in again.
type ALSA struct {
	Identity string // its ID, its driver, or a part of its name
	Except   string // likewise, for a card that is somebody else's; may be empty
	Volume   int    // per cent of each playback control's range
	Gain     int    // likewise for capture
}

// Microphone implements Card.
func (a ALSA) Microphone() (Stream, error) { return a.open(true) }

// Speaker implements Card.
func (a ALSA) Speaker() (Stream, error) { return a.open(false) }

type interval struct{ min, max, _ uint32 }

type hardwareParams struct {
	_         uint32
	masks     [8][8]uint32
	intervals [21]interval
	requested uint32
	_         [5]uint32
	_         uint
	_         [64]byte
}

// Places in hardwareParams, and values for its masks.
const (
	maskAccess, interleaved = 0, 3
	maskFormat, s16LE       = 1, 2

	intervalChannels   = 2
	intervalRate       = 3
	intervalPeriodSize = 5
	intervalBufferSize = 9
)

type softwareParams struct {
	_, periodStep, _              uint32
	availMin, _                   uint
	startThreshold, stopThreshold uint
	_                             [3]uint
	_                             [64]byte
}

// The ioctls' numbers, without their direction and size.
const (
	pcmHardwareParams = 'A'<<8 | 0x11
	pcmSoftwareParams = 'A'<<8 | 0x13
	pcmPrepare        = 'A'<<8 | 0x40

	reads, exchanges = 2 << 30, 3 << 30
)

func ioctl[T any](fd int, request uintptr, arg *T) error {
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request|unsafe.Sizeof(*arg)<<16, uintptr(unsafe.Pointer(arg))); errno != 0 {
		return errno
	}
	return nil
}

type pcm struct {
	fd       int
	capture  bool
	rate     int
	channels int
	frames   []int16
	release  func() // the thread's priority
}

func (a ALSA) open(capture bool) (Stream, error) {
	card, err := a.prepareCard(capture)
	if err != nil {
		return nil, err
	}
	path := fmt.Sprintf("/dev/snd/pcmC%dD0%s", card, map[bool]string{false: "p", true: "c"}[capture])
	p := &pcm{capture: capture}
	if p.fd, err = unix.Open(path, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	for _, rate := range []int{48000, 16000, 44100, 32000} {
		if err = p.configure(rate); err == nil {
			p.release = realTime()
			return p, nil
		}
	}
	_ = unix.Close(p.fd)
	return nil, fmt.Errorf("%s cannot do 16 bits at 16, 32, 44.1 or 48 kHz: %w", path, err)
}

// configure gives ranges, from which the kernel takes the fewest channels, the
// shortest period and the longest buffer.
func (p *pcm) configure(rate int) error {
	hw := hardwareParams{requested: math.MaxUint32}
	hw.masks[maskAccess][0], hw.masks[maskFormat][0], hw.masks[2][0] = 1<<interleaved, 1<<s16LE, 1
	for i := range hw.intervals {
		hw.intervals[i].max = math.MaxUint32
	}
	samples := func(ms int) uint32 { return uint32(rate * ms / 1000) }
	hw.intervals[intervalChannels] = interval{min: 1, max: 8}
	hw.intervals[intervalRate] = interval{min: uint32(rate), max: uint32(rate)}
	hw.intervals[intervalPeriodSize] = interval{min: samples(5), max: samples(25)}
	hw.intervals[intervalBufferSize] = interval{min: samples(60), max: samples(200)}
	if err := ioctl(p.fd, exchanges|pcmHardwareParams, &hw); err != nil {
		return err
	}
	p.rate, p.channels = rate, int(hw.intervals[intervalChannels].min)
	period, buffer := uint(hw.intervals[intervalPeriodSize].min), uint(hw.intervals[intervalBufferSize].min)
	sw := softwareParams{periodStep: 1, availMin: period, startThreshold: 1, stopThreshold: buffer}
	if !p.capture {
		sw.availMin = buffer - max(uint(samplesIn(Lead, rate)), 2*period)
	}
	if err := ioctl(p.fd, exchanges|pcmSoftwareParams, &sw); err != nil {
		return err
	}
	return unix.IoctlSetInt(p.fd, pcmPrepare, 0)
}

func (p *pcm) Rate() int { return p.rate }

func (p *pcm) Close() {
	p.release()
	_ = unix.Close(p.fd)
}

// Transfer plays on all channels, and records the first.
func (p *pcm) Transfer(samples []int16) error {
	p.frames = p.frames[:0]
	for _, s := range samples {
		for range p.channels {
			p.frames = append(p.frames, s)
		}
	}
	if err := p.move(unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(p.frames))), 2*len(p.frames))); err != nil {
		return err
	}
	if !p.capture {
		return p.await()
	}
	for i := range samples {
		samples[i] = p.frames[i*p.channels]
	}
	return nil
}

func (p *pcm) move(rest []byte) error {
	transfer := map[bool]func(int, []byte) (int, error){false: unix.Write, true: unix.Read}[p.capture]
	for deadline := time.Now().Add(stallTime); len(rest) > 0; {
		n, err := transfer(p.fd, rest)
		switch {
		case err == nil:
			rest = rest[n:]
		case time.Now().After(deadline):
			err = errStalled
		case errors.Is(err, unix.EAGAIN), errors.Is(err, unix.EINTR):
			err = p.await()
		case errors.Is(err, unix.EPIPE): // we were late, and the card has stopped
			err = unix.IoctlSetInt(p.fd, pcmPrepare, 0)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

var errStalled = errors.New("the sound card has stalled")

func (p *pcm) await() error {
	for {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(p.fd), Events: unix.POLLIN | unix.POLLOUT}}, int(stallTime.Milliseconds()))
		if n == 0 && err == nil {
			return errStalled
		}
		if !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
