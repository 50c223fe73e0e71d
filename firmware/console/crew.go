package console

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/incident"
	"keyup/firmware/mcptt"
	"keyup/firmware/monitor"
	"keyup/firmware/server/location"
)

// maxCrew is how many users are listed. The rest are only counted.
const maxCrew = 2000

type crew struct {
	Vehicle *fix        `json:"vehicle,omitempty"`
	People  []person    `json:"people"`
	More    int         `json:"more_people,omitempty"`
	Aliases []crewAlias `json:"aliases"`
	Areas   []crewArea  `json:"areas"`
	// MayListen is the visitor's right to ambient listening.
	MayListen bool `json:"may_listen,omitempty"`
}

// A fix has an age, and no time: the node's clock may be wrong.
type fix struct {
	mcptt.Position
	Age int `json:"age_seconds"`
}

type person struct {
	incident.Party
	Online     bool             `json:"online"`
	Fix        *fix             `json:"position,omitempty"`
	AlertAreas []string         `json:"alert_areas,omitempty"`
	Groups     []incident.Party `json:"groups"`
}

type crewAlias struct {
	incident.Party
	MaxHolders int              `json:"max_holders,omitempty"`
	Users      []incident.Party `json:"users"`
	Holders    []incident.Party `json:"holders"`
	Groups     []incident.Party `json:"groups"`
}

type crewArea struct {
	Name  string `json:"name"`
	Alert bool   `json:"alert,omitempty"`
	mcptt.Area
}

func fixOf(f location.Fix) *fix {
	if f.Position == nil {
		return nil
	}
	return &fix{*f.Position, int(time.Since(f.At).Seconds())}
}

// getCrew lists those who are logged on, and those who were when they last said where.
func (c *Console) getCrew(x exchange) error {
	set, online := c.Library.Current(), map[string]bool{}
	for _, id := range c.Clients.Users() {
		online[id] = true
	}
	all := crew{Vehicle: fixOf(c.Places.Own()), People: []person{}, Aliases: []crewAlias{}, Areas: areas(set)}
	if planned, _ := mcptt.ParsePosition(set.Panel.Position); all.Vehicle == nil && planned != nil {
		all.Vehicle = &fix{Position: *planned}
	}
	for _, id := range slices.Sorted(maps.Keys(set.Profiles)) {
		switch last := c.Places.Of(id); {
		case !online[id] && last.Position == nil:
		case len(all.People) == maxCrew:
			all.More++
		default:
			p := person{Party: monitor.Party(set, id), Online: online[id], Fix: fixOf(last), Groups: parties(set, set.Profiles[id].Groups)}
			for _, a := range last.Areas {
				if a.Name != "" {
					p.AlertAreas = append(p.AlertAreas, a.Name)
				}
			}
			all.People = append(all.People, p)
		}
	}
	for _, a := range cmp.Or(set.Service, &document.Service{}).Aliases {
		holders, groups := c.Aliases.Holders(a.ID)
		all.Aliases = append(all.Aliases, crewAlias{monitor.Party(set, a.ID), a.MaxHolders, parties(set, a.Users), parties(set, holders), parties(set, groups)})
	}
	all.MayListen = set.Profiles[x.User] != nil && set.Profiles[x.User].Rights[document.Listen]
	return x.reply(all)
}

func areas(set *document.Set) []crewArea {
	all := []crewArea{}
	for _, a := range set.AlertAreas {
		all = append(all, crewArea{a.Name, true, a.Area})
	}
	for _, id := range slices.Sorted(maps.Keys(set.Groups)) {
		for _, a := range set.Groups[id].Areas {
			all = append(all, crewArea{monitor.Party(set, id).Label(), false, a})
		}
	}
	return all
}

func (c *Console) locate(x exchange) error {
	set := c.Library.Current()
	if id := mcptt.ID(x.PathValue("id"), set.Domain); set.Profiles[id] == nil || !c.Clients.Locate(id) {
		return refuse(http.StatusNotFound, "%.60q is not logged on", x.PathValue("id"))
	}
	return x.done()
}

func (c *Console) handOver(x exchange) error {
	var asked struct{ Users, Groups []string }
	if err := x.read(&asked); err != nil {
		return err
	} else if asked.Users == nil {
		return refuse(http.StatusBadRequest, "users is missing; an empty list takes the alias from all who hold it")
	}
	domain := c.Library.Current().Domain
	for _, names := range [][]string{asked.Users, asked.Groups} {
		for i, name := range names {
			names[i] = mcptt.ID(name, domain)
		}
	}
	if refusal := c.Aliases.HandOver(mcptt.ID(x.PathValue("id"), domain), asked.Users, asked.Groups, x.User); refusal != nil {
		return refuse(refusal.Status, "%s", refusal.Detail)
	}
	return x.done()
}
