package plan

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/plan/table"
	"keyup/storage/textfile"
)

// A File is something to import.
type File struct {
	Name string
	Data []byte
}

// Kind is what a File holds.
type Kind int

// The kinds, in the order in which they are imported.
const (
	YAML Kind = iota
	XML
	Table
)

var planKey = regexp.MustCompile(`(?im)^[ {]*"?(domain|users|groups|upstreams|panel|radio|emergency|adhoc|recording)"? *:`)

// Kind goes by the content, since names are often wrong.
func (f File) Kind() Kind {
	if table.IsWorkbook(f.Data) {
		return Table
	}
	text, _ := textfile.Decode(f.Data[:min(len(f.Data), 64<<10)], "windows-1252")
	switch extension := strings.ToLower(filepath.Ext(f.Name)); {
	case bytes.HasPrefix(bytes.TrimSpace(text), []byte("<")):
		return XML
	case planKey.Match(text) && extension != ".csv" || extension == ".yaml" || extension == ".yml":
		return YAML
	}
	return Table
}

// Options are for an import.
type Options struct {
	Domain   string // for a node that has none yet
	Encoding string // of CSV that is not Unicode
	Alone    bool   // the files are only looked at, so members need not be known users
}

// A Result is what an import leaves to be told.
type Result struct {
	Notes   []string
	Secrets []Secret
	Forms   []string // the kinds of table that were found
}

// Import changes set by all the files, in whatever order they are given. A plan
// replaces everything; documents and tables add to what there is. After an error
// the set is of no use.
func Import(set *document.Set, files []File, o Options) (r Result, err error) {
	old, byKind := set.Clone(), map[Kind][]File{}
	for _, f := range files {
		if len(bytes.TrimSpace(f.Data)) == 0 {
			return r, fmt.Errorf("%s: the file is empty", f.Name)
		}
		byKind[f.Kind()] = append(byKind[f.Kind()], f)
	}
	if err := r.importPlan(set, byKind[YAML], o.Domain); err != nil {
		return r, err
	}
	for _, f := range byKind[XML] {
		if _, err := set.Put(f.Data); err != nil {
			return r, fmt.Errorf("%s: %w", f.Name, err)
		}
	}
	if err := r.importTables(set, byKind[Table], o); err != nil {
		return r, err
	}
	for _, id := range slices.Sorted(maps.Keys(set.Profiles)) {
		if set.Accounts[id] == nil { // a profile has no place for a secret
			r.Secrets = append(r.Secrets, Secret{mcptt.Name(id, set.Domain), newSecret()})
			set.Accounts[id] = document.NewAccount(id, set.Domain, r.Secrets[len(r.Secrets)-1].Secret)
		}
	}
	// A later file may have given a secret to a user for whom one was made up.
	r.Secrets = slices.DeleteFunc(r.Secrets, func(s Secret) bool {
		return set.Accounts[mcptt.ID(s.User, set.Domain)][s.User] != document.HashSecret(s.User, set.Domain, s.Secret)
	})
	return r, set.FollowMembership(old)
}

func (r *Result) apply(p *Plan, set *document.Set) error {
	secrets, err := p.Apply(set)
	r.Secrets = append(r.Secrets, secrets...)
	return err
}

// importPlan leaves the set with a domain, from the plan if there is one.
func (r *Result) importPlan(set *document.Set, files []File, domain string) (err error) {
	p := &Plan{Domain: domain}
	switch {
	case len(files) > 1:
		return fmt.Errorf("%s and %s are both whole plans; give one", files[0].Name, files[1].Name)
	case len(files) == 1:
		if p, err = Parse(files[0].Name, files[0].Data); err != nil {
			return err
		} else if p.Note != "" {
			r.Notes = append(r.Notes, p.Note)
		}
	case set.Domain != "":
		p = nil
	case domain == "":
		return errors.New("the node has no domain yet; import a plan too, or give one such as --domain command1.example")
	default:
		if fault := p.check(); fault != nil {
			return fmt.Errorf("--domain: %w", fault)
		}
	}
	if p != nil {
		err = r.apply(p, set)
	}
	if err == nil && domain != "" && keyword(domain) != set.Domain {
		return fmt.Errorf("--domain is %s, but the plan's is %s", domain, set.Domain)
	}
	return err
}

func (r *Result) importTables(set *document.Set, files []File, o Options) error {
	if len(files) == 0 {
		return nil
	}
	var headers []*header
	for _, f := range files {
		found, err := r.findTables(f, o.Encoding)
		if err != nil {
			return err
		}
		headers = append(headers, found...)
	}
	// Users come first, so that a form can name them.
	slices.SortStableFunc(headers, func(a, b *header) int { return cmp.Compare(b.name, a.name) })
	m := newMerger(Of(set))
	m.alone = o.Alone
	for _, h := range headers {
		if err := m.merge(h); err != nil {
			return err
		}
		r.Forms = append(r.Forms, h.name)
	}
	for _, g := range m.Groups {
		if err := set.CheckOwn(m.id(g.ID)); err != nil {
			return err
		}
	}
	r.Notes = append(r.Notes, m.notes...)
	return r.apply(m.Plan, set)
}

func (r *Result) findTables(f File, encoding string) (headers []*header, err error) {
	sheets, notes, err := table.Read(f.Name, f.Data, table.Options{Encoding: encoding, Score: func(s *table.Sheet) int { return findHeader(s).score() }})
	if err != nil && !errors.Is(err, table.ErrNoTable) {
		return nil, err
	}
	for _, sheet := range slices.DeleteFunc(sheets, func(s *table.Sheet) bool { return s == nil || len(s.Rows) == 0 }) {
		if h := findHeader(sheet); h != nil {
			headers = append(headers, h)
		} else {
			notes = append(notes, sheet.Name+" is not used: it is no roster, ICS-205 or ICS-217A")
		}
	}
	if r.Notes = append(r.Notes, notes...); headers == nil {
		return nil, fmt.Errorf("%s: %w in the first %d rows: a roster needs a column ID or Name, and an ICS-205 a column Channel Name", f.Name, table.ErrNoTable, headerDepth)
	}
	return headers, nil
}
