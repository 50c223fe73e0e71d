package plan

import (
	"archive/zip"
	"bytes"
	"encoding/csv"
	"fmt"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"keyup/firmware/document"
	"keyup/firmware/plan/table"
	"keyup/media/sample"
)

const (
	roster = `ID,Name,Role,Priority,Secret,Groups
chief,José Müller,commander,90,007,Tac 1 / Command
engine-1,Engine 1,driver,,s,Tac 1
`
	form205 = `Ch #,Function,Channel Name/Trunked Radio System Talkgroup,Assignment,RX Freq N or W,Remarks
1,Tactical,Tac 1,,154.2800 N,Portée 2 km
2,Support,Water Supply,driver,154.2950 N,
`
	fromTables = `domain: d
users:
  - id: chief
    name: José Müller
    role: commander
    priority: 90
  - id: engine-1
    name: Engine 1
    tags: [driver]
groups:
  - id: command
    name: Command
    members: [chief]
  - id: tac-1
    name: Tac 1
    members: [chief, engine-1]
    ics205: {number: "1", function: Tactical, rx-freq: 154.2800 N, remarks: Portée 2 km}
  - id: water-supply
    name: Water Supply
    members: [engine-1]
    ics205: {number: "2", function: Support, assignment: driver, rx-freq: 154.2950 N}
`
)

func bare(t *testing.T) *document.Set {
	t.Helper()
	return loaded(t, document.Empty(), "plan", "domain: d")
}

// cellsOf reads our small tables, in which " / " stands for a comma within a cell.
func cellsOf(text string) (rows [][]string) {
	for line := range strings.Lines(text) {
		cells := strings.Split(strings.TrimSuffix(line, "\n"), ",")
		for i := range cells {
			cells[i] = strings.ReplaceAll(cells[i], " / ", ", ")
		}
		rows = append(rows, cells)
	}
	return rows
}

func asCSV(rows [][]string, separator rune) string {
	var b bytes.Buffer
	w := csv.NewWriter(&b)
	w.Comma = separator
	_ = w.WriteAll(rows)
	return b.String()
}

// asXLSX starts at B3, and has numbers as numbers.
func asXLSX(sheets ...[][]string) string {
	book := excelize.NewFile()
	for i, rows := range sheets {
		name := fmt.Sprint("Sheet", i+1)
		must(book.NewSheet(name))
		for y, row := range rows {
			for x, cell := range row {
				var value any = cell
				if cell == "90" {
					value = 90.0
				}
				_ = book.SetCellValue(name, must(excelize.CoordinatesToCellName(x+2, y+3)), value)
			}
		}
	}
	return must(book.WriteToBuffer()).String()
}

func TestTablesReadTheSameHoweverTheyWereSaved(t *testing.T) {
	plain := func(rows [][]string) string { return asCSV(rows, ',') }
	heading := func(f func(string) string) func([][]string) string {
		return func(rows [][]string) string {
			for i := range rows[0] {
				rows[0][i] = f(rows[0][i])
			}
			return plain(rows)
		}
	}
	for name, save := range map[string]func([][]string) string{
		"clean":         plain,
		"semicolons":    func(rows [][]string) string { return asCSV(rows, ';') },
		"tabs":          func(rows [][]string) string { return asCSV(rows, '\t') },
		"a sep= line":   func(rows [][]string) string { return "sep=|\r\n" + asCSV(rows, '|') },
		"Excel's UTF-8": func(rows [][]string) string { return "\ufeff" + strings.ReplaceAll(plain(rows), "\n", "\r\n") },
		"old Mac":       func(rows [][]string) string { return strings.ReplaceAll(plain(rows), "\n", "\r") },
		"Windows-1252":  func(rows [][]string) string { return must(charmap.Windows1252.NewEncoder().String(plain(rows))) },
		"UTF-16": func(rows [][]string) string {
			return must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(asCSV(rows, '\t')))
		},
		"title rows":            func(rows [][]string) string { return "Incident; night shift\nName:,Ridge Fire\n,,,\n\n" + plain(rows) },
		"upper case":            heading(strings.ToUpper),
		"breaks in headings":    heading(func(h string) string { return " " + strings.ReplaceAll(h, " ", "\n") + " " }),
		"a header on each page": func(rows [][]string) string { return plain([][]string{rows[0], rows[1], {""}, rows[0], rows[2]}) },
		"a total":               func(rows [][]string) string { return plain(rows) + "Total,,,90\n" },
		"a foot":                func(rows [][]string) string { return plain(rows) + "5. Special Instructions:\n,x,y,z\n" },
		"spaces": func(rows [][]string) string {
			return strings.NewReplacer(";", " ; ", "Tac 1", "Tac\u00a01", "\n", " ;\n").Replace(asCSV(rows, ';'))
		},
		"a header in two rows": func(rows [][]string) string {
			lower := make([]string, len(rows[0]))
			for i, h := range rows[0] {
				rows[0][i], lower[i], _ = strings.Cut(strings.Replace(h, "ID", "User ID", 1), " ")
			}
			return plain(append([][]string{rows[0], lower}, rows[1:]...))
		},
		"XLSX": func(rows [][]string) string { return asXLSX(rows, [][]string{{"Some other sheet"}}) },
	} {
		set, _, err := load(bare(t), "205.csv", save(cellsOf(form205)), "roster.csv", save(cellsOf(roster)))
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if _, hash := set.Login("chief"); string(Of(set).Marshal()) != fromTables || hash != document.HashSecret("chief", "d", "007") {
			t.Errorf("%s: got\n%s", name, Of(set).Marshal())
		}
	}
	if got := Of(loaded(t, bare(t), "both.xlsx", asXLSX(cellsOf(form205), cellsOf(roster)))).Marshal(); string(got) != fromTables {
		t.Errorf("one workbook: got\n%s", got)
	}
}

func TestIDsAreMadeOfNamesInAnyScript(t *testing.T) {
	for name, want := range map[string]string{
		"Équipe  № 1": "equipe-no-1", "O'Brien, Pat": "obrien-pat", "SIP:A@Other.example": "sip:A@other.example", "Группа 1": "1-4730c401",
	} {
		if got := slug(name); got != want {
			t.Errorf("%s gives %s, want %s", name, got, want)
		}
	}
}

func TestARosterChangesOnlyWhatItSays(t *testing.T) {
	old := loaded(t, document.Empty(), "plan", `
domain: d
users: [{id: a, name: Alpha, priority: 5, deny: [private-call]}, {id: b}, {id: c}]
groups: [{id: fg, name: Fireground, members: [a, b, c], required: [a, b]}, {id: h, members: []}]`)
	now := loaded(t, old, "roster", "User;Priority;Talkgroups;Disabled\nA;;H;\nb;7,0;FIREGROUND|h;x")
	const want = "~ user b: priority 7; disabled true\n~ group fg: members -a; required -a\n~ group h: members +a +b"
	if got := strings.Join(Preview(old, now), "\n"); got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestAnAmbiguousTableIsRefusedWithRowAndColumn(t *testing.T) {
	var bomb bytes.Buffer
	archive := zip.NewWriter(&bomb)
	must(archive.CreateRaw(&zip.FileHeader{Name: "xl/sharedStrings.xml", UncompressedSize64: 1 << 40}))
	_ = archive.Close()
	for want, text := range map[string]string{
		`row 1, column C: there is a second column called "name"`: "ID,Name,name\na,b,c",
		"row 4, column A: user a is already in row 2":             "ID,Name\na,\"two\nlines\"\n\nA,x",
		`row 2, column B: priority is "high"`:                     "ID,Priority\na,high",
		`row 2, column B: priority is "1,000"`:                    "ID;Priority\na;1,000",
		"row 2, column B: priority is 300":                        "ID,Priority\na,300",
		"row 2, column C: this cell has no heading":               "ID,Name\na,Müller, José",
		"row 2, column B: a quotation mark is not closed":         "ID,Name\na,\"open\nb,x",
		"row 2, column A: this row is about something":            "ID,Role,Priority,Groups\n,driver,5,g",
		"row 2, column B: the text is neither sound UTF-8":        "ID,Name\na," + must(charmap.Windows1251.NewEncoder().String("Пожарный")),
		`row 2, column B: no ID can be made of "?"`:               "ID,Groups\na,?",
		"row 3, column B: the text is neither sound UTF-8":        "ID,Name\na,\xff\nb,José",
		`row 2, column B: "a" would be the ID of both`:            "ID,Groups\na,a",
		"row 3, column A: row 2 has another channel":              "Channel Name,RX Freq\nTac 1,154.28\nTAC-1,155.00",
		`row 2, column B: "nobody" is not one of the users`:       "Channel Name,Members\nTac 1,nobody",
		"row 1, column A: there is nothing under this heading":    "ID,Name\n",
		`sheet "Sheet1": row 4, column C: priority is "high"`:     asXLSX(cellsOf("ID,Priority\na,high")),
		"no header row was found":                                 "Item,Count\nhose,4",
		"the file is empty":                                       "\n",
		"an old .xls file":                                        "\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
		"damaged or cut short":                                    asXLSX(cellsOf(roster))[:2000],
		"unpacks to more than 64 MB":                              bomb.String(),
		"row 50001: a table may have 50000 rows":                  "ID\n" + strings.Repeat("a\n", table.MaxRows),
	} {
		if _, _, err := load(bare(t), "file", text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAnExportedICS205ImportsUnchangedAndHoldsNoFormula(t *testing.T) {
	set := loaded(t, full(t), "205", "Channel Name,Function,Assignment,Remarks\n=cmd|'/c calc'!A1,+1,@SUM(A1),\"''=x;-2\"")
	rows := Of(set).ICS205()
	text := table.WriteCSV(rows)
	for _, separator := range []rune{',', ';'} {
		r := csv.NewReader(bytes.NewReader(bytes.TrimPrefix(text, []byte("\ufeff"))))
		r.FieldsPerRecord, r.Comma, r.LazyQuotes = -1, separator, true
		for _, row := range must(r.ReadAll()) {
			for cell := range strings.SplitSeq(strings.Join(row, ";"), ";") {
				if strings.IndexAny(strings.TrimSpace(cell), "=+-@") == 0 {
					t.Errorf("a spreadsheet would run %q", cell)
				}
			}
		}
	}
	unchanged(t, set, loaded(t, set, "205.csv", string(text)))

	file := must(table.WriteXLSX("ICS 205", rows, ICS205HeaderRow))
	book := must(excelize.OpenReader(bytes.NewReader(file)))
	if value, formula := must(book.GetCellValue("ICS 205", "D5")), must(book.GetCellFormula("ICS 205", "D5")); value != "=cmd|'/c calc'!A1" || formula != "" {
		t.Errorf("D5 has the value %q and the formula %q", value, formula)
	}
	unchanged(t, set, loaded(t, set, "205.xlsx", string(file)))
}

func TestRealForms(t *testing.T) {
	marathon := loaded(t, bare(t), "205", string(sample.Read(t, "plans/ics205-marathon-excerpt.csv")))
	want := document.Channel{
		Number: "1", Function: "Start Area Logistics", Assignment: "Hopkinton Wide Area", RXFreq: "447.775 W", RXTone: "88.5",
		TXFreq: "442.775 W", TXTone: "88.5", Mode: "A", Remarks: "Hopkinton (2025 Freq Change)",
	}
	if g := marathon.Groups["sip:s1@d"]; len(marathon.Groups) != 1 || g.Name != "S1" || g.ICS205 != want {
		t.Errorf("got %+v", Of(marathon))
	}
	// Python's csv module finds 243 distinct display names under the header.
	seattle := loaded(t, bare(t), "217A", string(sample.Read(t, "plans/ics217a-seattle-2023.csv")))
	if len(seattle.Groups) != 243 || seattle.Groups["sip:v01psr@d"].ICS205.RXTone != "CSQ†" || seattle.Groups["sip:rpt-u12r@d"].Name != "DMR LP Repeater 430.475 +9" {
		t.Errorf("got %d groups", len(seattle.Groups))
	}
}
