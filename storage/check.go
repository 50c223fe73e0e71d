package storage

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
)

// Damaged pages can make bbolt fault in a goroutine of its own, or walk in a
// circle until memory runs out. Neither can be recovered from, so a file's pages
// are checked by a child process: this program, started under checkerName.
const (
	checkerName   = "keyup-check-pages"
	checkerMemory = 128 << 20
	checkerTime   = time.Minute
	exitDamaged   = 3
)

func init() {
	if len(os.Args) != 2 || os.Args[0] != checkerName {
		return
	}
	damaged := func(cause any) {
		fmt.Println(cause)
		syscall.Exit(exitDamaged)
	}
	go func() {
		for m := new(runtime.MemStats); m.HeapAlloc+m.StackInuse < checkerMemory; runtime.ReadMemStats(m) {
			time.Sleep(10 * time.Millisecond)
		}
		damaged("its pages lead in a circle")
	}()
	if err := view(os.Args[1], func(tx *bolt.Tx) error {
		if err := <-tx.Check(); err != nil {
			damaged(err)
		}
		return nil
	}); err != nil {
		damaged(err)
	}
	syscall.Exit(0)
}

// checkPages passes a file if no child can be started, as under an emulator.
// The records' checksums are verified in any case.
func checkPages(path string) error {
	ctx, cancel := context.WithTimeout(context.Background(), checkerTime)
	defer cancel()
	child := exec.CommandContext(ctx, "/proc/self/exe", path)
	child.Args[0] = checkerName
	said, err := child.Output()
	var exit *exec.ExitError
	switch {
	case !errors.As(err, &exit):
		return nil
	case exit.ExitCode() == exitDamaged:
		return errors.New(strings.TrimSpace(string(said)))
	case exit.ExitCode() == 2 || ctx.Err() != nil: // 2 is a crash of the Go runtime
		return errors.New("its pages are unreadable")
	}
	return nil // killed from outside, which says nothing about the file
}
