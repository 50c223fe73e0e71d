package plan

import (
	"net/netip"
	"path"
	"slices"
	"strings"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/hal/gnss"
)

const maxAreas, maxRadius = 64, 100_000

// Location is about positions.
type Location struct {
	Interval time.Duration `yaml:"interval,omitempty"`
	Distance int           `yaml:"distance,omitempty"`
	Receiver string        `yaml:"receiver,omitempty"`
	Baud     int           `yaml:"baud,omitempty"`
	GPSD     string        `yaml:"gpsd,omitempty"`
}

// An Area is a circle or a polygon. Only one of alert-areas has a name.
type Area struct {
	Name    string   `yaml:"name,omitempty"`
	Centre  string   `yaml:"centre,omitempty"`
	Radius  int      `yaml:"radius,omitempty"`
	Corners []string `yaml:"corners,omitempty,flow"`
}

func (c *checker) location() {
	p := c.plan
	c.require(len(p.AlertAreas) <= maxAreas, place{"alert-areas"}, "there are more than %d alert areas", maxAreas)
	for i := 0; i < len(p.AlertAreas) && c.fault == nil; i++ {
		a, at := &p.AlertAreas[i], place{"alert-areas", i}
		c.text(&a.Name, at.at("name"))
		c.require(a.Name != "" && slices.IndexFunc(p.AlertAreas, func(other Area) bool { return other.Name == a.Name }) == i, at, "each alert area needs a name of its own")
		c.area(a, at)
	}
	l, at := p.Location, place{"location"}
	if l == nil {
		return
	}
	l.Receiver, l.GPSD = strings.TrimSpace(l.Receiver), strings.TrimSpace(l.GPSD)
	_, err := netip.ParseAddrPort(l.GPSD)
	c.require(l.Interval == 0 || l.Interval >= time.Second && l.Interval <= time.Hour, at.at("interval"), "interval must be from 1s to 1h")
	c.count(l.Distance, at.at("distance"))
	c.require(l.Receiver == "" || l.GPSD == "", at, "name a receiver or gpsd, not both")
	c.require(l.Receiver == "" || strings.HasPrefix(path.Clean(l.Receiver), "/dev/") && len(l.Receiver) <= maxText, at.at("receiver"), "the receiver must be a serial device, such as /dev/ttyACM0")
	c.require(l.Baud == 0 || slices.Contains(gnss.Bauds(), l.Baud), at.at("baud"), "baud must be one of %v", gnss.Bauds())
	c.require(l.GPSD == "" || err == nil, at.at("gpsd"), "gpsd must be an IP address and a port, such as 127.0.0.1:2947")
}

func (c *checker) area(a *Area, at place) {
	position := func(text string, at place) {
		p, err := mcptt.ParsePosition(text)
		c.require(err == nil, at, "%v", err)
		c.require(p != nil, at, "an area needs a centre and a radius, or else corners")
	}
	if a.Corners == nil {
		position(a.Centre, at.at("centre"))
		c.require(a.Radius > 0 && a.Radius <= maxRadius, at.at("radius"), "the radius must be 1 to %d metres", maxRadius)
		return
	}
	c.require(a.Centre == "" && a.Radius == 0, at, "an area has corners or a centre and a radius, not both")
	for i, corner := range a.Corners {
		c.require(strings.Contains(corner, ","), at.at("corners", i), `each corner must be in quotes, as in ["47.61, -122.33", ...]`)
		position(corner, at.at("corners", i))
	}
	c.require(len(a.Corners) >= 3 && len(a.Corners) <= document.MaxCorners, at.at("corners"), "an area must have 3 to %d corners", document.MaxCorners)
}

// shape is the area as a group document can hold it.
func (a *Area) shape() *mcptt.Area {
	if a == nil {
		return nil
	}
	coded := func(text string) *mcptt.Position {
		p, _ := mcptt.ParsePosition(text) // which has been checked
		return mcptt.DecodePosition(p.Encode())
	}
	s := &mcptt.Area{Radius: (a.Radius + document.RadiusStep - 1) / document.RadiusStep * document.RadiusStep}
	for _, corner := range a.Corners {
		s.Corners = append(s.Corners, *coded(corner))
	}
	if a.Corners == nil {
		s.Centre = coded(a.Centre)
	}
	return s
}

func areaOf(name string, s *mcptt.Area) *Area {
	if s == nil {
		return nil
	}
	a := &Area{Name: name, Radius: s.Radius}
	for _, corner := range s.Corners {
		a.Corners = append(a.Corners, corner.String())
	}
	if s.Centre != nil {
		a.Centre = s.Centre.String()
	}
	return a
}

func (p *Plan) applyLocation(set *document.Set) {
	set.Location, set.AlertAreas = nil, nil
	if p.Location != nil {
		set.Location = new(document.Location(*p.Location))
	}
	for _, a := range p.AlertAreas {
		set.AlertAreas = append(set.AlertAreas, document.AlertArea{Name: a.Name, Area: *a.shape()})
	}
}

func (p *Plan) readLocation(set *document.Set) {
	if set.Location != nil {
		p.Location = new(Location(*set.Location))
	}
	for _, a := range set.AlertAreas {
		p.AlertAreas = append(p.AlertAreas, *areaOf(a.Name, &a.Area))
	}
}
