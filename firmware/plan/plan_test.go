package plan

import (
	"bytes"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"keyup/firmware/document"
	"keyup/media/sample"
)

// everything has every key, as Marshal writes them.
const everything = `domain: d.example
gateways: [browser]
login:
  apps:
    - id: app
      redirects: ['app:/done']
  max-devices: 2
users:
  - id: chief
    name: Chef d'équipe <1> & "2"
    role: commander
    organisation: County Fire
    priority: 90
    tags: [officer, hazmat]
    allow: [request-remote-initiated-ambient-listening]
    deny: [chat-group-call, private-call]
    max-affiliations: 4
    max-calls: 2
    forward: {to: safety, after: 15s}
  - id: medic
    disabled: true
  - id: tel:+15550100
groups:
  - id: fire
    name: Fireground
    members: [chief, medic, 'tel:+15550100', 'sip:guest@other.example']
    receive-only: [medic]
    required: [chief]
    required-timeout: 1.5s
    required-action: abandon
    min-to-start: 2
    min-affiliated: 3
    max-participants: 200
    talk-limit: 20s
    hang-time: 10s
    max-duration: 2h0m0s
    floor: multi
    max-talkers: 4
    talks-alone: [chief]
    area: {centre: '47.60620, -122.33211', radius: 500}
    protected: true
    gateways: [radio]
    record: true
    dial: "011"
    ics205: {zone: A, number: "1", function: Tactical, assignment: Crews, rx-freq: 154.2800 N, rx-tone: "156.7", tx-freq: 154.2950 N, tx-tone: CSQ, mode: A, remarks: -5 dB; =1+1}
  - id: staging
    type: chat
    members: []
    floor: dual
    disabled: true
aliases:
  - id: safety
    name: Safety Officer
    users: [chief, medic]
    max-holders: 2
    take-over: false
    may-call: [pumps]
    called-by: [pumps]
  - id: pumps
    users: []
location: {interval: 10s, distance: 50, receiver: /dev/ttyACM0, baud: 4800}
alert-areas:
  - name: Collapse zone
    corners: ['-33.86001, 151.20999', '-33.86001, 151.21999', '-33.87000, 151.21999']
upstreams:
  - domain: hq.example
    sip: 192.0.2.1:5060
    user: d
    groups: [city]
emergency: {time-limit: 10m0s}
adhoc: {enabled: false, max-participants: 50}
recording: {max-megabytes: 20}
panel: {user: chief, groups: [fire, 'sip:city@hq.example'], hold: 2s, hot-mic: 15s, position: '-33.86, 151.21', on-demand: true, ambient-listening: true}
radio: {user: medic, group: fire, lead-in: 250ms, time-out: 1m30s, voice-level: 5}
`

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// load imports pairs of a name and a content into a copy of set.
func load(set *document.Set, files ...string) (*document.Set, Result, error) {
	var all []File
	for pair := range slices.Chunk(files, 2) {
		all = append(all, File{pair[0], []byte(pair[1])})
	}
	set = set.Clone()
	result, err := Import(set, all, Options{})
	return set, result, err
}

func loaded(t *testing.T, set *document.Set, files ...string) *document.Set {
	t.Helper()
	set, _, err := load(set, files...)
	if err != nil {
		t.Fatal(err)
	}
	return set
}

func full(t *testing.T) *document.Set {
	t.Helper()
	return loaded(t, document.Empty(), "plan.yaml", strings.Replace(everything, "user: d\n", "user: d\n    secret: s\n", 1))
}

func unchanged(t *testing.T, old, now *document.Set) {
	t.Helper()
	if change := now.ChangeFrom(old); len(change) > 0 {
		t.Fatalf("%d records change: %q", len(change), Preview(old, now))
	}
}

func TestEveryKeyGoesThroughDocumentsAndStorageAndBack(t *testing.T) {
	set := must(document.Load(full(t).ChangeFrom(document.Empty())))
	if got := string(Of(set).Marshal()); got != everything {
		t.Errorf("got\n%s", got)
	}
	unchanged(t, set, loaded(t, set, "again.yaml", everything))
}

func TestWhatWeGenerateIsValidAndLocksNoHandsetOut(t *testing.T) {
	set := full(t)
	holds := func(source []byte, texts ...string) {
		t.Helper()
		for _, text := range texts {
			if !bytes.Contains(source, []byte(text)) {
				t.Errorf("no %s in\n%s", text, source)
			}
		}
	}
	initial := set.UEInitialConfiguration(document.Endpoints{XCAP: "http://192.0.2.2/xcap/"})
	holds(set.Groups["sip:fire@d.example"].Source, "protect-media>true<", "protect-floor-control-signalling>true<",
		"invite-members>true<", "maximum-duration>PT7200S<", "allow-initiate-conference>true<", "join-handling>true<", "mcptt-speech/>")
	holds(set.Groups["sip:staging@d.example"].Source, "protect-media>false<", "protect-floor-control-signalling>false<")
	holds(set.Service.Source, "<confidentiality-protection>false<", "<integrity-protection>false<", "allow-adhoc-group-call-support>")
	holds(initial, "<integrity-protection-enabled>false<", "<confidentiality-protection-enabled>false<", "<Server-URI>sip:mcptt@d.example<")
	holds(set.Profiles["sip:medic@d.example"].Source, "<allow-emergency-group-call>true<", "<MaxAffiliationsN2>65535<")
	if chat := set.Groups["sip:staging@d.example"].Source; bytes.Contains(chat, []byte(">0<")) || bytes.Contains(chat, []byte("PT0S")) {
		t.Errorf("a limit of zero is spelt out in\n%s", chat)
	}
	for _, g := range set.Groups {
		sample.Validate(t, "load-group.xsd", g.Source)
	}
	for id, p := range set.Profiles {
		sample.Validate(t, "load-user-profile.xsd", p.Source)
		sample.Validate(t, "load-ue-config.xsd", set.UEConfiguration(id))
	}
	sample.Validate(t, "Servconf.xsd", set.Service.Source)
	sample.Validate(t, "ue-init-config.xsd", initial)
}

func TestOthersDocumentsAreKeptWholeThroughEdits(t *testing.T) {
	var files []string
	for _, name := range []string{"cims-group", "vectorcore-group", "mcop-user-profile", "vectorcore-user-profile", "vectorcore-service-config", "vectorcore-ue-init"} {
		files = append(files, name, string(sample.Read(t, "documents/"+name+".xml")))
	}
	set := loaded(t, document.Empty(), append(files, "plan", "domain: example.test")...)
	if string(set.Groups["tel:g102"].Source) != files[1] || string(set.Service.Source) != files[9] || string(set.UEInitialConfiguration(document.Endpoints{})) != files[11] {
		t.Error("a document is not stored as it came")
	}
	p := Of(set)
	unchanged(t, set, loaded(t, set, "exported", string(p.Marshal())))

	p.Groups[1].Name, p.Users[0].Priority, p.Users[1].Priority = "Renamed", 7, 7
	edited := loaded(t, set, "edited", string(p.Marshal()))
	for _, pair := range [][2][]byte{
		{set.Groups["tel:g102"].Source, edited.Groups["tel:g102"].Source},
		{set.Profiles["sip:alice@example.test"].Source, edited.Profiles["sip:alice@example.test"].Source},
		{set.Profiles["sip:police_chief@organization.org"].Source, edited.Profiles["sip:police_chief@organization.org"].Source},
	} {
		for _, name := range regexp.MustCompile(`</[\w:-]+>`).FindAll(pair[0], -1) {
			start := append([]byte("<"), name[2:len(name)-1]...)
			if bytes.Equal(pair[0], pair[1]) || !bytes.Contains(pair[1], start) {
				t.Errorf("the edit did not take, or lost %s>", start)
			}
		}
	}
}

func TestSecretsAreGeneratedOnceAndKept(t *testing.T) {
	const text = "domain: d\nusers: [{id: a}, {id: b, secret: '007'}]"
	set, result, _ := load(document.Empty(), "plan", text)
	if _, hash := set.Login("a"); len(result.Secrets) != 1 || hash != document.HashSecret("a", "d", result.Secrets[0].Secret) {
		t.Fatalf("generated %v", result.Secrets)
	}
	if _, hash := set.Login("b"); hash != "8d09e1bf89a7eb80faf58a385c8de92e" { // by md5sum
		t.Errorf("b's hash is %s", hash)
	}
	unchanged(t, set, loaded(t, set, "plan", text))
	if _, result, _ := load(document.Empty(), "plan", text, "roster", "ID,Secret\na,given"); len(result.Secrets) != 0 {
		t.Errorf("%v is shown, and does not work", result.Secrets)
	}
}

func TestAPlanReadsTheSameHoweverItWasSaved(t *testing.T) {
	const clean = "domain: d\nusers:\n  - {id: 007, name: José, secret: no}\ngroups:\n  - {id: g, type: chat, members: [007], talk-limit: 30s}\n"
	want := must(Parse("plan", []byte(clean)))
	if u := want.Users[0]; u.ID != "007" || u.Secret != "no" {
		t.Fatalf("text did not stay text: %+v", u)
	}
	for name, text := range map[string]string{
		"Notepad": "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"UTF-16":  must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)),
		"case":    strings.NewReplacer("domain: d", "Domain: D", "chat", "CHAT", "30s", "30 S").Replace(clean),
		"markers": "---\n# a comment\n" + clean + "...\n",
	} {
		if got, err := Parse("plan", []byte(text)); err != nil || !reflect.DeepEqual(got, want) || got.Fingerprint() != want.Fingerprint() {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

func TestAWrongPlanIsRefusedWithItsLine(t *testing.T) {
	const start = "domain: d\nusers: [{id: a}]\n"
	const radio = start + "groups: [{id: g, members: [a]}, {id: h, members: []}]\nradio: "
	for want, text := range map[string]string{
		":4: the radio needs a user and a group":  radio + "{user: a}",
		`:4: the radio's user "b" is not one of`:  radio + "{user: b, group: g}",
		`:4: the radio's group "i" is not one of`: radio + "{user: a, group: i}",
		":4: the radio's user a is not a member":  radio + "{user: a, group: h}",
		":4: a is the panel's user":               radio + "{user: a, group: g}\npanel: {user: a}",
		":4: lead-in must be at most 2s":          radio + "{user: a, group: g, lead-in: 3s}",
		":4: time-out must be from 5s to 10m":     radio + "{user: a, group: g, time-out: 1s}",
		":4: voice-level must be 1 to 50":         radio + "{user: a, group: g, voice-level: 0}",
		":4: group g is protected, and the radio": radio + "{user: a, group: g}\nprotected: true",
		`:3: a gateway is browser, phone or`:      start + "gateways: [pager]",
		":3: a protected node cannot stand":       start + "core: {sip: 192.0.2.1:5060}\nprotected: true",
		":3: app x needs 1 to 16 redirects":       start + "login: {apps: [{id: x}]}",
		`:3: the redirect "done" is not a whole`:  start + "login: {apps: [{id: x, redirects: [done]}]}",
		":3: alias r needs its users":             start + "aliases: [{id: r}]",
		`:3: there is no user with the id "b"`:    start + "aliases: [{id: r, users: [b]}]",
		`:3: there is already a user with the`:    start + "aliases: [{id: a, users: []}]",
		":2: a's calls must be forwarded to":      "domain: d\nusers: [{id: a, forward: {to: a}}]",
		":3: max-talkers and talks-alone go":      start + "groups: [{id: g, members: [], max-talkers: 2}]",
		":3: max-talkers must be 2 to 6":          start + "groups: [{id: g, members: [], floor: multi, max-talkers: 7}]",
		":3: name a receiver or gpsd, not both":   start + "location: {receiver: /dev/ttyS0, gpsd: '127.0.0.1:2947'}",
		":3: the receiver must be a serial":       start + "location: {receiver: /dev/../etc/shadow}",
		":3: each corner must be in quotes":       start + "alert-areas: [{name: x, corners: [1, 2, 3, 4, 5, 6]}]",
		`:3: the position "91, 0" is not a`:       start + "alert-areas: [{name: x, centre: '91, 0', radius: 5}]",
		":1: the plan needs a domain":             "users: []",
		`:3: unknown key "grups"`:                 start + "grups: []",
		":3: users is given twice":                start + "users: []",
		`:4: there is already a user with the id`: start + "groups:\n- {id: a, members: []}",
		":3: group g has no members":              start + "groups: [{id: g}]",
		`:3: talk-limit is "30", but must be`:     start + "groups: [{id: g, members: [a], talk-limit: 30}]",
		`:3: "b" is required in group g, but not`: start + "groups: [{id: g, members: [a], required: [b]}]",
		":3: the panel's user a is not a member":  "domain: d\nusers: [{id: a}]\npanel: {user: a, groups: [g]}\ngroups: [{id: g, members: []}]",
		`:2: there is no right called "fly"`:      "domain: d\nusers: [{id: a, allow: [fly]}]",
		`:2: the id "a b" must be letters`:        "domain: d\nusers: [{id: a b}]",
		`:2: the id "mcptt" is the node's own`:    "domain: d\nusers: [{id: mcptt}]",
		`:3: sip is "hq", but must be an IP`:      start + "upstreams: [{domain: h, sip: hq, user: u}]",
		"indent with spaces, not tabs":            "domain: d\nusers:\n\t- id: a",
		"line 2 is not UTF-8":                     "domain: d\nusers: [{id: a, name: \xcf\xee\xe6\xe0\xf0}]",
		"exceeded max depth":                      "domain: " + strings.Repeat("[", 1_000_000),
		"more than 2000000 values":                "domain: d\ngroups: [&g {id: g, members: [" + strings.Repeat("a,", 2000) + "]}" + strings.Repeat(",*g", 2000) + "]",
		"more than 20000 users":                   "domain: d\nusers: [&u {id: a}" + strings.Repeat(",*u", maxUsers) + "]",
	} {
		if _, err := Parse("plan", []byte(text)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestThePreviewNamesEachChange(t *testing.T) {
	old := loaded(t, document.Empty(), "plan", "domain: d\nusers: [{id: a, secret: x}, {id: b, priority: 3}]\ngroups: [{id: g, members: [a, b]}, {id: h, members: []}]")
	now := loaded(t, old, "plan", `
domain: d
users: [{id: a, secret: y, name: Alpha}, {id: c, role: commander}]
groups: [{id: g, members: [a, c], talk-limit: 9s}, {id: i, members: []}]
panel: {user: a}
radio: {user: c, group: g}`)
	want := []string{
		"~ node: panel {user: a}; radio {user: c, group: g}", `~ user a: name "Alpha"; a new secret`, "- user b", `+ user c: role "commander"`,
		"~ group g: members +c -b; talk-limit 9s", "- group h", "+ group i: no members yet",
	}
	if got := Preview(old, now); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
