package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"

	"keyup/board"
	"keyup/firmware/node"
	"keyup/firmware/panel"
	"keyup/firmware/plan"
	"keyup/firmware/radiocheck"
	"keyup/hal/watchdog"
	"keyup/storage/logs"
)

type runCommand struct {
	dataFlag
	Plan       string `help:"A plan, applied if it differs from the one last applied." placeholder:"FILE"`
	Board      string `default:"none" help:"The panel's hardware: none, ${boards}, or a board file." placeholder:"NAME|FILE"`
	Listen     string `default:"0.0.0.0" help:"The address to serve on (${default})." placeholder:"IP"`
	SIPPort    uint16 `default:"5060" help:"For UDP and TCP (${default}); 0 takes a free one." name:"sip-port" placeholder:"N"`
	HTTPPort   uint16 `default:"8080" help:"For the console, health and documents, by HTTP and HTTPS (${default}); 0 takes a free one." name:"http-port" placeholder:"N"`
	RadioCheck string `help:"Start with a radio check on a simulated board, and save the sound here." placeholder:"DIR"`
	Verbose    bool   `help:"Also log each refusal and each grant of the floor."`
}

func (c *runCommand) settings() (s node.Settings, err error) {
	s = node.Settings{Data: c.Data, SIPPort: c.SIPPort, HTTPPort: c.HTTPPort}
	if s.Listen, err = netip.ParseAddr(c.Listen); err != nil {
		return s, fmt.Errorf("--listen: %q is not an IP address", c.Listen)
	}
	s.Listen = s.Listen.Unmap()
	if c.Plan != "" {
		if s.Plan, err = plan.ReadFile(c.Plan); err != nil {
			return s, err
		}
	}
	if c.Board != "none" {
		if s.Board, err = board.Load(c.Board); err != nil {
			return s, err
		}
	}
	if c.RadioCheck != "" && (!s.Board.HasPanel() || s.Board.Simulation == nil) {
		return s, errors.New("--radio-check needs --board sim")
	}
	return s, nil
}

func (c *runCommand) Run(ctx context.Context) (err error) {
	settings, err := c.settings()
	if err != nil {
		return err
	}
	var sim *simulation
	if settings.Board.HasPanel() && settings.Board.Simulation != nil {
		if sim, err = newSimulation(settings.Board.Simulation); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, sim.close()) }()
	}
	level, usual := new(slog.LevelVar), map[bool]slog.Level{false: slog.LevelInfo, true: slog.LevelDebug}[c.Verbose]
	if level.Set(usual); c.RadioCheck != "" && !c.Verbose {
		level.Set(slog.LevelWarn) // until its table is printed
	}
	log, flush := newLog(level)
	defer flush()
	out := logs.NewSpool(os.Stdout)
	defer out.Close()

	if settings.Log = log; settings.Plan != nil && settings.Plan.Note != "" {
		log.Warn(settings.Plan.Note)
	}
	n, err := node.Start(settings)
	if err != nil {
		return err
	}
	defer n.Close()
	fmt.Fprint(out, plan.DescribeSecrets(n.Secrets))
	if set := n.Library.Current(); set.Domain == "" {
		fmt.Fprintln(out, "The node has no plan yet, so no call can be made. Give it one with --plan, or keyup plan import.")
	}
	fmt.Fprintf(out, "Keyup is up: SIP on %v, HTTP on %v\n", n.SIP, n.HTTP)
	fmt.Fprintf(out, "The console is at http://%v/\n", netip.AddrPortFrom(n.Local().Addr(), n.HTTP.Port()))

	if c.RadioCheck != "" {
		if err := radiocheck.Run(ctx, n, c.RadioCheck, out); err != nil && ctx.Err() == nil {
			return fmt.Errorf("the radio check failed: %w", err)
		}
	}
	if level.Set(usual); sim != nil {
		defer sim.attach(n.Sim, cmp.Or(n.Library.Current().Panel.Hold, panel.DefaultHold), out)()
	}
	manager := watchdog.Systemd()
	n.WhileProgressing(ctx, func() { _ = manager.Feed() })
	return nil
}
