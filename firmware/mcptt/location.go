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

// Encode gives the two numbers that the standard writes.
func (p *Position) Encode() (latitude, longitude string) {
	north := min(int(math.Abs(p.Latitude)*half/90), half-1)
	if p.Latitude < 0 {
		north += half
	}
	return strconv.Itoa(north), strconv.Itoa(int(math.Floor(p.Longitude*whole/360)) & (whole - 1))
}

// DecodePosition is the reverse of Encode, or nil. It gives the middle of what the numbers
// stand for, so that it is written back the same.
func DecodePosition(latitude, longitude string) *Position {
	y, badLatitude := strconv.ParseUint(latitude, 10, 24)
	x, badLongitude := strconv.ParseUint(longitude, 10, 24)
	if badLatitude != nil || badLongitude != nil {
		return nil
	}
	north, east := float64(y)+0.5, float64(x)+0.5
	if north > half {
		north = half - north
	}
	if east > half {
		east -= whole
	}
	return &Position{north * 90 / half, east * 360 / whole}
}

// On adds the position, if it is known, as an emergency report.
func (p *Position) On(c dialog.Content) dialog.Content {
	if p == nil {
		return c
	}
	return Report{Position: p, Emergency: true}.On(c)
}

// A Report (13.3.4) answers a request or a trigger by its ID, with or without a position.
type Report struct {
	Position         *Position
	Emergency        bool
	Request, Trigger string
}

// On adds the body to a message.
func (r Report) On(c dialog.Content) dialog.Content {
	root := locationNS.Root("location-info")
	report := locationNS.Add(root, "Report", "")
	if report.CreateAttr("ReportType", map[bool]string{true: "Emergency", false: "NonEmergency"}[r.Emergency]); r.Request != "" {
		report.CreateAttr("ReportID", r.Request)
	}
	locationNS.Set(report, "TriggerId", r.Trigger)
	if current := locationNS.Add(report, "CurrentLocation", ""); r.Position != nil {
		latitude, longitude := r.Position.Encode()
		for _, coordinate := range [][2]string{{"longitude", longitude}, {"latitude", latitude}} {
			e := locationNS.Need(current, "CurrentCoordinate", coordinate[0])
			e.CreateAttr("type", "Normal")
			locationNS.Add(e, "threebytes", coordinate[1])
		}
	}
	return c.WithPart(LocationType, xmltree.Bytes(root))
}

// PositionOf reads a message's report. One that cannot be read is no position,
// and no error: it must not stand in the way of the emergency that it came with.
func PositionOf(c dialog.Content) *Position {
	root, _ := xmltree.Parse(c.Part(LocationType), "location-info")
	point := xmltree.Child(root, "Report", "CurrentLocation", "CurrentCoordinate")
	read := func(name string) string { // early clients have no wrapper
		return xmltree.Text(point, name, "threebytes") + xmltree.Text(point, name)
	}
	return DecodePosition(read("latitude"), read("longitude"))
}
