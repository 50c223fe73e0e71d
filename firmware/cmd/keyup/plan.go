package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/term"

	"keyup/firmware/control"
	"keyup/firmware/document"
	"keyup/firmware/plan"
	"keyup/firmware/plan/table"
	"keyup/storage"
	"keyup/storage/textfile"
)

type planCommand struct {
	Import importCommand `cmd:"" help:"Show what the files change, and apply all of it or nothing."`
	Export exportCommand `cmd:"" help:"Write the plan, or an ICS-205."`
}

type importCommand struct {
	dataFlag
	Files    []string `arg:"" help:"A YAML plan, 3GPP XML documents, rosters, ICS-205 or ICS-217A forms (CSV or XLSX)." name:"file"`
	DryRun   bool     `help:"Only show what would change."`
	Yes      bool     `help:"Do not ask. Without a terminal, nothing is asked anyway."`
	Domain   string   `help:"For a node that has no plan yet." placeholder:"NAME"`
	Encoding string   `help:"The code page of CSV that is not Unicode, such as windows-1251." placeholder:"NAME"`
}

// openDocuments creates no directory just for looking into it.
func (d *dataFlag) openDocuments(log *slog.Logger) (*control.Session, error) {
	if _, err := os.Stat(d.Data); !errors.Is(err, fs.ErrNotExist) {
		return control.Open(d.Data, log)
	}
	return &control.Session{Set: document.Empty(), Close: func() {}, Commit: func(change storage.Records) error {
		session, err := control.Open(d.Data, log)
		if err != nil {
			return err
		}
		defer session.Close()
		if session.Set.Domain != "" {
			return control.ErrChanged
		}
		return session.Commit(change)
	}}, nil
}

func (c *importCommand) Run(ctx context.Context) error {
	files := make([]plan.File, len(c.Files))
	for i, name := range c.Files {
		data, err := textfile.Read(name, plan.MaxFileSize)
		if err != nil {
			return err
		}
		files[i] = plan.File{Name: name, Data: data}
	}
	log, flush := newLog(slog.LevelWarn)
	defer flush()
	session, err := c.openDocuments(log)
	if err != nil {
		return err
	}
	defer session.Close()
	set := session.Set.Clone()
	result, err := plan.Import(set, files, plan.Options{Domain: c.Domain, Encoding: c.Encoding})
	if err != nil {
		return err
	}
	out := bufio.NewWriter(os.Stdout)
	for _, line := range plan.Preview(session.Set, set) {
		fmt.Fprintln(out, printable(line))
	}
	for _, note := range result.Notes {
		fmt.Fprintln(out, "Note:", printable(note))
	}
	if err := out.Flush(); err != nil { // new secrets would be lost too
		return err
	}
	return c.conclude(ctx, session, set.ChangeFrom(session.Set), result.Secrets)
}

func (c *importCommand) conclude(ctx context.Context, session *control.Session, change storage.Records, secrets []plan.Secret) error {
	switch {
	case len(change) == 0:
		fmt.Println("Nothing changes.")
	case c.DryRun:
		fmt.Println("Nothing was applied: this is a dry run.")
	case !c.Yes && !confirmed(ctx) || ctx.Err() != nil:
		return errors.New("nothing was applied")
	default:
		if err := session.Commit(change); err != nil {
			return err
		}
		fmt.Print("Applied to ", c.Data, ".\n", plan.DescribeSecrets(secrets))
	}
	return nil
}

func confirmed(ctx context.Context) bool {
	if !term.IsTerminal(int(os.Stdin.Fd())) {
		return true
	}
	fmt.Fprint(os.Stderr, "Apply? [y/N] ")
	answer := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(os.Stdin).ReadString('\n')
		answer <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case word := <-answer:
		return word == "y" || word == "yes"
	case <-ctx.Done():
		return false
	}
}

type exportCommand struct {
	dataFlag
	File   string `arg:"" help:"Where to; standard output if absent." optional:""`
	Format string `help:"yaml for the plan, csv or xlsx for an ICS-205. Otherwise the file's name tells." placeholder:"yaml|csv|xlsx"`
}

func (c *exportCommand) Run() error {
	log, flush := newLog(slog.LevelWarn)
	defer flush()
	session, err := c.openDocuments(log)
	if err != nil {
		return err
	}
	session.Close()
	if session.Set.Domain == "" {
		return fmt.Errorf("%s holds no plan", c.Data)
	}
	var content []byte
	switch p, format := plan.Of(session.Set), strings.ToLower(cmp.Or(c.Format, strings.TrimPrefix(filepath.Ext(c.File), "."), "yaml")); format {
	case "yaml", "yml":
		content = p.Export()
	case "csv":
		content = table.WriteCSV(p.ICS205())
	case "xlsx":
		content, err = table.WriteXLSX("ICS 205", p.ICS205(), plan.ICS205HeaderRow)
	default:
		err = fmt.Errorf("the format is %q, but must be yaml, csv or xlsx", format)
	}
	switch {
	case err != nil:
	case c.File == "" || c.File == "-":
		_, err = os.Stdout.Write(content)
	default:
		err = replaceFile(c.File, content)
	}
	return err
}

// replaceFile leaves the old file whole if the new one cannot be written.
func replaceFile(path string, content []byte) error {
	if info, err := os.Lstat(path); err != nil || !info.Mode().IsRegular() {
		return os.WriteFile(path, content, 0o644)
	}
	return textfile.Replace(path, content, 0o644)
}
