package mcptt

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"keyup/firmware/dialog"
	"keyup/firmware/xmltree"
)

// LocationType is the content type of location-info (F.3).
const LocationType = "application/vnd.3gpp.mcptt-location-info+xml"

var locationNS = xmltree.Namespace{Prefix: "loc", URI: "urn:3gpp:ns:mcpttLocationInfo:1.0"}

// A Position is in degrees, north and east. A nil Position is not known.
type Position struct {
	Latitude  float64 `json:"latitude"`
	Longitude float64 `json:"longitude"`
}

func (p *Position) String() string { return fmt.Sprintf("%.5f, %.5f", p.Latitude, p.Longitude) }

// ParsePosition reads what String writes. Empty text is no position.
func ParsePosition(text string) (*Position, error) {
	if strings.TrimSpace(text) == "" {
		return nil, nil
	}
	north, east, _ := strings.Cut(text, ",")
	latitude, badLatitude := strconv.ParseFloat(strings.TrimSpace(north), 64)
	longitude, badLongitude := strconv.ParseFloat(strings.TrimSpace(east), 64)
	if onEarth := math.Abs(latitude) <= 90 && math.Abs(longitude) <= 180; badLatitude != nil || badLongitude != nil || !onEarth {
		return nil, fmt.Errorf("the position %.40q is not a latitude and a longitude in degrees, such as 47.6062, -122.3321", text)
	}
	return &Position{latitude, longitude}, nil
}

// The coding of TS 23.032: sign and magnitude for latitude, two's complement for longitude.
const half, whole = 1 << 23, 1 << 24

// On adds the position, if it is known, as an emergency report.
func (p *Position) On(c dialog.Content) dialog.Content { return p.report(c, "Emergency") }

// Routine is On for a report that is for no emergency.
func (p *Position) Routine(c dialog.Content) dialog.Content { return p.report(c, "NonEmergency") }

func (p *Position) report(c dialog.Content, reportType string) dialog.Content {
	if p == nil {
		return c
	}
	latitude := min(int(math.Abs(p.Latitude)*half/90), half-1)
	if p.Latitude < 0 {
		latitude += half
	}
	root := locationNS.Root("location-info")
	report := locationNS.Add(root, "Report", "")
	report.CreateAttr("ReportType", reportType)
	point := locationNS.Need(report, "CurrentLocation", "CurrentCoordinate")
	for i, value := range []int{int(math.Floor(p.Longitude*whole/360)) & (whole - 1), latitude} {
		e := locationNS.Add(point, []string{"longitude", "latitude"}[i], "")
		e.CreateAttr("type", "Normal")
		locationNS.Add(e, "threebytes", strconv.Itoa(value))
	}
	return c.WithPart(LocationType, xmltree.Bytes(root))
}

// PositionOf reads a message's report. One that cannot be read is no position,
// and no error: it must not stand in the way of the emergency that it came with.
func PositionOf(c dialog.Content) *Position {
	root, _ := xmltree.Parse(c.Part(LocationType), "location-info")
	point := xmltree.Child(root, "Report", "CurrentLocation", "CurrentCoordinate")
	read := func(name string) (float64, bool) {
		n, err := strconv.ParseUint(xmltree.Text(point, name, "threebytes")+xmltree.Text(point, name), 10, 24) // early clients have no wrapper
		return float64(n) + 0.5, err == nil                                                                    // the middle, so that it is written back the same
	}
	latitude, north := read("latitude")
	longitude, east := read("longitude")
	if !north || !east {
		return nil
	}
	if latitude > half {
		latitude = half - latitude
	}
	if longitude > half {
		longitude -= whole
	}
	return &Position{latitude * 90 / half, longitude * 360 / whole}
}
