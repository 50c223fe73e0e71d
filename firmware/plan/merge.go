package plan

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"keyup/firmware/mcptt"
	"keyup/firmware/plan/table"
)

// A merger adds tables to a plan. A table tells only a part of the story, so
// whoever it does not mention stays, and an empty cell changes nothing.
type merger struct {
	*Plan
	users, groups index
	notes         []string
	alone         bool
}

// An index finds users or groups as people write them: by ID or name, in any case.
type index struct {
	byID   map[string]int
	byName map[string][]int
}

func newIndex() index { return index{map[string]int{}, map[string][]int{}} }

func (x index) add(at int, id, name string) {
	x.byID[strings.ToLower(id)] = at
	if name = strings.ToLower(name); name != "" && !slices.Contains(x.byName[name], at) {
		x.byName[name] = append(x.byName[name], at)
	}
}

func newMerger(p *Plan) *merger {
	m := &merger{Plan: p, users: newIndex(), groups: newIndex()}
	for i, u := range p.Users {
		m.users.add(i, p.id(u.ID), u.Name)
	}
	for i, g := range p.Groups {
		m.groups.add(i, p.id(g.ID), g.Name)
	}
	return m
}

// withID returns the place of what text is the ID of, or -1.
func (m *merger) withID(x index, text string) int {
	for _, id := range []string{text, slug(text)} {
		if at, found := x.byID[strings.ToLower(m.id(id))]; found {
			return at
		}
	}
	return -1
}

// find is withID that also goes by names, if they are not shared.
func (m *merger) find(x index, text string) (at int, err error) {
	named := x.byName[strings.ToLower(text)]
	exact, isID := x.byID[strings.ToLower(m.id(text))]
	switch {
	case isID:
		return exact, nil
	case len(named) > 1:
		return -1, fmt.Errorf("%d have the name %q; write the ID", len(named), text)
	case len(named) == 1:
		return named[0], nil
	}
	return m.withID(x, text), nil
}

// slug makes an ID of a name: "Équipe 1" gives equipe-1. A URI is one already.
// Letters of other scripts cannot be in an ID, so a digest stands in for them.
func slug(name string) string {
	if idForm.MatchString(mcptt.Canonical(name)) {
		return mcptt.Canonical(name)
	}
	name = strings.NewReplacer("ß", "ss", "æ", "ae", "ø", "o", "ł", "l").Replace(strings.ToLower(norm.NFKD.String(name)))
	digest := ""
	plain := strings.Map(func(r rune) rune {
		switch letter := unicode.IsLetter(r) || unicode.IsDigit(r); {
		case unicode.Is(unicode.Mn, r) || r == '\'' || r == '’':
			return -1
		case r < unicode.MaxASCII && letter || strings.ContainsRune("._+~", r):
			return r
		case letter:
			digest = fmt.Sprintf(" %08x", crc32.ChecksumIEEE([]byte(name)))
		}
		return ' '
	}, name)
	return strings.Trim(strings.Join(strings.Fields(plain+digest), "-"), ".")
}

func list(cell string) (items []string) {
	for _, item := range strings.FieldsFunc(cell, func(r rune) bool { return r == ',' || r == ';' || r == '|' }) {
		if item = strings.TrimSpace(item); item != "" {
			items = append(items, item)
		}
	}
	return items
}

// newID is for a user or group that a cell is the first to name.
func (m *merger) newID(text string, others index) (string, error) {
	id := slug(text)
	if _, taken := others.byID[strings.ToLower(m.id(id))]; taken {
		return "", fmt.Errorf("%q would be the ID of both a user and a group", id)
	}
	if id == "" {
		return "", fmt.Errorf("no ID can be made of %q, which has no letter or digit", text)
	}
	return id, m.checked(func(c *checker) { c.declare(id, "entry", nil) })
}

// checked runs one of the plan's own checks, which alone know the limits.
func (m *merger) checked(check func(*checker)) error {
	c := &checker{plan: m.Plan, ids: map[string]string{}}
	c.require(len(m.Users) <= maxUsers && len(m.Groups) <= maxGroups, nil, "there are more than %d users or %d groups", maxUsers, maxGroups)
	if check(c); c.fault != nil {
		return c.fault
	}
	return nil
}

// merge takes each row under a header.
func (m *merger) merge(h *header) error {
	if h.ambiguity != nil {
		return h.ambiguity
	}
	if ignored := h.ignored(); len(ignored) > 0 {
		m.notes = append(m.notes, fmt.Sprintf("%s: these columns are not used: %s", h.sheet.Name, strings.Join(ignored, "; ")))
	}
	var rows []table.Row
	for _, row := range h.body {
		first := words(row.Filled()[0])
		if strings.HasPrefix(first, "5 special instructions") || strings.HasPrefix(first, "6 prepared by") {
			break // the foot of an ICS-205
		}
		switch filled := len(row.Filled()); {
		case h.repeats(row), slices.Contains([]string{"total", "totals"}, first):
		case h.subject(row) == "" && filled > 2:
			return h.errorf(row, h.subjectField(), "this row is about something, but has no name for it")
		case h.subject(row) == "": // a section's title, a filler or a footnote
		case len(row.Cells) > len(h.row.Cells):
			return h.sheet.Errorf(row.Number, len(row.Cells)-1, "this cell has no heading; is there a separator in a cell without quotation marks?")
		default:
			rows = append(rows, row)
		}
	}
	switch {
	case len(rows) == 0:
		return h.errorf(h.row, h.subjectField(), "there is nothing under this heading")
	case h.form == &rosterForm:
		return m.mergeRoster(h, rows)
	}
	return m.mergeChannels(h, rows)
}

// subject is what a row is about, or "".
func (h *header) subject(row table.Row) (text string) {
	for _, field := range h.needs {
		text = cmp.Or(text, h.cell(row, field))
	}
	if words(text) == "" {
		return ""
	}
	return text
}

func (h *header) subjectField() string {
	return h.needs[slices.IndexFunc(h.needs, func(field string) bool { _, has := h.columns[field]; return has })]
}

// settle takes those who have left a group off its other lists.
func (m *merger) settle(g *Group) {
	members := m.idSet(g.Members)
	gone := func(name string) bool { return !members[m.id(name)] }
	g.Required, g.ReceiveOnly = slices.DeleteFunc(g.Required, gone), slices.DeleteFunc(g.ReceiveOnly, gone)
	g.SingleTalkers = slices.DeleteFunc(g.SingleTalkers, gone)
}
