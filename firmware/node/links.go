package node

import (
	"context"
	"fmt"
	"slices"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/forward"
	"keyup/firmware/server/link"
	"keyup/firmware/server/noncontrolling"
	"keyup/firmware/server/regroup"
	"keyup/storage"
)

const linkKey = "link-key"

// farSide is the parts that deal with other nodes.
type farSide struct {
	links    *link.Links
	regroups *regroup.Service
	patches  *noncontrolling.Function
	forward  *forward.Function
	newKey   link.Key // yet to be stored
}

// openFarSide needs the endpoint, and comes before the calls, which need it in turn.
func (n *Node) openFarSide(s Settings) {
	key := link.Key(n.store.Records()[linkKey])
	if !key.Valid() {
		key = link.NewKey()
		n.newKey = key
	}
	n.links = link.New(link.Config{Endpoint: n.endpoint, Library: n.Library, Key: key, ForClients: n.authority.Config(), Log: s.Log})
	n.regroups = &regroup.Service{Endpoint: n.endpoint, Links: n.links, Library: n.Library, Log: s.Log}
	n.patches = &noncontrolling.Function{Endpoint: n.endpoint, Links: n.links, Library: n.Library, Forming: n.regroups.Forming, Parted: n.regroups.Parted}
	n.forward = &forward.Function{Endpoint: n.endpoint, Links: n.links, Library: n.Library, Relay: n.relay, IP: s.Listen, Observer: n.monitor, Log: s.Log}
	n.onClose(n.forward.Close)
}

// serveSIP puts the links in front of the clients.
func (n *Node) serveSIP() {
	n.regroups.Controlling, n.patches.Controlling = n.calls, n.calls
	n.forward.ServeFloor = n.calls.ServeFloor
	n.links.Clients, n.links.Services = n.clients, []link.Service{n.keys, n.regroups, n.patches, n.clients}
	n.endpoint.Serve(n.links)
	n.background(n.regroups.Run)
	n.background(func(ctx context.Context) {
		if n.newKey != nil {
			n.store.Keep(storage.Records{linkKey: n.newKey})
		}
		n.links.Run(ctx)
	})
}

// alone is a fault for each group that a lost link has parted from its temporary group. A
// peer that nothing depends on may come and go.
func (n *Node) alone() (faults []string) {
	set := n.Library.Current()
	for _, p := range n.links.Status() {
		for id, g := range set.Groups {
			if !p.Up && g.Into != "" && slices.ContainsFunc(g.Reliance(set), func(far string) bool { return document.DomainOf(far) == p.Domain }) {
				faults = append(faults, fmt.Sprintf("group %s is cut off from %s", mcptt.Name(id, set.Domain), p.Domain))
			}
		}
	}
	return faults
}
