package system

import (
	"bufio"
	"io"
	"log/slog"
	"os"

	"keyup/storage/logs"
)

const (
	journalLimit = 1 << 20
	maxLine      = 4096
)

// The journal takes the lines of all processes to the serial console and to the
// data partition. Neither waits for the other, and nobody waits for them.
type journal struct {
	logs.File
	console, disk *logs.Spool
	mounted       chan struct{}
}

func newJournal() *journal {
	j := &journal{File: logs.File{Path: systemDir + "/log", Limit: journalLimit}, mounted: make(chan struct{})}
	j.console, j.disk = logs.NewSpool(os.Stderr), logs.NewSpool(onceMounted{j})
	return j
}

type onceMounted struct{ *journal }

func (j onceMounted) Write(line []byte) (int, error) {
	<-j.mounted
	return j.File.Write(line)
}

func (j *journal) keepOnDisk() { close(j.mounted) }

func (j *journal) Write(line []byte) (int, error) {
	_, _ = j.console.Write(line)
	return j.disk.Write(line)
}

func (j *journal) logger() *slog.Logger {
	return slog.New(logs.NewHandler(prefixed{j, "init"}, slog.LevelInfo))
}

// prefixed starts each line with the name of the process that it is from.
type prefixed struct {
	*journal
	name string
}

func (p prefixed) Write(line []byte) (int, error) {
	_, err := p.journal.Write(append([]byte(p.name+": "), line...))
	return len(line), err
}

// follow copies a child's lines until it has ended.
func (j *journal) follow(name string, from io.Reader) {
	for lines := bufio.NewReaderSize(from, maxLine); ; {
		line, _, err := lines.ReadLine()
		if err != nil {
			return
		}
		_, _ = prefixed{j, name}.Write([]byte(string(line) + "\n"))
	}
}

func (j *journal) close() {
	j.disk.Close()
	j.console.Close()
}
