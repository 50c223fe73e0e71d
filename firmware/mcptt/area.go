package mcptt

import "math"

const earthRadius, degree = 6371009, math.Pi / 180 // the mean, in metres

// MetresTo is the distance on a sphere.
func (p *Position) MetresTo(q *Position) float64 {
	haversine := func(degrees float64) float64 { return math.Pow(math.Sin(degrees*degree/2), 2) }
	h := haversine(q.Latitude-p.Latitude) + math.Cos(p.Latitude*degree)*math.Cos(q.Latitude*degree)*haversine(q.Longitude-p.Longitude)
	return 2 * earthRadius * math.Asin(math.Sqrt(min(1, h)))
}

// offset is where q lies on a flat map around p, in metres.
func (p *Position) offset(q Position) (east, north float64) {
	return math.Remainder(q.Longitude-p.Longitude, 360) * degree * earthRadius * math.Cos(p.Latitude*degree), (q.Latitude - p.Latitude) * degree * earthRadius
}

// An Area is a polygon, or else a circle or a sector of one (TS 23.032).
type Area struct {
	Corners []Position `json:"corners,omitempty"`
	Centre  *Position  `json:"centre,omitempty"`
	Radius  int        `json:"radius,omitempty"` // in metres
	// A sector starts From so many degrees east of north, and spans Angle. Zero is the whole circle.
	From  int `json:"from,omitempty"`
	Angle int `json:"angle,omitempty"`
}

// Outside is how many metres p lies outside the area: zero if it is within.
func (a *Area) Outside(p *Position) float64 {
	if a.Centre != nil {
		east, north := a.Centre.offset(*p)
		if bearing := math.Atan2(east, north) / degree; a.Angle != 0 && math.Mod(bearing-float64(a.From)+720, 360) > float64(a.Angle) {
			return a.Centre.MetresTo(p)
		}
		return max(0, a.Centre.MetresTo(p)-float64(a.Radius))
	}
	nearest, within := math.Inf(1), false
	for i, corner := range a.Corners {
		x, y := p.offset(corner)
		dx, dy := p.offset(a.Corners[(i+1)%len(a.Corners)])
		if dx, dy = dx-x, dy-y; (y > 0) != (y+dy > 0) && x-y*dx/dy > 0 { // the side crosses the line due east
			within = !within
		}
		along := min(1, max(0, -(x*dx+y*dy)/max(dx*dx+dy*dy, 1e-9)))
		nearest = min(nearest, math.Hypot(x+along*dx, y+along*dy))
	}
	if within {
		return 0
	}
	return nearest
}
