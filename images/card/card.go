// Package card reads the files that people put on the FAT partition, under the
// names that their editors give them, and answers each with a report.
package card

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"keyup/storage/textfile"
)

// The files that the node writes, apart from reports.
const (
	AdminSecret = "admin-secret.txt"
	UserSecrets = "user-secrets.txt"
)

var (
	// Notepad adds .txt to a name, and Windows then hides it, so people add it again.
	endings = regexp.MustCompile(`(\.(ya?ml|txt))+$`)
	report  = regexp.MustCompile(`^[a-z-]+-report\.txt$`)
)

// Generated reports whether a file is one that the node writes.
func Generated(name string) bool {
	return name == AdminSecret || name == UserSecrets || report.MatchString(name)
}

// A Card is the FAT partition, as one process sees it.
type Card struct {
	Dir  string // where it is mounted
	Kept string // a directory elsewhere, for the last good copies
	// Write replaces a file, or removes it if there is no content.
	Write func(name string, content []byte) error
}

// Find lists the files whose name, in any case and without its endings, is stem.
func (c Card) Find(stem string) (names []string, err error) {
	entries, err := os.ReadDir(c.Dir)
	for _, entry := range entries {
		if !entry.IsDir() && endings.ReplaceAllString(strings.ToLower(entry.Name()), "") == stem {
			names = append(names, entry.Name())
		}
	}
	// A mount point with nothing on it must not pass for a card with all files deleted.
	if err != nil || len(entries) == 0 {
		return nil, errors.New("the card's FAT partition cannot be read")
	}
	return names, nil
}

// A Use puts a file in force, and says so in a few words. With an error it must
// have changed nothing.
type Use func(name string, content []byte) (summary string, err error)

// Load gives use the file of a stem, if there is one. If that is faulty, use gets
// the last good one instead, and the fault is returned.
func (c Card) Load(stem string, limit int, use Use) error {
	kept, reportName := filepath.Join(c.Kept, "last-good-"+stem), stem+"-report.txt"
	name, content, fault := c.read(stem, limit)
	if name == "" && fault == nil {
		_ = os.Remove(kept)
		_ = c.Put(reportName, "")
		return nil
	}
	var summary string
	if fault == nil {
		summary, fault = use(name, content)
	}
	last, err := os.ReadFile(kept)
	if fault == nil {
		if !bytes.Equal(last, content) {
			_ = textfile.Replace(kept, content, 0o600) // a broken disk is reported elsewhere
		}
		_ = c.Put(reportName, summary)
		return nil
	}
	instead := "The node goes on without it."
	if err == nil {
		if _, err := use("the last good "+stem, last); err == nil {
			instead = "The last good one stays in force."
		}
	}
	_ = c.Put(reportName, fmt.Sprintf("NOT IN FORCE\n\n%v\n\n%s Correct the file, and start the node again.", fault, instead))
	return fault
}

func (c Card) read(stem string, limit int) (name string, content []byte, err error) {
	names, err := c.Find(stem)
	if len(names) > 1 {
		return "", nil, fmt.Errorf("there are %s; keep one", strings.Join(names, " and "))
	} else if len(names) == 0 {
		return "", nil, err
	}
	if content, err = textfile.Read(filepath.Join(c.Dir, names[0]), limit); err != nil {
		err = errors.New(strings.TrimPrefix(err.Error(), c.Dir+"/"))
	}
	return names[0], content, err
}

// Put writes text as every Notepad reads it, or removes the file if there is none.
// The partition also holds the boot loader, so it is touched only for a change.
func (c Card) Put(name, text string) error {
	var content []byte
	if text != "" {
		content = []byte(strings.ReplaceAll(strings.TrimSuffix(text, "\n")+"\n", "\n", "\r\n"))
	}
	if slices.ContainsFunc(content, func(b byte) bool { return b > 0x7f }) {
		content = append([]byte("\ufeff"), content...)
	}
	old, err := os.ReadFile(filepath.Join(c.Dir, name))
	if text == "" && errors.Is(err, fs.ErrNotExist) || text != "" && bytes.Equal(old, content) {
		return nil
	}
	return c.Write(name, content)
}
