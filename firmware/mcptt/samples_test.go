package mcptt

import (
	"fmt"
	"math"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"keyup/firmware/dialog"
	"keyup/media/sample"
)

// understood is all that the node reads in a message.
func understood(t *testing.T, m *dialog.Message) string {
	t.Helper()
	facts := []string{fmt.Sprint(m.Status, " ", m.Method)}
	add := func(ok bool, format string, args ...any) {
		if ok {
			facts = append(facts, fmt.Sprintf(format, args...))
		}
	}
	expires, given := m.Number("Expires")
	add(given, "expires %d", expires)
	add(HasTags(m.List("Contact")), "tagged")
	add(HasTags(m.List("Accept-Contact")), "requires tags")
	add(WarningOf(m) != 0, "warning %d", WarningOf(m))
	add(len(m.Parts) > 0, "%d parts", len(m.Parts))
	if m.Part(dialog.SDP) != nil {
		media, err := MediaOf(m.Content)
		add(err != nil, "%v", err)
		add(err == nil, "%v %v %v %v", media.Audio, media.Formats, media.Floor.Port(), media.Options)
	}
	info, err := OptionalInfoOf(m.Content)
	if err != nil {
		t.Fatal(err)
	}
	for _, p := range info.params() {
		add(*p.value != "", "%s=%.48s", strings.TrimPrefix(p.name, "mcptt-"), *p.value)
	}
	if body := m.Part(PresenceType); body != nil {
		presence, err := ParsePresence(body)
		add(true, "%v %v", presence, err)
	}
	if body := m.Part(SettingsType); body != nil {
		settings, err := ParseSettings(body)
		add(true, "%v %v", settings, err)
	}
	return strings.Join(facts, "; ")
}

func TestOthersMessages(t *testing.T) {
	const cims, client = "10.10.1.21:40100 [{96 octet-aligned 0}] 40102 mc_queueing;mc_priority=5", "urn:uuid:2f6b8c4e-1a2b-4c3d-9e8f-0a1b2c3d4e5f"
	want := map[string]string{
		"cims-invite-private": "0 INVITE; tagged; requires tags; 3 parts; " + cims + "; session-type=private",
		"cims-invite-rejoin":  "0 INVITE; tagged; requires tags; 2 parts; " + cims + "; session-type=prearranged; request-uri=tel:g101; client-id=" + client,
		"cims-publish-service-authorisation": "0 PUBLISH; expires 4294967295; 2 parts; access-token=eyJhbGciOiJSUzI1NiIsImtpZCI6ImNpbXMifQ.eyJtY3B0d; " +
			"client-id=" + client + "; {" + client + " true} <nil>",
		"cims-subscribe-conference":       "0 SUBSCRIBE; expires 4294967295; tagged; 1 parts; request-uri=tel:g101",
		"clearwater-200-register":         "200 REGISTER",
		"clearwater-third-party-register": "0 REGISTER; expires 300; 1 parts",
		"jain-500-empty-reason":           "500 INVITE",
		"kamailio-401-register":           "401 REGISTER",
		"sipp-invite-three-part":          "0 INVITE; 3 parts; 183 MCPTT codec required (SIP 488); session-type=private",
		"sipp-register-mcptt-info": "0 REGISTER; tagged; 1 parts; access-token=REDACTED" + strings.Repeat("x", 40) +
			"; client-id=urn:uuid:00000000-0000-1000-8000-AABBCCDDEEFF",
		"vectorcore-180-invite":              "180 INVITE",
		"vectorcore-200-invite-group":        "200 INVITE; tagged; 1 parts; 127.0.0.1:40000 [{96 bandwidth-efficient 0}] 40002 mc_queueing",
		"vectorcore-200-publish-affiliation": "200 PUBLISH; expires 4294967295",
		"vectorcore-200-register":            "200 REGISTER; tagged",
		"vectorcore-403-warning-120":         "403 INVITE; warning 120",
		"vectorcore-bye":                     "0 BYE",
		"vectorcore-invite-group-member": "0 INVITE; tagged; 2 parts; 127.0.0.1:40000 [{96 bandwidth-efficient 0}] 40002 ; session-type=prearranged; " +
			"request-uri=sip:command@example.test; calling-user-id=sip:alice@example.test; calling-group-id=sip:command@example.test",
		"vectorcore-notify-affiliation": "0 NOTIFY; 1 parts; {sip:alice@example.test [{sip:alice@example.test " +
			"[{sip:tac1@example.test affiliated} {sip:command@example.test affiliated}]}] sip:alice@example.test-1797832905} <nil>",
		"vectorcore-notify-conference": "0 NOTIFY; 2 parts; request-uri=sip:bob@example.test; calling-group-id=sip:command@example.test",
		"vectorcore-notify-xcap-diff":  "0 NOTIFY; 1 parts",
	}
	for _, name := range sample.Names(t, "sip/*.sip") {
		m, err := dialog.Parse(sample.Read(t, name))
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if got, want := understood(t, m), want[strings.TrimSuffix(filepath.Base(name), ".sip")]; got != want {
			t.Errorf("%s:\n got %s\nwant %s", name, got, want)
		}
	}
}

func TestOthersClientsAreNotTakenForDeskPhones(t *testing.T) {
	for pattern, want := range map[string]bool{"sip/cims-*.sip": true, "sip/sipp-*.sip": true, "sip/clearwater-third-party-register.sip": false} {
		for _, name := range sample.Names(t, pattern) {
			m, err := dialog.Parse(sample.Read(t, name))
			if err != nil {
				t.Fatalf("%s: %v", name, err)
			}
			// An INVITE without mcptt-info may be taken for the dialling of a group.
			if got := Marked(m.Content) && (m.Method != "INVITE" || m.Part(InfoType) != nil); got != want {
				t.Errorf("%s is taken for a client's: %v", name, got)
			}
		}
	}
}

func TestOthersSDP(t *testing.T) {
	tester, err := ParseSDP(sample.Read(t, "sip/conformance-tester-answer.sdp"))
	if err != nil {
		t.Fatal(err)
	}
	audio, floor := &tester.Lines[0], &tester.Lines[1]
	const want = "172.22.1.201 60350 RTP/SAVP [{114 bandwidth-efficient 0}] 60354 mc_queueing;mc_priority=3"
	if got := fmt.Sprintf("%v %v %v %v %v %v", audio.Host, audio.Port, audio.Protocol, audio.SpeechFormats(), floor.Port, floor.FloorOptions()); got != want {
		t.Errorf("got %s", got)
	}
	m, _ := dialog.Parse(sample.Read(t, "sip/sipp-invite-three-part.sip"))
	misspelt, _ := ParseSDP(m.Part(dialog.SDP))
	if got := misspelt.Lines[1].FloorOptions(); got != (FloorOptions{Queueing: true, Priority: 7, Granted: true, ImplicitRequest: true}) {
		t.Errorf("got %v", got)
	}
}

func TestEveryElementOfInfoIsReadAndWrittenValidly(t *testing.T) {
	const host = "@mcptt.example.com"
	want := Info{
		AccessToken: "token", SessionType: Chat, RequestURI: "sip:group1" + host, CallingUser: "sip:alice" + host, CalledParty: "sip:bob" + host,
		CallingGroup: "sip:group1" + host, Required: True, Emergency: True, Alert: False, ImminentPeril: False, Broadcast: False,
		Organisation: "Fire Department", FloorState: "floor-taken", AssociatedGroup: "sip:group2" + host, OriginatedBy: "sip:carol" + host,
		ClientID: "client-1", AlertReceived: True, FloorKeys: []KeyPayload{{Hex: "opaque"}},
	}
	if got, err := ParseInfo(sample.Read(t, "documents/ella-mcpttinfo-all.xml")); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v, %v", got, err)
	}
	want.Organisation, want.NonAcknowledged, want.FloorKeys = `Fire & <Rescue> "1"`, []string{"sip:a@b", "sip:c@d"}, []KeyPayload{{"1", "0a0b"}}
	want.AmbientType, want.ReleaseReason, want.RequestType, want.ResponseType = LocalInit, KeyFailed, Transfer.Request(), Forward.Response(true).ResponseType
	want.CallBackUrgency, want.TimeOfRequest, want.ForwardReason = "high", "2026-01-02T03:04:05", ManualInput
	want.SelectionOutcome, want.RemoteOutcome, want.TransferOutcome, want.ForwardOutcome = "success", "fail", "success", "fail"
	for i, fields := 0, reflect.ValueOf(&want).Elem(); i < fields.NumField(); i++ { // all the rest
		if f := fields.Field(i); f.Type() == reflect.TypeFor[Flag]() && f.IsZero() {
			f.SetString("true")
		} else if f.IsZero() {
			f.SetString(fmt.Sprint("sip:", i, host))
		}
	}
	if got, err := ParseInfo(want.Marshal()); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("came back as %+v, %v", got, err)
	}
	sample.Validate(t, "load-mcpttinfo.xsd", want.Marshal())

	_, semantics, _ := strings.Cut(string(sample.Read(t, "../spec/acknowledged-setup-and-mcptt-info.txt")), "F.1.3\tSemantic")
	_, semantics, _ = strings.Cut(semantics, "<CipherValue>")              // above it is XML encryption's
	semantics = strings.ReplaceAll(semantics, "<on-network-required>", "") // the group document's
	names := regexp.MustCompile(`<([\w-]+)>`).FindAllStringSubmatch(semantics, -1)
	for _, name := range names {
		if !regexp.MustCompile(`<` + name[1] + `[ >]`).Match(want.Marshal()) {
			t.Errorf("%s is not written", name[0])
		}
	}
	if len(names) < 30 {
		t.Errorf("only %d names were found in F.1.3", len(names))
	}
}

func TestTheExtensionsOfInfoAreReadByTheirNames(t *testing.T) {
	got, err := ParseInfo([]byte(`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><anyExt>
		<ambient-listening-type>a</ambient-listening-type><release-reason>b</release-reason><request-type>c</request-type><response-type>d</response-type>
		<urgency-ind>e</urgency-ind><time-of-request>f</time-of-request><selected-group-change-outcome>g</selected-group-change-outcome>
		<affiliation-required>1</affiliation-required><remotely-initiated-call-outcome>h</remotely-initiated-call-outcome><notify-remote-user>false</notify-remote-user>
		<functional-alias-URI type="Normal"><mcpttURI>sip:i@d</mcpttURI></functional-alias-URI><emergency-alert-area-ind>true</emergency-alert-area-ind>
		<group-geo-area-ind>0</group-geo-area-ind><non-acknowledged-user>sip:j@d</non-acknowledged-user><unknown/></anyExt></mcptt-Params></mcpttinfo>`))
	want := Info{
		AmbientType: "a", ReleaseReason: "b", RequestType: "c", ResponseType: "d", CallBackUrgency: "e", TimeOfRequest: "f", SelectionOutcome: "g", AffiliationRequired: True,
		RemoteOutcome: "h", NotifyRemote: False, Alias: "sip:i@d", InAlertArea: True, InGroupArea: False, NonAcknowledged: []string{"sip:j@d"},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v, %v", got, err)
	}
}

func TestDistancesAndAreas(t *testing.T) {
	if got := (&Position{51.5007, -0.1246}).MetresTo(&Position{40.6892, -74.0445}); math.Abs(got-5574.8e3) > 1e3 {
		t.Errorf("from London to New York is %.0f m", got)
	}
	const hundred = 100 / 111195.0 // metres, in degrees at the equator
	hook := Area{Corners: []Position{{0, 180 - hundred}, {0, -180 + hundred}, {hundred, -180 + hundred}, {hundred, 180}, {3 * hundred, 180}, {3 * hundred, 180 - hundred}}}
	east := Area{Centre: &Position{}, Radius: 200, From: 45, Angle: 90}
	for i, c := range []struct {
		area    Area
		at      Position
		outside float64
	}{
		{hook, Position{hundred / 2, -180 + hundred/2}, 0},
		{hook, Position{2 * hundred, -180 + hundred/2}, 50},
		{hook, Position{-hundred, 180}, 100},
		{east, Position{0, hundred}, 0},
		{east, Position{0, 3 * hundred}, 100},
		{east, Position{0, -hundred}, 100},
	} {
		if got := c.area.Outside(&c.at); math.Abs(got-c.outside) > 0.1 {
			t.Errorf("case %d: %.1f m outside", i, got)
		}
	}
}

func TestOurOtherBodiesAreValid(t *testing.T) {
	sample.Validate(t, "conference.xsd", Conference{Group: "sip:g@d", Version: 1, Users: []string{"sip:a@d"}}.Marshal())
	// The schema refuses the urn:uuid that MCPTT puts in a tuple's id.
	sample.Validate(t, "pidf.xsd", Presence{"sip:a@d", []ClientPresence{{"client", []Affiliation{{"sip:g@d", Affiliated}}}}, "1"}.Marshal())
}
