package plan

import (
	"strings"
	"testing"

	"keyup/firmware/document"
	"keyup/firmware/plan/table"
	"keyup/media/sample"
)

// Whatever a node takes, it must open again after a restart.
func importing(f *testing.F) {
	empty, _, _ := load(document.Empty(), "plan", "domain: d.example")
	f.Fuzz(func(t *testing.T, data []byte) {
		if set, _, err := load(empty, "file", string(data)); err == nil {
			if _, err := document.Load(set.ChangeFrom(document.Empty())); err != nil {
				t.Fatalf("what is stored cannot be read: %v", err)
			}
			Of(set).Marshal()
		}
	})
}

func FuzzPlansAndTables(f *testing.F) {
	sample.Seed(f, "plans/*.csv")
	f.Add([]byte(strings.Replace(everything, "user: d\n", "user: d\n    secret: s\n", 1)))
	f.Add([]byte("ID;Name;Groups;Priority\r\ntruck;Truck 2;fire|water;9\r\n"))
	f.Add(must(table.WriteXLSX("Roster", [][]string{{"ID", "Name"}, {"a", "Alpha"}}, 1)))
	importing(f)
}

func FuzzDocuments(f *testing.F) {
	sample.Seed(f, "documents/*.xml")
	set, _, _ := load(document.Empty(), "plan", strings.Replace(everything, "user: d\n", "user: d\n    secret: s\n", 1))
	f.Add([]byte(set.Service.Source))
	f.Add([]byte(set.Groups["sip:fire@d.example"].Source))
	f.Add([]byte(set.Profiles["sip:chief@d.example"].Source))
	importing(f)
}

// A backup brings records of any content.
func FuzzStoredRecords(f *testing.F) {
	set, _, _ := load(document.Empty(), "plan", strings.Replace(everything, "user: d\n", "user: d\n    secret: s\n", 1))
	for key, value := range set.ChangeFrom(document.Empty()) {
		f.Add(key, value)
	}
	f.Fuzz(func(t *testing.T, key string, value []byte) {
		records := set.ChangeFrom(document.Empty())
		records[key] = value
		if restored, err := document.Load(records); err == nil && restored.Domain != "" && restored.Service != nil {
			if _, err := document.Load(restored.ChangeFrom(document.Empty())); err != nil {
				t.Fatalf("what is stored cannot be read: %v", err)
			}
			Of(restored).Marshal()
		}
	})
}
