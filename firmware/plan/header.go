package plan

import (
	"slices"
	"strings"
	"unicode"

	"keyup/firmware/plan/table"
)

// headerDepth is how many filled rows may stand above a header.
const headerDepth = 50

// A form is a kind of table. Each of its fields has the headings that it goes by,
// as words in lower case; of two that a table has, the earlier counts.
type form struct {
	name     string
	needs    []string // one of these fields
	headings map[string]string
}

var rosterForm = form{"roster", []string{"id", "name", "last name"}, map[string]string{
	"id":           "id|mcptt id|user id|userid|username|user name|login|user|unit id|radio id|call sign|callsign|unit",
	"name":         "name|full name|display name",
	"first name":   "first name|given name|first",
	"last name":    "last name|surname|family name|last",
	"secret":       "secret|password",
	"role":         "role|position|ics position",
	"organisation": "organisation|organization|agency|home agency",
	"priority":     "priority",
	"tags":         "tags|tag|skills|qualifications",
	"groups":       "groups|group|talkgroups|talkgroup|talk groups|talk group|channels",
	"disabled":     "disabled",
}}

// channelForm is the ICS-205 and the ICS-217A, which share most columns.
var channelForm = form{"ICS-205 or ICS-217A", []string{"channel", "label"}, map[string]string{
	"channel": "channel name trunked radio system talkgroup|channel name trunked radio system talk group|" +
		"channel name trunked radio system|channel name talkgroup|channel name|channel repeater name|talkgroup name|talkgroup|talk group|channel",
	"label":      "group id|display name|alpha tag",
	"members":    "members",
	"zone":       "zone grp|zone group|zone",
	"number":     "ch|ch no|channel no|channel number",
	"function":   "function|channel configuration",
	"assignment": "assignment|eligible users assignments|eligible users",
	"rx-freq":    "rx freq n or w|rx freq|rx frequency|mobile rx freq|receive frequency",
	"rx-tone":    "rx tone nac|rx tone|rx tone cc ts tg",
	"tx-freq":    "tx freq n or w|tx freq|tx frequency|mobile tx freq|transmit frequency",
	"tx-tone":    "tx tone nac|tx tone|tx tone cc ts tg",
	"mode":       "mode a d or m|mode a or d|mode",
	"remarks":    "remarks|notes|comments",
}}

// words reduces a heading to what is the same however it was typed.
func words(heading string) string {
	heading = strings.NewReplacer("(s)", "s", "channel #", "ch").Replace(strings.ToLower(heading))
	return strings.Join(strings.FieldsFunc(heading, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }), " ")
}

// A header says what a sheet's columns are.
type header struct {
	*form
	sheet     *table.Sheet
	row       table.Row // over two rows, both as one
	body      []table.Row
	columns   map[string]int
	ambiguity error
}

// cell is empty if the table has no such column.
func (h *header) cell(row table.Row, field string) string {
	if column, has := h.columns[field]; has {
		return row.Cell(column)
	}
	return ""
}

func (h *header) errorf(row table.Row, field, format string, args ...any) error {
	return h.sheet.Errorf(row.Number, h.columns[field], format, args...)
}

// repeats reports a header that is printed again, as on each page.
func (h *header) repeats(row table.Row) bool {
	return h.continues(row) && (len(row.Filled()) > 1 || len(h.row.Filled()) == 1 && words(row.Filled()[0]) == words(h.row.Filled()[0]))
}

// ignored lists the columns that mean nothing to us.
func (h *header) ignored() (headings []string) {
	used := map[int]bool{}
	for _, column := range h.columns {
		used[column] = true
	}
	for column, heading := range h.row.Cells {
		if heading != "" && !used[column] && !slices.Contains(headings, heading) {
			headings = append(headings, heading)
		}
	}
	return headings
}

func (h *header) score() int {
	if h == nil || !slices.ContainsFunc(h.needs, func(field string) bool { _, has := h.columns[field]; return has }) {
		return 0
	}
	return len(h.columns)
}

// findHeader takes the row, or pair of rows, in which the most columns are known.
func findHeader(sheet *table.Sheet) (best *header) {
	for i, row := range sheet.Rows[:min(len(sheet.Rows), headerDepth)] {
		for _, f := range []*form{&rosterForm, &channelForm} {
			h := f.read(sheet, row, sheet.Rows[i+1:])
			if len(h.body) > 0 && h.body[0].Number == row.Number+1 && f.continues(h.body[0]) {
				if both := f.read(sheet, joinRows(row, h.body[0]), h.body[1:]); both.score() >= h.score() {
					h = both
				}
			}
			if h.score() > best.score() {
				best = h
			}
		}
	}
	// A lone known heading among others is more likely a word in some other table.
	if best.score() == 1 && len(best.row.Filled()) > 3 {
		return nil
	}
	return best
}

func joinRows(upper, lower table.Row) table.Row {
	joined := table.Row{Number: upper.Number}
	for column := range max(len(upper.Cells), len(lower.Cells)) {
		joined.Cells = append(joined.Cells, strings.TrimSpace(upper.Cell(column)+" "+lower.Cell(column)))
	}
	return joined
}

// continues reports a row that has only words of headings.
func (f *form) continues(row table.Row) bool {
	for word := range strings.FieldsSeq(words(strings.Join(row.Cells, " "))) {
		known := false
		for _, headings := range f.headings {
			known = known || strings.Contains(" "+strings.ReplaceAll(headings, "|", " ")+" ", " "+word+" ")
		}
		if !known {
			return false
		}
	}
	return true
}

func (f *form) read(sheet *table.Sheet, row table.Row, body []table.Row) *header {
	h := &header{form: f, sheet: sheet, row: row, body: body, columns: map[string]int{}}
	typed := make([]string, len(row.Cells))
	for column, cell := range row.Cells {
		typed[column] = words(cell)
	}
	for field, headings := range f.headings {
		for heading := range strings.SplitSeq(headings, "|") {
			column := slices.Index(typed, heading)
			if column < 0 {
				continue
			}
			if again := slices.Index(typed[column+1:], heading); again >= 0 {
				h.ambiguity = sheet.Errorf(row.Number, column+1+again, "there is a second column called %q; rename or remove one", row.Cells[column+1+again])
			}
			h.columns[field] = column
			break
		}
	}
	return h
}
