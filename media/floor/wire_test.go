package floor

import (
	"encoding/hex"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"keyup/media/sample"
)

func bytesOf(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestLiteralBytes(t *testing.T) {
	for text, m := range map[string]Message{
		"80cc0004 11223344 4d435054 00020500 0d028000": {
			Type: Request, SSRC: 0x11223344, Fields: FieldPriority | FieldIndicator, Priority: 5, Indicator: 0x8000,
		},
		"82cc0007 55667788 4d435054 04077369 703a6140 62000000 05020001 08020007": {
			Type: Taken, SSRC: 0x55667788, Fields: FieldGrantedParty | FieldPermission | FieldSequence,
			GrantedParty: "sip:a@b", MayRequest: true, Sequence: 7,
		},
		"8acc0004 55667788 4d435054 0a020002 0c020400": {
			Type: Ack, SSRC: 0x55667788, Fields: FieldSource | FieldAcked, Source: SourceControlling, Acked: Release,
		},
		"91cc0006 00000001 4d435054 0102001e 0e060a0b 0c0d0000 00020700": {
			Type: Granted, WantsAck: true, SSRC: 1, Fields: FieldDuration | FieldAudioSSRC | FieldPriority,
			Duration: 30, AudioSSRC: 0x0a0b0c0d, Priority: 7,
		},
		"84cc0007 00000001 4d435054 0b120105 63686965 66000000 00000007 00000102": {
			Type: Release, SSRC: 1, Fields: FieldTrack, Track: Track{Queueing: true, Type: "chief", References: Reference(7) + Reference(258)},
		},
	} {
		want := bytesOf(t, text)
		if got := m.Marshal(); string(got) != string(want) {
			t.Errorf("%v: wrote %x, want %x", m.Type, got, want)
		}
		if got, err := Unmarshal(want); err != nil || len(got) != 1 || !reflect.DeepEqual(got[0], m) {
			t.Errorf("%v: read %+v, %v", m.Type, got, err)
		}
	}
}

func TestOldClientsGetNoIndicatorInDenyOrRevoke(t *testing.T) {
	for kind, want := range map[Type]string{Deny: "83", Revoke: "86"} {
		m := Message{Type: kind, Fields: FieldCause | FieldIndicator, Cause: 1, Indicator: 0x1000}
		if got := hex.EncodeToString(m.Marshal()); got != want+"cc0003000000004d43505402020001" {
			t.Errorf("%v: %s", kind, got)
		}
	}
}

func TestLenientReading(t *testing.T) {
	request := Message{Type: Request, SSRC: 1, Fields: FieldPriority, Priority: 5}
	for name, text := range map[string]string{
		"field IDs of version 13.0": "80cc0003 00000001 4d435054 66020500",
		"an unknown field":          "80cc0005 00000001 4d435054 63030102 03000000 00020500",
		"a field with a long ID":    "80cc0005 00000001 4d435054 c0000301 02030000 00020500",
		"a field of the wrong size": "80cc0004 00000001 4d435054 0d018000 00020500",
		"a field past the end":      "80cc0004 00000001 4d435054 00020500 0d7f8000",
		"behind a receiver report":  "80c90001 00000001 80cc0003 00000001 4d435054 00020500",
		"behind an unknown message": "8dcc0002 00000001 4d435054 80cc0003 00000001 4d435054 00020500",
		"behind another name":       "80cc0002 00000001 4d434d43 80cc0003 00000001 4d435054 00020500",
	} {
		if got, err := Unmarshal(bytesOf(t, text)); err != nil || len(got) != 1 || !reflect.DeepEqual(got[0], request) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

// rows reads a table of samples. Its columns are what tshark decoded.
func rows(t *testing.T, name string) (table []map[string]string) {
	t.Helper()
	lines := strings.Split(strings.TrimRight(string(sample.Read(t, name)), "\n"), "\n")
	for _, line := range lines[1:] {
		row := map[string]string{}
		for i, cell := range strings.Split(line, "\t") {
			row[strings.Split(lines[0], "\t")[i]] = cell
		}
		table = append(table, row)
	}
	return table
}

func TestSamples(t *testing.T) {
	for _, name := range sample.Names(t, "floor/*.tsv") {
		for _, row := range rows(t, name) {
			messages, err := Unmarshal(bytesOf(t, row["hex"]))
			if strings.Contains(name, "nonconformant") {
				if row["length_ok"] == "no" && err == nil {
					t.Errorf("%s frame %s: a wrong length was accepted", name, row["frame"])
				}
				continue
			}
			if err != nil || len(messages) != 1 {
				t.Fatalf("%s frame %s: %v, %v", name, row["frame"], messages, err)
			}
			if row["acked_type"] != "" {
				var acked int
				_, _ = fmt.Sscan(row["acked_type"], &acked)
				row["acked_type"] = fmt.Sprint(acked &^ ackBit)
			}
			row["cause"] = row["deny_cause"] + row["revoke_cause"]
			for column, got := range columns(messages[0]) {
				if got != row[column] {
					t.Errorf("%s frame %s: %s is %q, want %q", name, row["frame"], column, got, row[column])
				}
			}
		}
	}
}

func columns(m Message) map[string]string {
	field := func(f Field, value any) string {
		if !m.Has(f) {
			return ""
		}
		return fmt.Sprint(value)
	}
	bit := map[bool]int{true: 1}
	return map[string]string{
		"subtype": fmt.Sprint(int(m.Type) + ackBit*bit[m.WantsAck]), "ssrc": fmt.Sprintf("0x%08x", m.SSRC),
		"priority": field(FieldPriority, m.Priority), "duration": field(FieldDuration, m.Duration),
		"cause": field(FieldCause, m.Cause), "reject_phrase": m.Phrase,
		"queue_position": field(FieldQueueInfo, m.QueuePosition), "queue_priority": field(FieldQueueInfo, m.QueuePriority),
		"granted_party": m.GrantedParty, "permission": field(FieldPermission, bit[m.MayRequest]),
		"sequence": field(FieldSequence, m.Sequence), "source": field(FieldSource, m.Source),
		"acked_type": field(FieldAcked, uint8(m.Acked)), "floor_indicator": field(FieldIndicator, m.Indicator),
		"granted_ssrc": field(FieldAudioSSRC, m.AudioSSRC),
	}
}

func FuzzUnmarshal(f *testing.F) {
	f.Add(bytesOf(f, "82cc0007 55667788 4d435054 04077369 703a6140 62000000 05020001 08020007"))
	f.Add(bytesOf(f, "82cc0003 01020304 4d435043 06020000"))
	f.Add(bytesOf(f, "a0cc0003 00000001 4d435054 c0ffff04"))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		controls, _ := UnmarshalControl(datagram)
		for _, c := range controls {
			if again, err := UnmarshalControl(c.Marshal()); err != nil || len(again) != 1 || again[0].Type != c.Type {
				t.Fatalf("%+v came back as %+v, %v", c, again, err)
			}
		}
		messages, _ := Unmarshal(datagram)
		for _, m := range messages {
			if again, err := Unmarshal(m.Marshal()); err != nil || len(again) != 1 || again[0].Type != m.Type {
				t.Fatalf("%+v came back as %+v, %v", m, again, err)
			}
		}
	})
}
