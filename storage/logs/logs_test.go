package logs

import (
	"bufio"
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAStuckConsoleCostsLinesAndNoTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		console, w := io.Pipe()
		spool := NewSpool(w)
		defer spool.Close()
		log := slog.New(NewHandler(spool, slog.LevelInfo))
		time.Sleep(1500 * time.Millisecond)
		log.Info("first", "user", "a\nb")
		synctest.Wait()
		for range spoolLines + 7 {
			log.Info("more") // synctest reports a deadlock if this waits
		}
		lines := bufio.NewScanner(console)
		if lines.Scan(); lines.Text() != `n=1 up=1.500 level=INFO msg=first user="a\nb"` {
			t.Errorf("the first line is %s", lines.Text())
		}
		for range spoolLines + 1 {
			lines.Scan()
		}
		if !strings.HasPrefix(lines.Text(), "7 lines were dropped") {
			t.Errorf("the last line is %s", lines.Text())
		}
	})
}
