package document

import (
	"errors"
	"reflect"
	"strconv"
	"time"

	"keyup/firmware/mcptt"
	"keyup/firmware/xmltree"
)

// Location is what the node does about positions.
type Location struct {
	// Interval and Distance are what clients are told to report by. Zero is the default.
	Interval time.Duration `json:"interval,omitempty"`
	Distance int           `json:"distance,omitempty"`
	// The node's own comes from a serial device or from gpsd, if either is named.
	Receiver string `json:"receiver,omitempty"`
	Baud     int    `json:"baud,omitempty"`
	GPSD     string `json:"gpsd,omitempty"`
}

// An AlertArea is an emergency alert area.
type AlertArea struct {
	Name string `json:"name"`
	mcptt.Area
}

// The units of TS 23.032 6.6 and 6.7.
const (
	RadiusStep = 5 // metres
	angleStep  = 2 // degrees
)

// A plan's area is the one that a handset joins its group in. The other kind would keep it out elsewhere.
const mandatoryArea, permittedArea = "mandatory-geographic-area", "permitted-geographic-area"

func (g *Group) readAreas(service *xmltree.Element) error {
	for _, name := range []string{mandatoryArea, permittedArea} {
		for _, e := range xmltree.Children(xmltree.Child(service, name), "*") {
			if e.Tag != "PolygonArea" && e.Tag != "EllipsoidArcArea" {
				continue
			}
			a, err := readArea(e)
			if g.Areas = append(g.Areas, a); err != nil {
				return err
			}
		}
		if name == mandatoryArea && len(g.Areas) == 1 && g.Areas[0].Angle == 0 {
			g.Area = new(g.Areas[0])
		}
	}
	return nil
}

func readArea(e *xmltree.Element) (a mcptt.Area, err error) {
	point := func(e *xmltree.Element) *mcptt.Position {
		return mcptt.DecodePosition(xmltree.Text(e, "Latitude"), xmltree.Text(e, "Longitude"))
	}
	if e.Tag == "EllipsoidArcArea" {
		err = readSettings(e, setting{"Radius", &a.Radius}, setting{"OffsetAngle", &a.From}, setting{"IncludedAngle", &a.Angle})
		a.Radius, a.From, a.Angle = min(a.Radius, unlimited)*RadiusStep, a.From%180*angleStep, min(a.Angle+1, 180)%180*angleStep
		if a.Centre = point(xmltree.Child(e, "Center")); a.Centre == nil {
			err = errors.New("an <EllipsoidArcArea> has no <Center> that can be read")
		}
		return a, err
	}
	for _, corner := range xmltree.Children(e, "Corner") {
		if point(corner) == nil {
			return a, errors.New("a <Corner> cannot be read")
		}
		a.Corners = append(a.Corners, *point(corner))
	}
	if len(a.Corners) < 3 || len(a.Corners) > MaxCorners {
		err = errors.New("a <PolygonArea> must have 3 to 15 corners")
	}
	return a, err
}

// MaxCorners is the standard's.
const MaxCorners = 15

// writeArea leaves areas that a plan cannot state as they are, until it states one.
func writeArea(service *xmltree.Element, a *mcptt.Area, old *Group) {
	if old != nil && reflect.DeepEqual(a, old.Area) {
		return
	}
	if groupInfoNS.Flag(service, mandatoryArea, false); a == nil {
		return
	}
	point := func(parent *xmltree.Element, name string, p mcptt.Position) {
		e := groupInfoNS.Add(parent, name, "")
		latitude, longitude := p.Encode()
		groupInfoNS.Add(e, "Longitude", longitude)
		groupInfoNS.Add(e, "Latitude", latitude)
	}
	for _, corner := range a.Corners {
		point(groupInfoNS.Need(service, mandatoryArea, "PolygonArea"), "Corner", corner)
	}
	if a.Centre != nil {
		arc := groupInfoNS.Need(service, mandatoryArea, "EllipsoidArcArea")
		point(arc, "Center", *a.Centre)
		groupInfoNS.Add(arc, "Radius", strconv.Itoa((a.Radius+RadiusStep-1)/RadiusStep))
		groupInfoNS.Add(arc, "OffsetAngle", "0")
		groupInfoNS.Add(arc, "IncludedAngle", "179")
	}
}
