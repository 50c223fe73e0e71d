//go:build system

package e2e

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"keyup/firmware/e2e/handset"
)

func TestSystemWhatIsTooLargeOrTooDeepIsRefusedUnderTheCaps(t *testing.T) {
	n := capped(t)
	h, chief := n.logOn("engine"), n.visitor("chief")
	nested := func(depth int) string { return strings.Repeat("<a>", depth) + strings.Repeat("</a>", depth) }
	const laughs = `<!DOCTYPE a [<!ENTITY b "ha"><!ENTITY c "&b;&b;&b;&b;">]><mcpttinfo>&c;</mcpttinfo>`
	manyLines := h.SDP("")
	manyLines.Text += strings.Repeat("m=video 0 RTP/AVP 0\r\n", 2000)
	for want, items := range map[string][]any{
		"32 levels":   {h.SDP(""), handset.Info(nested(8000))},
		"DOCTYPE":     {h.SDP(""), handset.Body{Type: handset.Info("").Type, Text: laughs}},
		"parts":       slices.Repeat([]any{handset.Body{Type: "a/b"}}, 1500),
		"16 m= lines": {manyLines, ofType("chat")},
	} {
		if m := h.Final(h.Invite("mcptt", items...)); m.Status() < 400 || !strings.Contains(m.Header("Warning"), want) {
			t.Errorf("%s: got\n%s", want, m)
		}
	}
	for _, c := range []struct {
		to         netip.AddrPort
		text, want string
	}{
		{n.sip, strings.Replace(h.Compose("MESSAGE", "mcptt").Text, "Content-Length: 0", "Content-Length: 4000000000", 1), "SIP/2.0 513"},
		{n.sip, strings.Replace(h.Compose("MESSAGE", "mcptt").Text, "\r\n\r\n", "\r\nSubject: "+strings.Repeat("a", 65536), 1), "SIP/2.0 513"},
		{n.http, "GET / HTTP/1.1\r\nHost: node\r\nA: " + strings.Repeat("a", 65536) + "\r\n\r\n", "HTTP/1.1 431"},
	} {
		conn, got := dialAsRogue(t, c.to), make([]byte, len(c.want))
		_, _ = io.WriteString(conn, c.text+strings.Repeat("a", 4096))
		_ = conn.SetReadDeadline(time.Now().Add(handset.Patience))
		if _, err := io.ReadFull(conn, got); string(got) != c.want {
			t.Errorf("got %q, %v; want %s", got, err, c.want)
		}
	}
	chief.Gets(413, "PUT /api/aliases/a/holders", `{"users":[`+strings.Repeat(`"a",`, 20000)+`"a"]}`)

	var bomb bytes.Buffer
	archive := zip.NewWriter(&bomb)
	sheet := must(archive.Create("xl/worksheets/sheet1.xml"))
	for range 1024 {
		must(sheet.Write(make([]byte, 1<<20)))
	}
	must(0, archive.Close())
	for want, content := range map[string]string{
		"8 MB":           strings.Repeat("#", 8<<20+1),
		"64 MB":          bomb.String(),
		"max depth":      "domain: " + strings.Repeat("[", 1_000_000),
		"2000000 values": "domain: d\ngroups: [&g {id: g, members: [" + strings.Repeat("a,", 2000) + "]}" + strings.Repeat(",*g", 2000) + "]",
		"50000 rows":     "ID,Name\n" + strings.Repeat("a,b\n", 1_000_000),
		"256 columns":    "ID,Name" + strings.Repeat(",a", 300),
		"over 1 MB":      "ID,Name" + strings.Repeat(",", 8_000_000),
		"32 levels":      "<group>" + nested(1_000_000) + "</group>",
		"1000000 cells":  "ID,Name\n" + strings.Repeat(strings.Repeat("a,", 250)+"\n", 5000),
		"20000 users":    "domain: d\nusers: [" + many("{id: u%d},", 20001) + "]",
		"5000 groups":    "domain: d\nusers: [{id: u}]\ngroups: [" + many("{id: g%d, members: [u]},", 5001) + "]",
		"200000":         "<group>" + strings.Repeat("<a/>", 1_500_000) + "</group>",
	} {
		body, header := form("file", content)
		if answer := chief.Ask("POST /api/import?dry-run", body, header...); answer.Status < 400 || !strings.Contains(answer.Body, want) {
			t.Errorf("%s: got %d %.300s", want, answer.Status, answer.Body)
		}
	}
	chief.Gets(413, "PUT /api/users/engine", strings.Repeat(" ", 4<<20+1)+"{}")

	bomb.Reset()
	packer := must(gzip.NewWriterLevel(&bomb, gzip.BestSpeed))
	for range 1024 {
		must(packer.Write(make([]byte, 1<<20)))
	}
	for path, content := range map[string]string{"backup": bomb.String(), "plan": strings.Repeat("#", 8<<20+1)} {
		if status, said := n.web().Admin(capsSecret, path, "-T", writeFile(t, path, content)); status != 413 {
			t.Errorf("%s: got %d %s", path, status, said)
		}
	}
	page := chief.OpenSocket()
	if page.Send(strings.Repeat(" ", 32<<10+1)); page.Closed().Code != 1009 {
		t.Error("a page's message had no limit")
	}

	medic := n.logOn("medic")
	call(t, h, medic)
	audio, floor := h.Peer()
	must(h.Audio.WriteToUDPAddrPort(append(h.Packet(1), make([]byte, 60000)...), audio))
	must(h.Floor.WriteToUDPAddrPort(bytes.Repeat([]byte{0x80, 204, 0xff, 0xff}, 15000), floor))
	eventually(t, "both are dropped", func() bool {
		d := n.web().Health().Dropped
		return d.SpeechMalformed == 1 && d.FloorMalformed == 1
	})
	carries(h, 2, medic)
}

func many(format string, count int) string {
	var text strings.Builder
	for i := range count {
		fmt.Fprintf(&text, format, i)
	}
	return text.String()
}

func TestSystemACommandRefusesAFileThatIsTooLargeUnderTheCaps(t *testing.T) {
	huge := func(start string) string {
		path := writeFile(t, "huge", start)
		must(0, os.Truncate(path, 4<<30))
		return path
	}
	talk := []string{"talk", "--node", "127.0.0.1:1", "--user", "engine", "--group", "fire"}
	for want, args := range map[string][]string{
		"256 MB": {"inspect", huge("\xd4\xc3\xb2\xa1")},
		"8 MB":   {"plan", "import", huge("domain: d"), "--data", t.TempDir()},
		"128 MB": append(slices.Clip(talk), "--play", huge("RIFF")),
		"1 MB":   append(slices.Clip(talk), "--ca", huge("")),
	} {
		if said := underCaps(t, args...).Exits(1); !strings.Contains(said, want) {
			t.Errorf("%s: got %.300s", want, said)
		}
	}
}
