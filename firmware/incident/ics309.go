package incident

import (
	"cmp"
	"io"
	"strconv"
	"time"

	"keyup/firmware/plan/table"
)

// A Form is the heading of an ICS 309 communications log. Each text is cut to MaxName.
type Form struct {
	Incident, Station, Operator string
	Zone                        *time.Location // nil for UTC
}

// WriteICS309 writes the whole log as CSV, oldest first. Where the disk cannot be
// read a row says so, the rest follows, and the error is returned at the end.
func (l *Log) WriteICS309(w io.Writer, f Form) error {
	when := func(e Entry) string { return e.Time.In(cmp.Or(f.Zone, time.UTC)).Format("2006-01-02 15:04:05 -07:00") }
	v := l.view(0)
	var from string
	for e, err := range v.oldestFirst {
		if err == nil {
			from = when(e)
			break
		}
	}
	out := table.NewCSVWriter(w)
	for _, row := range [][]string{
		{"Communications log (ICS 309)"},
		{"Incident name", cut(f.Incident, MaxName)},
		{"Operational period", from, when(v.memory[len(v.memory)-1])},
		{"Station", cut(f.Station, MaxName)},
		{"Radio operator", cut(f.Operator, MaxName)},
		{},
		{"Date and time", "From", "To", "Message", "Number"},
	} {
		_ = out.Write(row...) // the next row tells
	}
	var unread error
	for e, err := range v.oldestFirst {
		row := []string{when(e), e.From.String(), e.To.String(), e.Message(), strconv.FormatUint(e.Number, 10)}
		if err != nil {
			unread, row = cmp.Or(unread, err), []string{"", "", "", wording[Lost] + ": the disk could not be read", ""}
		}
		if err := out.Write(row...); err != nil {
			return err
		}
	}
	return cmp.Or(out.Flush(), unread)
}
