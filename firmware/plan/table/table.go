// Package table reads and writes CSV and XLSX as people have them. It knows
// nothing of what the columns mean.
package table

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// The limits of a file. A roster of the most users that a plan may have is well within.
const (
	MaxRows    = 50_000
	MaxColumns = 256
	MaxCells   = 1_000_000
)

// A Sheet is a CSV file, or one sheet of a workbook.
type Sheet struct {
	Name string // for messages
	Rows []Row  // without the empty ones
}

// A Row has its cells trimmed, with each run of white space as one space.
type Row struct {
	Number int // as a spreadsheet shows it
	Cells  []string
}

// Cell is empty for a column that the row does not reach.
func (r Row) Cell(column int) string {
	if column < 0 || column >= len(r.Cells) {
		return ""
	}
	return r.Cells[column]
}

// Filled is the cells that hold something.
func (r Row) Filled() []string {
	return slices.DeleteFunc(slices.Clone(r.Cells), func(cell string) bool { return cell == "" })
}

// Errorf is an error at one cell.
func (s *Sheet) Errorf(row, column int, format string, args ...any) error {
	letters := ""
	for n := column + 1; n > 0; n = (n - 1) / 26 {
		letters = string(rune('A'+(n-1)%26)) + letters
	}
	return fmt.Errorf("%s: row %d, column %s: %s", s.Name, row, letters, fmt.Sprintf(format, args...))
}

var errTooLarge = fmt.Errorf("a table may have %d rows, %d columns and %d cells at most", MaxRows, MaxColumns, MaxCells)

// A budget holds a file to the limits, however many sheets it has.
type budget struct{ rows, cells int }

func (b *budget) add(s *Sheet, number int, cells []string) error {
	for i, cell := range cells {
		cells[i] = clean(cell)
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	if len(cells) == 0 {
		return nil
	}
	if b.rows, b.cells = b.rows+1, b.cells+len(cells); b.rows > MaxRows || b.cells > MaxCells || len(cells) > MaxColumns {
		return fmt.Errorf("%s: row %d: %w", s.Name, number, errTooLarge)
	}
	s.Rows = append(s.Rows, Row{number, slices.Clone(cells)})
	return nil
}

func clean(cell string) string {
	return strings.Join(strings.FieldsFunc(invisible.Replace(norm.NFC.String(cell)), unicode.IsSpace), " ")
}

var invisible = strings.NewReplacer("\ufeff", "", "\u200b", "")

// IsWorkbook reports a spreadsheet's own format, old or new.
func IsWorkbook(data []byte) bool {
	return bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0"))
}

// Options are for reading.
type Options struct {
	// Encoding names the code page of text that is not Unicode.
	Encoding string
	// Score says how many columns of a sheet are understood. It settles the separator.
	Score func(*Sheet) int
}

// ErrNoTable is for text in which no separator gives a column that is understood.
var ErrNoTable = errors.New("no header row was found")

// Read reads a file. notes are what was assumed.
func Read(name string, data []byte, o Options) (sheets []*Sheet, notes []string, err error) {
	if IsWorkbook(data) {
		sheets, err = readXLSX(name, data)
		return sheets, nil, err
	}
	sheet, notes, err := readCSV(name, data, o)
	return []*Sheet{sheet}, notes, err
}
