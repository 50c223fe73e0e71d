package table

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"

	"github.com/xuri/excelize/v2"
)

// maxUnzipped is three times what the largest roster takes.
const maxUnzipped = 64 << 20

// readXLSX reads the visible sheets, with each cell as the spreadsheet shows it.
func readXLSX(name string, data []byte) (sheets []*Sheet, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			sheets, err = nil, fmt.Errorf("%s: the workbook is damaged: %v", name, cause)
		}
	}()
	if err := checkArchive(data); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	book, err := excelize.OpenReader(bytes.NewReader(data), excelize.Options{UnzipSizeLimit: maxUnzipped, UnzipXMLSizeLimit: maxUnzipped})
	if err != nil {
		return nil, fmt.Errorf("%s: the workbook cannot be read: %w", name, err)
	}
	defer book.Close()
	var b budget
	for _, title := range book.GetSheetList() {
		if visible, _ := book.GetSheetVisible(title); !visible {
			continue
		}
		sheet := &Sheet{Name: fmt.Sprintf("%s, sheet %q", name, title)}
		if err := readRows(book, title, sheet, &b); err != nil {
			return nil, err
		}
		sheets = append(sheets, sheet)
	}
	return sheets, nil
}

// checkArchive names what excelize would only call unsupported.
func checkArchive(data []byte) error {
	if data[0] != 'P' {
		return errors.New("this is an old .xls file, or has a password; save it as .xlsx or CSV")
	}
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return errors.New("the workbook is damaged or cut short")
	}
	var size uint64
	isXLSX := false
	for _, f := range archive.File {
		size += min(f.UncompressedSize64, maxUnzipped+1)
		isXLSX = isXLSX || f.Name == "[Content_Types].xml"
	}
	switch {
	case size > maxUnzipped:
		return fmt.Errorf("the workbook unpacks to more than %d MB", maxUnzipped>>20)
	case !isXLSX:
		return errors.New("this archive is no XLSX workbook; save it as .xlsx or CSV")
	}
	return nil
}

func readRows(book *excelize.File, title string, sheet *Sheet, b *budget) error {
	rows, err := book.Rows(title)
	if err != nil {
		return fmt.Errorf("%s: %w", sheet.Name, err)
	}
	defer rows.Close()
	for number := 1; rows.Next(); number++ {
		cells, err := rows.Columns()
		if err != nil || number > excelize.TotalRows {
			return fmt.Errorf("%s: row %d cannot be read", sheet.Name, number)
		}
		if err := b.add(sheet, number, cells); err != nil {
			return err
		}
	}
	if err := rows.Error(); err != nil {
		return fmt.Errorf("%s: %w", sheet.Name, err)
	}
	return nil
}

// WriteXLSX writes one sheet whose cells are all text, with one row in bold.
func WriteXLSX(title string, rows [][]string, boldRow int) ([]byte, error) {
	book := excelize.NewFile()
	defer book.Close()
	const textFormat = 49 // so that a cell stays text when it is edited
	plain, err := book.NewStyle(&excelize.Style{NumFmt: textFormat})
	bold, boldErr := book.NewStyle(&excelize.Style{NumFmt: textFormat, Font: &excelize.Font{Bold: true}})
	err = errors.Join(err, boldErr, book.SetSheetName("Sheet1", title), book.SetColStyle(title, "A:Z", plain),
		book.SetColWidth(title, "A", "Z", 18), book.SetRowStyle(title, boldRow, boldRow, bold))
	for y, row := range rows {
		for x, cell := range row {
			at, _ := excelize.CoordinatesToCellName(x+1, y+1)
			if len([]rune(cell)) > excelize.TotalCellChars {
				return nil, fmt.Errorf("cell %s would be longer than a spreadsheet allows; export as CSV", at)
			}
			err = errors.Join(err, book.SetCellStr(title, at, cell))
		}
	}
	file, writeErr := book.WriteToBuffer()
	if err = errors.Join(err, writeErr); err != nil {
		return nil, err
	}
	return file.Bytes(), nil
}
