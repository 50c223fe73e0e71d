// Drivers is an init for tests. It shows the PTT key on the transmit lamp, and plays
// a second of the microphone on the speaker, with nothing in between.
package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"keyup/board"
	"keyup/hal/gpio"
	"keyup/hal/sound"
)

func main() {
	check(unix.Mount("dev", "/dev", "devtmpfs", 0, ""))
	for _, path := range must(filepath.Glob("/modules/*/*.ko")) {
		_ = unix.FinitModule(int(must(os.Open(path)).Fd()), "", 0) // the card shows whether enough have loaded
	}
	h := must(must(board.Load("qemu")).Open())
	_, err := must(board.Load("qemu")).Open()
	fmt.Println("a second claim:", err)
	go func() {
		check(h.Keys[board.PTT].Watch(context.Background(), func(state gpio.KeyState) {
			check(h.Lamps[board.TransmitLamp].Light(state == gpio.Down))
			fmt.Println("key", state)
		}))
	}()
	open := func(direction func() (sound.Stream, error)) sound.Stream {
		for ; ; time.Sleep(500 * time.Millisecond) {
			stream, err := direction()
			if err == nil {
				return stream
			}
			fmt.Println("waiting:", err)
		}
	}
	speaker, microphone := open(h.Sound.Speaker), open(h.Sound.Microphone)
	second := make([]int16, microphone.Rate())
	for _, stream := range []sound.Stream{microphone, speaker} {
		for at := 0; at < len(second); at += len(second) / 50 {
			check(stream.Transfer(second[at:][:len(second)/50]))
		}
	}
	fmt.Println("played at", speaker.Rate())
	time.Sleep(time.Hour)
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
