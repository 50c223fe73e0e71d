package mcptt

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Criteria choose the members of an ad hoc call. The standard leaves their meaning
// to the system: here each is a tag or a circle, and all must hold.
type Criteria struct {
	tags    []string
	circles []circle
}

type circle struct {
	centre *Position
	metres float64
}

// ParseCriteria reads a list such as "medic, near:47.606:-122.332:500".
func ParseCriteria(text string) (c Criteria, err error) {
	for item := range strings.SplitSeq(text, ",") {
		item = strings.TrimSpace(item)
		place, near := strings.CutPrefix(item, "near:")
		if !near {
			c.tags = append(c.tags, item)
			continue
		}
		parts := append(strings.Split(place, ":"), "", "")
		centre, _ := ParsePosition(parts[0] + "," + parts[1])
		metres, _ := strconv.ParseFloat(parts[2], 64)
		if centre == nil || len(parts) != 5 || !(metres > 0) {
			return c, fmt.Errorf("the criterion %.60q is not near:LATITUDE:LONGITUDE:METRES", item)
		}
		c.circles = append(c.circles, circle{centre, metres})
	}
	return c, nil
}

// MetBy takes a user whose position is not known for near nothing.
func (c Criteria) MetBy(tags []string, at *Position) bool {
	lacks := func(wanted string) bool {
		return !slices.ContainsFunc(tags, func(tag string) bool { return strings.EqualFold(tag, wanted) })
	}
	return !slices.ContainsFunc(c.tags, lacks) && !slices.ContainsFunc(c.circles, func(k circle) bool { return at == nil || k.centre.MetresTo(at) > k.metres })
}
