package e2e

import (
	"bufio"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"keyup/firmware/client"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/mcptt"
	"keyup/media/sample"
	"keyup/media/tone"
)

// The fire group's area is 200 m around 45° N 90° W. The collapse zone is a square east of that point.
func withAreas(location string) string {
	return crew(`area: {centre: "45, -90", radius: 200}`) + `
location: {` + location + `}
alert-areas:
  - {name: Collapse zone, corners: ["45.0003, -89.9995", "45.0003, -89.9985", "44.9997, -89.9985", "44.9997, -89.9995"]}
`
}

// reports codes the position by itself (TS 23.032 6.1), for the north and west.
func reports(t *testing.T, h *handset.Handset, latitude, longitude float64) {
	t.Helper()
	expect(t, h.Ask("MESSAGE", "mcptt", handset.Body{Type: "application/vnd.3gpp.mcptt-location-info+xml", Text: fmt.Sprintf(
		`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="NonEmergency"><CurrentLocation><CurrentCoordinate>`+
			`<longitude type="Normal"><threebytes>%d</threebytes></longitude><latitude type="Normal"><threebytes>%d</threebytes></latitude>`+
			`</CurrentCoordinate></CurrentLocation></Report></location-info>`, int((360+longitude)/360*(1<<24)), int(latitude/90*(1<<23)))}), "200")
}

func TestLocationIsConfiguredAskedForAndWeighedAgainstAreas(t *testing.T) {
	t.Parallel()
	n := start(t, withAreas("interval: 20s, distance: 15"))
	engine, chief := n.logOn("engine"), n.visitor("chief")
	configuration := holds(t, message(engine, "<Configuration"), `<PeriodicReport TriggerId="period">20<`, `<TravelledDistance TriggerId="distance">15<`)
	chief.Gets(404, "POST /api/crew/medic/locate", "")
	chief.Gets(204, "POST /api/crew/engine/locate", "")
	request := message(engine, "<Request RequestId=")

	reports(t, engine, 45, -90)
	holds(t, engine.Expect("MESSAGE"), "<group-geo-area-ind>true<", handset.URI("associated-group-id", engine.ID("fire")))
	reports(t, engine, 45, -89.999)
	holds(t, engine.Expect("MESSAGE"), "<emergency-alert-area-ind>true<")
	shows(t, chief, "/api/crew", `"longitude":-89.99`, `"alert_areas":["Collapse zone"]`, `"radius":200`)
	reports(t, engine, 45, -89.99955) // 4 m outside, as a receiver wanders
	getsNo(t, engine, "MESSAGE")
	reports(t, engine, 45.01, -90)
	holds(t, engine.Expect("MESSAGE"), "<emergency-alert-area-ind>false<")
	holds(t, engine.Expect("MESSAGE"), "<group-geo-area-ind>false<")
	logged(t, chief, "entered the group's area", "entered Collapse zone", "left Collapse zone")

	engine.Register(secret, "Expires: 0")
	shows(t, chief, "/api/crew", `{"id":"engine","online":false,"position":{"latitude":45.0`)
	sample.Validate(t, "mcpttlocation.xsd", []byte(configuration.XML("location-info")))
	sample.Validate(t, "mcpttlocation.xsd", []byte(request.XML("location-info")))
}

func TestOurClientReportsByTimeDistanceAndRequest(t *testing.T) {
	t.Parallel()
	n := start(t, withAreas("interval: 1s"))
	engine := n.user("engine", client.Config{Groups: []string{"fire"}, Position: &mcptt.Position{Latitude: 45, Longitude: -90}})
	engine.sees("fire: entered its area")
	report, _ := engine.exchange("MESSAGE", "<TriggerId>period<")
	n.visitor("chief").Gets(204, "POST /api/crew/engine/locate", "")
	request, _ := engine.exchange("MESSAGE", "RequestId=")
	engine.exchange("MESSAGE", `ReportID="`+request.Find(`RequestId="(\w+)"`))
	engine.Locate(&mcptt.Position{Latitude: 45, Longitude: -89.999})
	engine.sees("entered an alert area")

	n.replan(withAreas("interval: 1h"))
	engine.exchange("MESSAGE", `"period">3600<`)
	engine.forget()
	time.Sleep(moment)
	engine.Locate(&mcptt.Position{Latitude: 45, Longitude: -90})
	engine.exchange("MESSAGE", "<TriggerId>distance<")
	engine.sees("left an alert area")
	sample.Validate(t, "mcpttlocation.xsd", []byte(report.XML("location-info")))
}

func TestTheNodeFollowsGPSDAndItsPanelWarnsOfAnAlertArea(t *testing.T) {
	daemon := must(net.Listen("tcp", "127.0.0.1:0"))
	defer daemon.Close()
	n := start(t, withAreas(fmt.Sprintf("interval: 1s, gpsd: %q", daemon.Addr())), withPanel, withFaults)
	vehicle, chief, conn := n.ownStation(), n.visitor("chief"), must(daemon.Accept())
	has(t, must(bufio.NewReader(conn).ReadString('\n')), `?WATCH={"enable":true`)
	sounds(t, vehicle, func() {
		fmt.Fprintln(conn, `{"class":"TPV","device":"/dev/ttyACM0","mode":3,"lat":45.000000000,"lon":-89.999000000,"alt":402.1}`)
		shows(t, chief, "/api/crew", `"vehicle":{"latitude":45,"longitude":-89.999,`, `"alert_areas":["Collapse zone"]`)
	}, tone.PerilPitch)

	_ = conn.Close()
	eventually(t, "the fault is reported", func() bool { return strings.Contains(fmt.Sprint(n.Health()), "position cannot be read") })
	shows(t, chief, "/api/crew", `"vehicle":{"latitude":45,`)
	conn = must(daemon.Accept())
	defer conn.Close()
	fmt.Fprintln(conn, `{"class":"TPV","mode":1}`)
	eventually(t, "the fault is gone", func() bool { return !strings.Contains(fmt.Sprint(n.Health()), "position cannot be read") })
}
