package participating

import (
	"cmp"
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
)

// maxRedirects is twice what a temporary group needs.
const maxRedirects = 4

// join finds the controlling function for a request: 6.3.5.2. A document that the node
// has, its own or cached, keeps nobody waiting.
func (l *leg) join(r controlling.Request) {
	f, set := l.client.function, l.client.function.documents
	if r.Session != "" || r.Private != nil || r.AdHoc != nil {
		l.seat = f.controlling.Join(r)
		l.awaitAnswer()
		return
	}
	l.visited = append(l.visited, r.Info.RequestURI)
	associated := r.Info.AssociatedGroup
	if associated == r.Info.RequestURI {
		associated = ""
	}
	if l.group = set.Entrance(r.Info.RequestURI, l.client.User(), associated); l.group != r.Info.RequestURI {
		if r.Info.RequestURI = l.group; !set.Groups[l.group].Prearranged { // a temporary group is called as a prearranged one
			r.Info.SessionType = mcptt.Chat
		}
	}
	switch g := set.Groups[l.group]; {
	case l.client.link != nil && !set.Shares(l.client.link.Domain, l.group):
		l.end(map[bool]mcptt.Warning{true: mcptt.NoGroupDocument, false: mcptt.NotAuthorisedByPeer}[g == nil].Refusal())
	case set.PeerOf(l.group) != nil:
		l.forward(r, mcptt.PSI(document.DomainOf(l.group)))
	case g == nil && set.UpstreamOf(l.group) != "":
		l.fetch(r)
	case g != nil && g.IsPatch():
		f.authorise(g, l.client.User(), associated, func(answer *mcptt.Refusal) { l.post(func() { l.answer(r, answer) }) })
	case g != nil && l.client.link != nil && r.Info.AssociatedGroup == "" && set.PeerOf(g.Into) != nil && f.links.To(g.Into) != nil: // step 6b
		l.end(mcptt.Redirect(mcptt.PSI(document.DomainOf(g.Into)), mcptt.Info{RequestURI: g.Into}))
	default:
		l.seat = f.controlling.Join(r)
	}
}

// fetch is steps 1 to 3.
func (l *leg) fetch(r controlling.Request) {
	f := l.client.function
	f.retrieve(l.group, func(refusal *mcptt.Refusal) {
		l.post(func() {
			if refusal != nil {
				l.end(refusal)
			} else {
				l.seat = f.controlling.Join(r)
			}
		})
	})
}

func (l *leg) forward(r controlling.Request, psi string) {
	if r.Offer.Secure || l.client.function.documents.Protected {
		l.end(notAcrossNodes())
		return
	}
	r.Info.Alias = l.client.function.aliases.Shown(l.client.User(), l.group, r.Info.Alias)
	l.seat = l.client.function.far.Join(l.client, r, psi, func(psi string, to mcptt.Info) { l.post(func() { l.follow(r, psi, to) }) })
}

// answer is our own controlling function's. A peer follows a redirect by itself.
func (l *leg) answer(r controlling.Request, refusal *mcptt.Refusal) {
	if to, _ := mcptt.OptionalInfoOf(refusal.Extra); refusal.Status == 302 && l.client.link == nil {
		l.follow(r, dialog.ParseValue(refusal.Extra.Header("Contact")).Text, to)
	} else {
		l.end(refusal)
	}
}

// follow is 6.3.2.1.10. It goes only to peers, whatever a Contact names.
func (l *leg) follow(r controlling.Request, psi string, to mcptt.Info) {
	set := l.client.function.documents
	r.Info.RequestURI, r.Info.SessionType = to.RequestURI, cmp.Or(to.SessionType, r.Info.SessionType)
	switch domain := document.DomainOf(psi); {
	case slices.Contains(l.visited, to.RequestURI) || len(l.visited) > maxRedirects:
		l.end(mcptt.Refuse(482, "the nodes redirect the call in a circle"))
	case domain == set.Domain:
		l.join(r)
	case set.Peer(domain) == nil:
		l.end(mcptt.NotAuthorisedWithPeer.Refusal())
	default:
		l.visited, l.group = append(l.visited, to.RequestURI), to.RequestURI
		l.forward(r, psi)
	}
}
