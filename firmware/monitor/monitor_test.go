package monitor

import (
	"log/slog"
	"slices"
	"strings"
	"testing"

	"keyup/firmware/document"
	"keyup/firmware/incident"
	"keyup/firmware/plan"
	"keyup/storage"
)

func TestAChangeIsLoggedBeforeAllThatFollowsFromIt(t *testing.T) {
	quiet := slog.New(slog.DiscardHandler)
	store, err := storage.Open(t.TempDir(), quiet)
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	library, err := document.OpenLibrary(store)
	if err != nil {
		t.Fatal(err)
	}
	log := incident.Open(t.TempDir(), quiet)
	defer log.Close()

	var m *Monitor
	library.Watch(func(*document.Set) { m.Note(incident.Access, "", "", "by a watcher") })
	m = New(log, library, quiet)
	p, err := plan.Parse("plan", []byte("domain: a.example\nusers: [{id: medic, secret: right}]"))
	if err != nil {
		t.Fatal(err)
	}
	if err := library.Edit("chief", func(set *document.Set) error { _, err := p.Apply(set); return err }); err != nil {
		t.Fatal(err)
	}
	m.Note(incident.Access, "", "", "by the editor")
	m.Close()

	entries, err := log.Entries(incident.Query{Limit: 10})
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, e := range slices.Backward(entries) {
		if what, _, _ := strings.Cut(e.Text, ":"); e.Kind != incident.Started {
			got = append(got, what)
		}
	}
	if want := []string{"~ node", "+ user medic", "by a watcher", "by the editor"}; !slices.Equal(got, want) {
		t.Errorf("the log has %q, want %q", got, want)
	}
}
