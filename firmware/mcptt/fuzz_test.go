package mcptt

import (
	"testing"

	"keyup/firmware/dialog"
	"keyup/media/sample"
)

func FuzzBodies(f *testing.F) {
	sample.Seed(f, "documents/ella-mcpttinfo-all.xml")
	place := &Position{1, 2}
	for _, c := range []dialog.Content{
		place.On(dialog.Content{}), Reporting{Period: 1}.On(dialog.Content{}), Command{Affiliate: []string{"sip:g@d"}}.On(dialog.Content{}),
		Info{Alias: "sip:a@d", Emergency: True}.On(dialog.Content{}), Refer("sip:g@d", Info{}.On(dialog.Content{})),
	} {
		f.Add(c.Parts[0].Body)
	}
	for _, body := range [][]byte{
		Presence{"sip:a@d", []ClientPresence{{"c", []Affiliation{{"sip:g@d", Affiliated}}}}, "1"}.Marshal(), Aliases{Activations: []Activation{{"sip:a@d", Activated}}}.Marshal(),
		MarshalSettings(Settings{ClientID: "c"}), Conference{Users: []string{"sip:a@d"}}.Marshal(), []byte("medic, within 100 m of 1, 2"),
	} {
		f.Add(body)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		c := dialog.Content{}.With("Warning", string(body)).With("Resource-Priority", string(body)).With("Refer-To", "<cid:a@b>")
		for _, kind := range []string{LocationType, CommandType, RegroupType, FloorRequestType} {
			c = c.WithPart(kind, body)
		}
		c.Parts = append(c.Parts, dialog.Part{Type: ListType, ID: "a@b", Body: body})
		_, _, _ = ReportingOf(c), LocationRequestOf(c), WarningsOf(&dialog.Message{Content: c})
		_, _ = ParseAliases(body), DefaultPriorities().Claimed(c)
		_, _ = CommandOf(c)
		_, _ = RegroupOf(c)
		_, _ = FloorRequestOf(c)
		_, _, _ = Referred(c)
		_, _ = ParsePresence(body)
		_, _ = ParseSettings(body)
		_, _ = ParseConference(body)
		_, _ = ParseDiff(body)
		_, _ = ParseEntries(body)
		_, _ = ParseIdentity(body, body)
		_, _ = ParseCriteria(string(body))
		if p := PositionOf(c); p != nil && *PositionOf(p.On(dialog.Content{})) != *p {
			t.Fatalf("%v does not come back", p)
		}
		if info, err := ParseInfo(body); err == nil {
			if _, err := ParseInfo(info.Marshal()); err != nil {
				t.Fatalf("we cannot read what we write of it: %v", err)
			}
		}
	})
}
