// Bare is an init that does nothing: the benchmark's peer, and an update that hangs.
package main

import (
	"os"
	"time"
)

func main() {
	_, _ = os.Stdout.WriteString("bare: up\n")
	time.Sleep(time.Hour)
}
