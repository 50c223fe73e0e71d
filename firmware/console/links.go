package console

import (
	"cmp"
	"errors"
	"maps"
	"math"
	"net/http"
	"slices"

	"keyup/firmware/document"
	"keyup/firmware/incident"
	"keyup/firmware/mcptt"
	"keyup/firmware/monitor"
	"keyup/firmware/plan"
	"keyup/firmware/server/link"
	"keyup/firmware/server/regroup"
)

func (c *Console) getLinks(x exchange) error {
	type peer struct {
		link.Status
		Key    string           `json:"key,omitempty"`
		Groups []incident.Party `json:"groups"`
	}
	found, left, fault := c.Links.Found()
	links := struct {
		Key   string       `json:"key"`
		Peers []peer       `json:"peers"`
		Found []link.Found `json:"found"`
		Left  int          `json:"search_seconds_left"`
		Fault string       `json:"fault,omitempty"`
	}{Key: c.Links.Fingerprint(), Peers: []peer{}, Found: slices.Concat([]link.Found{}, found), Left: int(math.Ceil(left.Seconds()))}
	if fault != nil && left > 0 {
		links.Fault = "the node cannot search: " + fault.Error()
	}
	for _, status := range c.Links.Status() {
		p := peer{status, cmp.Or(c.Library.Current().Peer(status.Domain), &document.Peer{}).Key, []incident.Party{}}
		for _, g := range status.Groups {
			p.Groups = append(p.Groups, incident.Party{ID: g.URI, Name: g.Name})
		}
		links.Peers = append(links.Peers, p)
	}
	return x.reply(links)
}

func (c *Console) search(x exchange) error {
	c.Links.Search()
	return x.done()
}

func (c *Console) putPeer(x exchange) error { return c.amend(x, (*plan.Plan).PutPeer) }

func (c *Console) deletePeer(x exchange) error {
	return c.amend(x, func(p *plan.Plan, domain string, _ []byte) error { return p.RemovePeer(domain) })
}

func (c *Console) patch(x exchange) error {
	var asked struct{ Groups []string }
	if err := x.read(&asked); err != nil {
		return err
	}
	r, domain := regroup.Request{By: x.User}, c.Library.Current().Domain
	for _, name := range asked.Groups {
		if id := mcptt.ID(name, domain); !slices.Contains(r.Groups, id) {
			r.Groups = append(r.Groups, id)
		}
	}
	if len(r.Groups) < 2 {
		return refuse(http.StatusUnprocessableEntity, "choose two groups or more")
	}
	id, err := c.Regroups.Create(r)
	if err != nil {
		return regroupProblem(err)
	}
	return x.reply(map[string]string{"id": mcptt.Name(id, domain)})
}

func (c *Console) dissolve(x exchange) error {
	if err := c.Regroups.Dissolve(x.User, mcptt.ID(x.PathValue("id"), c.Library.Current().Domain)); err != nil {
		return regroupProblem(err)
	}
	return x.done()
}

func regroupProblem(err error) error {
	var r *mcptt.Refusal
	switch {
	case !errors.As(err, &r):
		return err
	case r.Warning == mcptt.RegroupInEmergency:
		return refuse(http.StatusConflict, "an emergency stands in these groups, so they stay together until it is cancelled")
	}
	return refuse(http.StatusUnprocessableEntity, "%s", r.Text())
}

// A boardPatch is a temporary group that a group of ours is in, or that is made of users.
type boardPatch struct {
	incident.Party
	Groups []incident.Party `json:"groups"`
	// Apart are the peers that it needs, and has no link to.
	Apart []string `json:"apart"`
}

func (f facts) patches() []boardPatch {
	all, seen := []boardPatch{}, map[string]bool{}
	for _, id := range slices.Sorted(maps.Keys(f.set.Groups)) {
		g := f.set.Groups[id]
		body := g.Regroup()
		if !g.Temporary && g.Into == "" || seen[body.ID] || f.set.Cached[id] != "" {
			continue
		}
		seen[body.ID] = true
		p := boardPatch{Party: monitor.Party(f.set, body.ID), Groups: []incident.Party{}, Apart: []string{}}
		for _, id := range body.Groups {
			p.Groups = append(p.Groups, f.party(id))
		}
		for _, peer := range f.peers {
			if !peer.Up && slices.ContainsFunc(g.Reliance(f.set), func(id string) bool { return document.DomainOf(id) == peer.Domain }) {
				p.Apart = append(p.Apart, peer.Domain)
			}
		}
		all = append(all, p)
	}
	return all
}

// party also knows the names that peers give their groups.
func (f facts) party(id string) incident.Party {
	for _, peer := range f.peers {
		if at := slices.IndexFunc(peer.Groups, func(e mcptt.Entry) bool { return e.URI == id && e.Name != "" }); at >= 0 {
			return incident.Party{ID: id, Name: peer.Groups[at].Name + " (" + peer.Domain + ")"}
		}
	}
	return monitor.Party(f.set, id)
}
