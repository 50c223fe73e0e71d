package table

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"keyup/storage/textfile"
)

// headRows is how far down a header is looked for while the separator is open.
const headRows = 100

// maxRowBytes bounds the cells that are made before they can be counted.
const maxRowBytes = 1 << 20

var separatorLine = regexp.MustCompile(`^"?sep=(.)"?\n`)

func readCSV(name string, data []byte, o Options) (sheet *Sheet, notes []string, err error) {
	text, err := textfile.Decode(data, o.Encoding)
	assumed := errors.As(err, new(textfile.NotUTF8Error))
	if assumed {
		text, err = textfile.Decode(data, "windows-1252")
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", name, err)
	}
	separators := []rune(",;\t|")
	if m := separatorLine.FindSubmatch(text); m != nil {
		separators, text = []rune(string(m[1])), text[len(m[0]):]
	}
	var best rune
	bestScore, whyNot := 0, fmt.Errorf("%s: %w", name, ErrNoTable)
	for _, separator := range separators {
		head, err := split(name, text, separator, headRows, true)
		if score := o.Score(head); score > bestScore {
			best, bestScore = separator, score
		} else if errors.Is(err, errTooLarge) {
			whyNot = err
		}
	}
	if bestScore == 0 {
		return nil, nil, whyNot
	}
	// Leniency would let one open quote swallow rows, so it is only for a quote within a cell.
	if sheet, err = split(name, text, best, 0, false); errors.Is(err, csv.ErrBareQuote) {
		sheet, err = split(name, text, best, 0, true)
	}
	if err != nil || !assumed {
		return sheet, nil, err
	}
	for _, row := range sheet.Rows {
		for column, cell := range row.Cells {
			if !textfile.Western(cell) {
				return nil, nil, sheet.Errorf(row.Number, column, "the text is neither sound UTF-8 nor Western; correct it, or name its code page, such as --encoding windows-1251")
			}
		}
	}
	return sheet, []string{name + " is not Unicode, and was read as Windows-1252; if a name looks wrong, give --encoding"}, nil
}

// split stops after limit rows, unless that is zero. With an error it returns the
// rows before it.
func split(name string, text []byte, separator rune, limit int, lenient bool) (*Sheet, error) {
	row := &io.LimitedReader{R: bytes.NewReader(text)}
	reader := csv.NewReader(row)
	reader.Comma, reader.FieldsPerRecord, reader.ReuseRecord = separator, -1, true
	reader.LazyQuotes, reader.TrimLeadingSpace = lenient, separator != '\t'
	sheet, b, folded := &Sheet{Name: name}, budget{}, 0 // folded counts the line breaks within cells
	for limit == 0 || len(sheet.Rows) < limit {
		row.N = maxRowBytes
		cells, err := reader.Read()
		if row.N == 0 && !errors.Is(err, csv.ErrQuote) {
			return sheet, fmt.Errorf("%s: a row is over 1 MB: %w", name, errTooLarge)
		}
		if errors.Is(err, io.EOF) {
			break
		}
		if fault := (*csv.ParseError)(nil); errors.Is(err, csv.ErrQuote) && errors.As(err, &fault) {
			return sheet, sheet.Errorf(fault.StartLine-folded, len(cells), "a quotation mark is not closed, or text follows it")
		} else if err != nil {
			return sheet, fmt.Errorf("%s: %w", name, err)
		}
		line, _ := reader.FieldPos(0)
		number := line - folded
		for i, cell := range cells {
			folded, cells[i] = folded+strings.Count(cell, "\n"), unguard(cell)
		}
		if err := b.add(sheet, number, cells); err != nil {
			return sheet, err
		}
	}
	return sheet, nil
}

// A spreadsheet runs a cell of CSV that starts like a formula, unless an apostrophe
// guards it. Where the separator is a semicolon, a cell also starts after one.
var (
	formula = regexp.MustCompile(`(^|;[ "]*)('*[=+@-])`)
	guarded = regexp.MustCompile(`(^|;[ "]*)'('*[=+@-])`)
	// literal is how some exports keep leading zeros.
	literal = regexp.MustCompile(`^="([^"]*)"$`)
)

func unguard(cell string) string {
	if !strings.ContainsAny(cell, `'"`) {
		return cell
	}
	return guarded.ReplaceAllString(literal.ReplaceAllString(cell, "$1"), "$1$2")
}

// A CSVWriter writes what Excel opens as UTF-8, with no cell that can act as a formula.
type CSVWriter struct{ rows *csv.Writer }

// NewCSVWriter writes to w in pieces, the last of them at Flush.
func NewCSVWriter(w io.Writer) CSVWriter {
	buffer := bufio.NewWriter(w)
	_, _ = buffer.WriteString("\ufeff") // into memory
	rows := csv.NewWriter(buffer)       // which shares the buffer
	rows.UseCRLF = true
	return CSVWriter{rows}
}

// Write adds a row. After one error, every call returns it.
func (w CSVWriter) Write(row ...string) error {
	cells := make([]string, len(row))
	for i, cell := range row {
		cells[i] = formula.ReplaceAllString(clean(cell), "$1'$2")
	}
	return w.rows.Write(cells)
}

// Flush ends the file.
func (w CSVWriter) Flush() error {
	w.rows.Flush()
	return w.rows.Error()
}

// WriteCSV is a whole file, as a CSVWriter writes it.
func WriteCSV(rows [][]string) []byte {
	var b bytes.Buffer
	w := NewCSVWriter(&b)
	for _, row := range rows {
		_ = w.Write(row...) // into memory
	}
	_ = w.Flush()
	return b.Bytes()
}
