//go:build system

package images

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"keyup/board"
	"keyup/hal/gpio"
	"keyup/hal/sound"
)

// In QEMU this test binary is init.
func init() {
	if os.Getpid() != 1 || os.Args[0] != "/init" {
		return
	}
	check(unix.Mount("dev", "/dev", "devtmpfs", 0, ""))
	if _, err := os.Stat("/keyup"); err == nil {
		callWhileTheClockJumps()
	} else {
		workTheDrivers()
	}
	time.Sleep(time.Hour)
}

// callWhileTheClockJumps sets the date anew four times a second, from the node's
// start to the end of a call.
func callWhileTheClockJumps() {
	loopback := must(unix.NewIfreq("lo"))
	loopback.SetUint16(unix.IFF_UP)
	check(unix.IoctlIfreq(must(unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)), unix.SIOCSIFFLAGS, loopback))
	go func() {
		for i := 0; ; i++ {
			year := []int{1971, 2100, 2026, 1999}[i%4]
			check(unix.Settimeofday(new(unix.NsecToTimeval(time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC).UnixNano()))))
			time.Sleep(250 * time.Millisecond)
		}
	}()
	check(os.WriteFile("/plan", []byte("domain: d\nusers: [{id: a, secret: s}, {id: b, secret: s}]\ngroups: [{id: g, members: [a, b], hang-time: 2s}]"), 0o600))
	check(os.WriteFile("/speech", sound.Clip{Rate: 16000, Samples: make([]int16, 3*16000)}.WAV(), 0o600))
	keyup := func(command, until string) *exec.Cmd {
		cmd := exec.Command("/keyup", strings.Fields(command)...)
		cmd.Env = []string{"KEYUP_SECRET=s"}
		lines, said := bufio.NewScanner(must(cmd.StdoutPipe())), make(chan bool, 100)
		cmd.Stderr = cmd.Stdout
		check(cmd.Start())
		go func() {
			for lines.Scan() {
				if fmt.Println("guest:", lines.Text()); strings.Contains(lines.Text(), until) {
					said <- true
				}
			}
		}()
		<-said
		return cmd
	}
	keyup("run --data /data --plan /plan --listen 127.0.0.1", "Keyup is up")
	listener := keyup("talk --node 127.0.0.1:5060 --user b --group g", "ready")
	keyup("talk --node 127.0.0.1:5060 --user a --group g --play /speech --for 1m", "the call has ended")
	check(listener.Process.Signal(os.Interrupt))
}

// workTheDrivers shows the PTT key on the transmit lamp, and plays a second of
// the microphone on the speaker.
func workTheDrivers() {
	for _, path := range must(filepath.Glob("/*.ko")) {
		check(unix.FinitModule(int(must(os.Open(path)).Fd()), "", 0))
	}
	h := must(must(board.Load("qemu")).Open())
	_, err := must(board.Load("qemu")).Open()
	fmt.Println("guest: a second claim:", err)
	go func() {
		check(h.Keys[board.PTT].Watch(context.Background(), func(state gpio.KeyState) {
			check(h.Lamps[board.TransmitLamp].Light(state == gpio.Down))
			fmt.Println("guest: key", state)
		}))
	}()
	open := func(direction func() (sound.Stream, error)) sound.Stream {
		for ; ; time.Sleep(500 * time.Millisecond) {
			stream, err := direction()
			if err == nil {
				return stream
			}
			fmt.Println("guest: waiting:", err)
		}
	}
	speaker, microphone := open(h.Sound.Speaker), open(h.Sound.Microphone)
	second := make([]int16, microphone.Rate())
	for _, stream := range []sound.Stream{microphone, speaker} {
		for at := 0; at < len(second); at += len(second) / 50 {
			check(stream.Transfer(second[at:][:len(second)/50]))
		}
	}
	fmt.Println("guest: played at", speaker.Rate())
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}
