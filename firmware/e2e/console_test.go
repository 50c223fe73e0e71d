package e2e

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"mime/multipart"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/e2e/rig"
	"keyup/firmware/mcptt"
	"keyup/hal/sound"
)

// shows waits until the answer to a GET holds all of the texts, and returns it.
func shows(t *testing.T, v *rig.Visitor, path string, texts ...string) (body string) {
	t.Helper()
	defer func() { has(t, body, texts...) }()
	for deadline := time.Now().Add(10 * time.Second); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if body = v.Gets(200, "GET "+path, "").Body; !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(body, text) }) {
			break
		}
	}
	return body
}

func onBoard(t *testing.T, v *rig.Visitor, texts ...string) string {
	t.Helper()
	return shows(t, v, "/api/board", texts...)
}

// alarmOf waits for a user's alarm, and returns its path.
func alarmOf(t *testing.T, v *rig.Visitor, kind, user string) string {
	t.Helper()
	rest := fmt.Sprintf(`"kind":%q,"group":{"id":"fire"},"user":{"id":%q`, kind, user)
	return "/api/alarms/" + regexp.MustCompile(`"number":(\d+),` + regexp.QuoteMeta(rest)).FindStringSubmatch(onBoard(t, v, rest))[1]
}

// logged waits for the log to have these lines, in this order, among others.
func logged(t *testing.T, v *rig.Visitor, lines ...string) {
	t.Helper()
	var text string
	defer func() {
		if t.Failed() {
			t.Log(text)
		}
	}()
	wanted := regexp.MustCompile("(?s)" + strings.Join(lines, ".*"))
	eventually(t, fmt.Sprintf("the log has %q", lines), func() bool {
		text = v.Gets(200, "GET /api/log.csv", "").Body
		return wanted.MatchString(text)
	})
}

func TestTheBoardFollowsTheFloorAndADispatcherCutsATalkerOff(t *testing.T) {
	n := start(t, crew())
	chief, engine, ladder := n.visitor("chief"), n.station("engine", "fire"), n.station("ladder", "fire")
	stream, err := chief.Client.Get("http://" + n.http.String() + "/api/events")
	if err != nil {
		t.Fatal(err)
	}
	defer stream.Body.Close()
	defer time.AfterFunc(time.Minute, func() { _ = stream.Body.Close() }).Stop()
	events := bufio.NewScanner(stream.Body)
	streamed := func(text string) {
		t.Helper()
		for events.Scan() {
			if strings.HasPrefix(events.Text(), "data: {") && strings.Contains(events.Text(), text) {
				return
			}
		}
		t.Fatalf("never streamed: %s", text)
	}
	streamed(`{"id":"fire","talkers":[],"queue":[],"present":[{"id":"engine"},{"id":"ladder"}],"present_count":2,"member_count":5}`)
	engine.Board.Hold(board.PTT, true)
	lamp(t, engine, board.TransmitLamp, true)
	ladder.Board.Hold(board.PTT, true)
	streamed(`{"id":"fire","talkers":[{"id":"engine"}],"queue":[{"id":"ladder"}]`)

	has(t, chief.Gets(409, "POST /api/groups/fire/cut-off", `{"talker":"ladder"}`).Body, "does not have the floor")
	chief.Gets(409, "POST /api/groups/nothing/cut-off", `{"talker":"engine"}`)
	chief.Gets(204, "POST /api/groups/fire/cut-off", `{"talker":"engine"}`)
	lamp(t, engine, board.TransmitLamp, false)
	lamp(t, ladder, board.TransmitLamp, true)
	streamed(`{"id":"fire","talkers":[{"id":"ladder"}],"queue":[]`)
	streamed(`"health":{"ready":true`)
	logged(t, chief, "engine,fire,Call started", "chief,fire,Talker cut off: engine")

	chief.Gets(204, "POST /api/logout", "")
	for events.Scan() {
	}
	if err := events.Err(); err != nil {
		t.Errorf("the stream outlasted its log-in: %v", err)
	}
}

func TestAlarmsAreAcknowledgedAndCancelledOneByOne(t *testing.T) {
	t.Parallel()
	n := start(t, crew(), withPanel)
	chief, vehicle := n.visitor("chief"), n.ownStation()
	fire := client.Config{Groups: []string{"fire"}}
	engine, ladder := n.user("engine", fire), n.user("ladder", fire)
	engine.Raise(mcptt.Peril, false, false)
	peril := alarmOf(t, chief, "peril", "engine")
	chief.Gets(204, "POST "+peril+"/acknowledge", "")
	onBoard(t, chief, `"acknowledged_by":{"id":"chief"}`)

	engine.Locate(&mcptt.Position{Latitude: 45, Longitude: -90})
	engine.Raise(mcptt.Emergency, false, false)
	ladder.Raise(mcptt.Emergency, false, false)
	shows(t, chief, "/api/log?kind=alert", `"from":{"id":"engine"}`, `"from":{"id":"ladder"}`)
	first, second := alarmOf(t, chief, "emergency", "engine"), alarmOf(t, chief, "emergency", "ladder")
	if text := onBoard(t, chief, `"position":{"latitude":45`); strings.Contains(text, "acknowledged_by") {
		t.Fatalf("what has grown worse counts as seen: %s", text)
	}
	chief.Gets(404, "POST "+peril+"/cancel", "")

	chief.Gets(204, "POST "+first+"/cancel", "")
	if text := onBoard(t, chief); strings.Contains(text, `"user":{"id":"engine"}`) || alarmOf(t, chief, "emergency", "ladder") != second {
		t.Fatalf("after one of two was cancelled: %s", text)
	}
	time.Sleep(moment)
	if n.Health().Emergencies != 1 || ladder.now().Urgency != mcptt.Emergency {
		t.Fatalf("the other's emergency has gone too: %+v", ladder.now())
	}
	chief.Gets(204, "POST "+second+"/cancel", "")
	lamp(t, vehicle, board.AlarmLamp, false)
	eventually(t, "both clients are quiet", func() bool { a, b := engine.now(), ladder.now(); return a.Quiet() && b.Quiet() })
	time.Sleep(moment)
	onBoard(t, chief, `"alarms":[]`)
	logged(t, chief, "engine,fire,IMMINENT PERIL declared", "chief,fire,Acknowledged: engine", "engine,fire,.?EMERGENCY ALERT: at 45",
		"chief,fire,Alert cancelled: engine", "chief,fire,Back to normal: the emergency of ladder")
}

func TestARecordedGroupPlaysAfterARestartAndAnotherOnlyUntilThen(t *testing.T) {
	t.Parallel()
	n := runPlan(t, crew("record: true"))
	chief, speech := n.visitor("chief"), words(time.Second)
	paths := map[string]string{}
	for _, group := range []string{"fire", "staging"} {
		heardWhole(t, speech, n.station("engine", group), n.station("ladder", group))
		var page struct{ Entries []struct{ Number int } }
		_ = json.Unmarshal([]byte(shows(t, chief, "/api/log?kind=burst&limit=1&to="+group, `"from":{"id":"engine"}`, `"sound":true`)), &page)
		paths[group] = fmt.Sprintf("GET /api/log/%d/sound", page.Entries[0].Number)
	}
	plays := func(group string) {
		t.Helper()
		taped(t, "the replay of "+group, speech, must(sound.ParseWAV([]byte(chief.Gets(200, paths[group], "").Body))))
	}
	plays("staging")
	n.Interrupt()
	n.restart()
	plays("fire")
	chief.Gets(404, paths["staging"], "")
	if a := chief.Gets(206, paths["fire"], "", "Range", "bytes=0-3"); a.Body != "RIFF" {
		t.Errorf("the first bytes are %q", a.Body)
	}
	has(t, chief.Gets(400, "GET /api/log?limit=1001", "").Body, "limit must be a whole number from 1 to 1000")
}

func TestEditsTakeEffectAtOnceAndAreLogged(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	chief := n.visitor("chief")
	before := chief.Gets(200, "GET /api/plan", "")
	if strings.Contains(before.Body, "secret") {
		t.Fatalf("the plan shows %s", before.Body)
	}
	var made struct{ Secrets map[string]string }
	_ = json.Unmarshal([]byte(chief.Gets(200, "PUT /api/users/truck?groups=fire", `{"name":"Truck 2"}`, "If-Match", before.Header.Get("ETag")).Body), &made)
	page := n.web().LogIn(t, "truck", made.Secrets["truck"]).OpenPage()
	page.Shows(`"groups":[{"id":"fire"}]`)
	chief.Gets(412, "DELETE /api/users/medic", "", "If-Match", before.Header.Get("ETag"))

	chief.Gets(200, "PUT /api/groups/water", `{"members":["truck","chief"],"type":"chat","hang-time":"7s"}`)
	if how := page.Closed(); how.Code != 1012 {
		t.Errorf("a page whose groups have changed was closed with %v", how)
	}
	now := chief.Gets(200, "GET /api/plan", "").Body
	for _, c := range []struct {
		status              int
		request, body, says string
	}{
		{422, "PUT /api/users/truck", `{"nmae":"x"}`, "nmae"},
		{422, "PUT /api/users/truck", `{"priority":300}`, "priority"},
		{422, "PUT /api/users/truck", `{"id":"other"}`, "in the path"},
		{422, "PUT /api/users/truck", `[]`, "one JSON object"},
		{422, "PUT /api/users/truck?groups=nothing", `{}`, "nothing"},
		{422, "PUT /api/users/a%0D%0Ab", `{}`, "a"},
		{422, "PUT /api/groups/water", `{"members":["nobody"]}`, "nobody"},
		{422, "DELETE /api/users/vehicle", ``, "vehicle"},
		{404, "DELETE /api/groups/nothing", ``, "no such"},
		{413, "PUT /api/users/truck", strings.Repeat(" ", 4<<20+1), "larger than 4096 KB"},
	} {
		has(t, chief.Gets(c.status, c.request, c.body).Body, c.says)
	}
	if got := chief.Gets(200, "GET /api/plan", "").Body; got != now {
		t.Fatalf("a refused edit has changed the plan to %s", got)
	}
	chief.Gets(200, "DELETE /api/users/truck", "")
	chief.Gets(200, "DELETE /api/groups/water", "")
	if got := chief.Gets(200, "GET /api/plan", "").Body; got != before.Body {
		t.Errorf("the plan is\n%s\nand was\n%s", got, before.Body)
	}
	logged(t, chief, "the plan file,,.?Change: . user chief", "chief,,Access: logged in from 127.0.0.1", `chief,,.?Change: \+ user truck`, "chief,,.?Change: - group water")
}

func form(files ...string) (body string, header []string) {
	var text bytes.Buffer
	w := multipart.NewWriter(&text)
	for file := range slices.Chunk(files, 2) {
		must(must(w.CreateFormFile("file", file[0])).Write([]byte(file[1])))
	}
	_ = w.Close()
	return text.String(), []string{"Content-Type", w.FormDataContentType()}
}

func TestAnImportIsPreviewedAndThenAppliedAsShown(t *testing.T) {
	t.Parallel()
	n := start(t, "", withAdmin)
	admin := n.visitor("admin")
	onBoard(t, admin, `"groups":[]`)
	has(t, admin.Gets(422, "PUT /api/users/chief", "{}").Body, "no plan yet")
	body, header := form("plan.yaml", crew(), "roster.csv", "\ufeffID;Name;Groups\r\ntruck;Löschzug 2;fire\r\n")
	preview := admin.Gets(200, "POST /api/import?dry-run", body, header...)
	has(t, preview.Body, "+ user truck", "+ group fire")
	if strings.Contains(preview.Body, "secrets") || n.Library.Current().Domain != "" {
		t.Fatalf("the preview has done something: %s", preview.Body)
	}
	header = append(header, "If-Match", preview.Header.Get("ETag"))
	has(t, admin.Gets(200, "POST /api/import", body, header...).Body, `"secrets":{"truck":"`)
	admin.Gets(412, "POST /api/import", body, header...)
	has(t, admin.Gets(200, "GET /api/plan", "").Body, "Löschzug 2")
	n.logOn("engine")

	admin.Gets(400, "POST /api/import", body[:len(body)-20], header[:2]...)
	admin.Gets(400, "POST /api/import", crew())
	body, header = form("good.csv", "ID,Name\npump,Pump\n", "bad.yaml", "users: [")
	has(t, admin.Gets(422, "POST /api/import", body, header...).Body, "bad.yaml")
	if strings.Contains(admin.Gets(200, "GET /api/plan", "").Body, "pump") {
		t.Error("half an import was applied")
	}
}

const hostileName = `=1+1,"<img src=x onerror=alert(1)>&amp;`

func TestANameStaysTextInTheFormAndOnTheWire(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	chief := n.visitor("chief")
	chief.Gets(200, "PUT /api/users/engine", fmt.Sprintf(`{"name":%q}`, hostileName))
	ladder, page := n.logOn("ladder"), n.visitor("engine").OpenPage()
	page.Send(`{"type":"select","group":"fire"}`)
	page.Send(`{"type":"press","press":1}`)
	if invite := ladder.Expect("INVITE"); strings.Contains(invite.Text, "<img") && !strings.Contains(invite.Text, `"=1+1,\"<img src=x onerror=alert(1)>&amp;"`) {
		t.Errorf("the name is not quoted in\n%s", invite)
	}
	logged(t, chief, "Call started")
	a := chief.Gets(200, "GET /api/log.csv?utc-offset=-300&incident=%40Mill+fire", "")
	reader := csv.NewReader(strings.NewReader(strings.TrimPrefix(a.Body, "\ufeff")))
	reader.FieldsPerRecord = -1
	rows := must(reader.ReadAll())
	at := slices.IndexFunc(rows, func(row []string) bool { return slices.Contains(row, "Call started") })
	if rows[1][1] != "'@Mill fire" || rows[at][1] != "'"+hostileName+" (engine)" || !strings.HasSuffix(rows[at][0], " -05:00") {
		t.Errorf("the form has %q and %q", rows[1], rows[at])
	}
}

func TestPrometheusParserReadsTheMetrics(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	heardWhole(t, words(time.Second), n.station("engine", "fire"), n.station("ladder", "fire"))
	text := n.web().Visit(t).Gets(200, "GET /metrics", "", "Authorization", "Basic Y2hpZWY6c2VjcmV0").Body
	has(t, text, "\nkeyup_ready 1\n", "\nkeyup_clients 2\n", "\nkeyup_bursts_total 1\n", "\nkeyup_dropped_total{cause=\"sip_malformed\"} 0\n")
	parser := exec.Command("/usr/bin/python3", "-c", `import sys; from prometheus_client.parser import text_string_to_metric_families as read
for m in read(sys.stdin.read()): print(m.name, m.type, len(m.samples))`)
	parser.Stdin = strings.NewReader(text)
	read := launch(t, parser).Exits(0)
	if has(t, read, "keyup_calls gauge 1\n", "keyup_dropped counter 13\n"); strings.Contains(read, "unknown") {
		t.Errorf("a metric has no type:\n%s", read)
	}
}
