// Keyup is a whole mission-critical push-to-talk system: server, client and panel.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"keyup/board"
	"keyup/firmware/appliance"
	"keyup/hal/sound"
	"keyup/images/system"
	"keyup/storage/logs"
	"keyup/storage/textfile"
)

const (
	exitFailed = 1
	exitUsage  = 2
)

type commands struct {
	Run     runCommand     `cmd:"" help:"Run a node."`
	Talk    talkCommand    `cmd:"" help:"Talk and listen on a group of a node, from and to WAV files."`
	Plan    planCommand    `cmd:"" help:"Load or save a node's users and groups, while it runs or not."`
	Inspect inspectCommand `cmd:"" help:"Show what a node understands of a plan, table, XML document, SIP message or capture."`
}

const gcPercent = 40

func main() {
	if os.Args[0] == system.InitName && os.Getpid() == 1 {
		system.Init()
	}
	if os.Getenv("GOGC") == "" { // speech makes no garbage, so collecting sooner costs it nothing
		debug.SetGCPercent(gcPercent)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	context.AfterFunc(ctx, stop)   // so that a second signal is final
	signal.Ignore(syscall.SIGPIPE) // a reader of our output that goes away must not end the calls
	run := runCommandLine
	if os.Getppid() == 1 && (os.Args[0] == system.NodeName || os.Args[0] == system.NetworkName) {
		run = runForInit
	}
	if err := run(ctx); err != nil {
		fail(exitFailed, err)
	}
}

func runCommandLine(ctx context.Context) error {
	parser := kong.Must(&commands{}, kong.Name("keyup"),
		kong.Description("Mission-critical push-to-talk (3GPP MCPTT) for an isolated network."),
		kong.Vars{"data": defaultData(), "boards": strings.Join(board.Names(), ", ")})
	args := os.Args[1:]
	if len(args) == 0 {
		args = []string{"--help"}
	}
	command, err := parser.Parse(args)
	if err != nil {
		fail(exitUsage, err)
	}
	command.BindTo(ctx, (*context.Context)(nil))
	return command.Run()
}

// runForInit is one of the two processes that the image's init keeps running.
func runForInit(ctx context.Context) error {
	log, flush := newLog(slog.LevelInfo)
	defer flush()
	if os.Args[0] == system.NetworkName {
		return system.Network(ctx, os.Args[1], log)
	}
	return appliance.Run(ctx, log)
}

func fail(status int, err error) {
	fmt.Fprintln(os.Stderr, "keyup:", strings.ReplaceAll(printable(err.Error()), "\n", "; "))
	os.Exit(status)
}

// printable keeps text from a file or a peer from steering the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' && r != '\n' || r >= 0x7f && r < 0xa0 {
			return '?'
		}
		return r
	}, text)
}

// dataFlag is shared by the commands that work on a node's directory.
type dataFlag struct {
	Data string `default:"${data}" help:"Where the node keeps its documents (${default})." placeholder:"DIR"`
}

// Validate is called by kong.
func (d *dataFlag) Validate() error {
	if d.Data == "" {
		return errors.New("--data: the name of the directory is empty")
	}
	return nil
}

func defaultData() string {
	home, err := os.UserHomeDir()
	switch state := os.Getenv("XDG_STATE_HOME"); {
	case state != "":
		return state + "/keyup"
	case err != nil || os.Geteuid() == 0:
		return "/var/lib/keyup"
	}
	return home + "/.local/state/keyup"
}

// newLog logs to standard error, and never makes anything wait.
func newLog(level slog.Leveler) (log *slog.Logger, flush func()) {
	spool := logs.NewSpool(os.Stderr)
	return slog.New(logs.NewHandler(spool, level)), spool.Close
}

func readWAV(path string) (sound.Clip, error) {
	file, err := textfile.Read(path, sound.MaxWAVSize)
	if err != nil {
		return sound.Clip{}, err
	}
	clip, err := sound.ParseWAV(file)
	if err != nil {
		return clip, fmt.Errorf("%s: %w", path, err)
	}
	return clip, nil
}
