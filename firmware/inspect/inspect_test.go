package inspect

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"keyup/media/sample"
)

func inspect(t *testing.T, content []byte) (string, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file") // whose name tells nothing
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	found, err := File(path, "")
	if _, jsonErr := json.Marshal(found); jsonErr != nil {
		t.Fatal(jsonErr)
	}
	return found.String(), err
}

func says(t *testing.T, content []byte, texts ...string) string {
	t.Helper()
	got, err := inspect(t, content)
	for _, text := range texts {
		if err != nil || !strings.Contains(got, text) {
			t.Errorf("no %q in (%v)\n%.3000s", text, err, got)
		}
	}
	return got
}

func TestOthersFiles(t *testing.T) {
	for name, texts := range map[string][]string{
		"documents/cims-group.xml":                {"kind: group document", "id: tel:g102", "음성 전용", "type: prearranged", "tel:+82510002003  name: 관제1  priority: 1"},
		"documents/vectorcore-group.xml":          {"sip:carol@example.test  name: Carol", "no rule gives a member join-handling", "asks for protection"},
		"documents/mcop-user-profile.xml":         {"kind: user profile", "id: sip:police_chief@organization.org", "max affiliations: 200"},
		"documents/vectorcore-service-config.xml": {"kind: service configuration", "t2: 5m0s", "queue depth: 10"},
		"documents/vectorcore-ue-init.xml":        {"group xcap root: http://127.0.0.1:18100/xcap-root"},
		"documents/ella-conference-info.xml":      {"users: sip:alice@mcptt.example.com, sip:bob@mcptt.example.com"},
		"documents/ella-mcpttinfo-all.xml":        {"access token: true\n", "session type: chat", "emergency ind: true"},
		"plans/ics205-marathon-excerpt.csv":       {"kind: ICS-205", "s1  name: S1", "Start Area Logistics"},
		"sip/cims-invite-rejoin.sip":              {"96 AMR-WB octet-aligned", "floor options: mc_queueing;mc_priority=5", "request uri: tel:g101"},
		"sip/sipp-invite-three-part.sip":          {"0 PCMU/8000/1 (not used)", "refusal: 183", "Accept-Contact does not name"},
		"sip/vectorcore-403-warning-120.sip":      {"warning: 120 user is not affiliated"},
		"captures/vectorcore-group-call.pcap":     {"packets: 1200", "Floor Taken  talker: sip:bob@example.test", "Floor Revoke  cause: the talk limit", "packets: 300"},
		"captures/nonconformant-ns3-revoke.pcap":  {"floor control that a node drops"},
	} {
		says(t, sample.Read(t, name), texts...)
	}
	// The table beside the capture is tshark's reading of it.
	want := bytes.Count(bytes.TrimSpace(sample.Read(t, "floor/vectorcore-group-call.tsv")), []byte("\n"))
	if got := strings.Count(says(t, sample.Read(t, "captures/vectorcore-group-call.pcap")), "  Floor "); got != want {
		t.Errorf("%d floor messages, want %d", got, want)
	}
}

const invite = "INVITE sip:mcptt@d SIP/2.0\r\nVia: SIP/2.0/UDP h;branch=z9hG4bK1\r\nFrom: <sip:a@d>;tag=1\r\nTo: <sip:mcptt@d>\r\n" +
	"Call-ID: 1\r\nCSeq: 1 INVITE\r\nAuthorization: Digest response=\"hidden\"\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\nContent-Length: 138\r\n\r\n" +
	"<mcpttinfo><mcptt-Params>\r\n<mcptt-access-token>hidden</mcptt-access-token>\r\n<session-type>chat</session-type></mcptt-Params></mcpttinfo>\r\n"

func TestNoSecretIsShownAndLineEndsDoNotMatter(t *testing.T) {
	for _, text := range []string{invite, "\ufeff" + strings.ReplaceAll(invite, "\r", ""), "domain: d\nusers: [{id: a, secret: hidden}]\ngroups: [{id: g, type: chat, members: []}]"} {
		if got := says(t, []byte(text), "type: chat"); strings.Contains(got, "hidden") {
			t.Errorf("a secret is shown:\n%s", got)
		}
	}
}

// ownCapture has the INVITE in two IP fragments, and twice over TCP in odd pieces.
func ownCapture(t *testing.T) []byte {
	t.Helper()
	var file bytes.Buffer
	w, _ := pcapgo.NewNgWriter(&file, layers.LinkTypeRaw)
	write := func(ip layers.IPv4, above ...gopacket.SerializableLayer) {
		ip.Version, ip.SrcIP, ip.DstIP = 4, net.IP{192, 0, 2, 1}, net.IP{192, 0, 2, 2}
		b := gopacket.NewSerializeBuffer()
		err := gopacket.SerializeLayers(b, gopacket.SerializeOptions{FixLengths: true}, append([]gopacket.SerializableLayer{&ip}, above...)...)
		if n := len(b.Bytes()); err != nil || w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(1, 0), CaptureLength: n, Length: n}, b.Bytes()) != nil {
			t.Fatal(err)
		}
	}
	size := 8 + len(invite)
	datagram := append([]byte{0x13, 0xc4, 0x13, 0xc4, byte(size >> 8), byte(size), 0, 0}, invite...)
	write(layers.IPv4{Protocol: layers.IPProtocolUDP, Id: 1, Flags: layers.IPv4MoreFragments}, gopacket.Payload(datagram[:160]))
	write(layers.IPv4{Protocol: layers.IPProtocolUDP, Id: 1, FragOffset: 160 / 8}, gopacket.Payload(datagram[160:]))
	stream := invite + "\r\n\r\n" + invite
	for _, piece := range [][2]int{{0, 10}, {10, 500}, {10, 500}, {400, len(stream)}} {
		write(layers.IPv4{Protocol: layers.IPProtocolTCP}, &layers.TCP{SrcPort: 4000, DstPort: 5060, Seq: uint32(piece[0])}, gopacket.Payload(stream[piece[0]:piece[1]]))
	}
	_ = w.Flush()
	return file.Bytes()
}

func TestACaptureIsReassembled(t *testing.T) {
	file := ownCapture(t)
	if got := says(t, file); strings.Count(got, "INVITE sip:mcptt@d  session type: chat") != 3 {
		t.Errorf("got\n%s", got)
	}
	says(t, file[:len(file)-40], "cut short within packet 6")
}

func TestWhatCannotBeReadIsRefusedWithItsCause(t *testing.T) {
	for want, text := range map[string]string{
		"the file is empty":                  "",
		"nor is it a plan, XML, SIP":         "\x00\x01\x02 nothing",
		"<html> is not one that a node":      "<html/>",
		"line 2: it is cut short":            "<group>\n<list-service>",
		"more than 32 levels":                strings.Repeat("<a>", 1_000_000),
		"the SIP message cannot be read":     invite[:len(invite)-20],
		"mcptt-info+xml body cannot be read": strings.Replace(invite, "</mcpttinfo>", "<mcpttinfo> ", 1),
		"the capture cannot be read":         "\xd4\xc3\xb2\xa1",
		"larger than 8 MB":                   strings.Repeat("a", 9<<20),
	} {
		if _, err := inspect(t, []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestDamagedCapturesGiveAResultOrAnError(t *testing.T) {
	file, random := ownCapture(t), rand.New(rand.NewPCG(7, 8))
	for range 500 {
		damaged := bytes.Clone(file)
		damaged[4+random.IntN(len(file)-4)] = byte(random.Uint32())
		if found, err := capture(damaged); (err == nil) == (found == nil) {
			t.Fatalf("%v, %v", found, err)
		}
	}
}
