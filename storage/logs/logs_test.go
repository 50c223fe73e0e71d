package logs

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"os"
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

func TestAFileKeepsItsLatestLinesWithinItsBound(t *testing.T) {
	dir := t.TempDir()
	file := File{Path: dir + "/log", Limit: 1000}
	for i := range 5000 {
		fmt.Fprintf(file, "line %04d\n", i)
	}
	var kept strings.Builder
	_, err := file.WriteTo(&kept)
	if files, _ := os.ReadDir(dir); err != nil || len(files) != 2 || kept.Len() != 2000 || !strings.HasPrefix(kept.String(), "line 4800\n") {
		t.Errorf("%d bytes in %d files, from %.9s: %v", kept.Len(), len(files), kept.String(), err)
	}
}
