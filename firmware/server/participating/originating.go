package participating

import (
	"cmp"
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/emergency"
)

// invite is the originating procedure for a call on demand (10.1.1.3.1.1,
// 10.1.2.3.1.1, 11.1.1.3.1.1), a rejoin, or a pre-established session.
func (c *client) invite(r *dialog.Request) error {
	request := controlling.Request{Session: sessionIn(r)}
	var err error
	if request.Request, err = c.function.urgencyIn(r.Content, emergency.Invite); err != nil {
		return err
	}
	if request.Offer, err = c.mediaOf(r.Content); err != nil {
		return err
	}
	switch info := request.Info; {
	case mcptt.HasFocus(r.Content):
		return mcptt.FocusAssigned.Refusal()
	case info.CallingGroup != "" && c.function.documents.Profiles[info.RequestURI] != nil:
		return mcptt.NoFocus.Refusal() // only a controlling function invites a member: 10.1.2.3.1.3
	case request.Session == "" && !c.function.toService(r):
		return mcptt.NoControllingFunction.Refusal()
	case request.Session == "" && info.RequestURI == "" && info.SessionType == "" && r.Part(mcptt.ListType) == nil:
		return c.preEstablish(r, request.Offer)
	}
	l, err := c.authorise(&request, r.Content, nil)
	if err != nil {
		return err
	}
	b := &bearer{client: c, remote: request.Offer}
	l.ride(b)
	b.session = r.Session(serviceContact, dialog.SessionEvents{
		Answered:  func(*dialog.Message) { l.seat.Accepted() },
		Confirmed: func() { l.seat.Confirmed() },
		Request:   b.request,
		Ended:     l.lost,
	})
	l.join(request)
	return nil
}

// authorise completes a request, by INVITE or by REFER, and returns its leg.
// callees is nil if the content's list is to name them.
func (c *client) authorise(r *controlling.Request, content dialog.Content, callees []string) (l *leg, err error) {
	l = &leg{client: c, group: r.Info.RequestURI, asked: r.Info.RequestURI, kind: r.Info.SessionType, private: mcptt.IsPrivate(r.Info.SessionType), urgent: r.Asks() != mcptt.Normal, outgoing: true}
	switch {
	case !mcptt.HasTags(content.List("Accept-Contact")): // step 3 of 10.1.1.4.2
		err = mcptt.Refuse(403, "Accept-Contact must name both MCPTT feature tags")
	case r.Session != "":
	case l.private:
		l.group, l.asked = "", ""
		r.Private, err = l.mayCallUser(r, content, callees)
	case r.Info.SessionType == mcptt.AdHoc:
		l.group, l.asked = "", ""
		r.AdHoc, err = c.mayGather(r, content)
	default:
		err = c.mayCallGroup(r.Info, l.urgent)
	}
	if refusal := c.busy(l); err == nil && refusal != nil {
		err = refusal
	}
	if r.Client, r.Leg = c, l; err == nil {
		c.user.interrupt(l, mcptt.CallingElse)
	}
	return l, err
}

// mayCallGroup leaves an urgent call to the rights and limits of its own.
func (c *client) mayCallGroup(info mcptt.Info, urgent bool) error {
	group, rights := c.function.documents.Groups[info.RequestURI], c.profile().Rights
	chat := info.SessionType == mcptt.Chat || info.SessionType == "" && group != nil && !group.Prearranged
	switch {
	case info.SessionType != "" && info.SessionType != mcptt.Prearranged && !chat && group == nil:
		return mcptt.NotAllowedBy("local policy")
	case info.RequestURI == "":
		return mcptt.NoControllingFunction.Refusal()
	case urgent:
	case chat && !rights[document.ChatCalls]:
		return mcptt.MayNotMakeChatCalls.Refusal()
	case !chat && !rights[document.PrearrangedCalls]:
		return mcptt.MayNotMakePrearrangedCalls.Refusal()
	case chat && group != nil && !group.Prearranged && !slices.Contains(c.affiliated, group.ID) && !c.roomFor(group.ID, c.affiliated):
		return mcptt.TooManyAffiliations.Refusal()
	}
	return nil
}

// busy holds a user to N6 group calls and one private call, unless the new leg is
// urgent. One that replaces another is free: in the same group's call, by a transfer, or by
// ending the listening to its user.
func (c *client) busy(fresh *leg) *mcptt.Refusal {
	calls, limit, warning := 0, c.profile().MaxCalls, mcptt.TooManyGroupCalls
	if fresh.private {
		limit, warning = 1, mcptt.TooManyPrivateCalls
	}
	for _, device := range c.user.clients {
		for l := range device.legs {
			sameCall := l.group == fresh.group && (!l.private || !fresh.outgoing && l.terms.Session == fresh.terms.Session)
			if l.private == fresh.private && !sameCall && !l.overheard && (l.other == "" || l.other != fresh.replaces) {
				calls++
			}
		}
	}
	if !fresh.urgent && limit > 0 && calls >= limit || len(c.legs) >= maxLegs {
		return warning.Refusal()
	}
	return nil
}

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

func notAcrossNodes() *mcptt.Refusal {
	return &mcptt.Refusal{Status: 403, Warning: mcptt.NotAuthorisedWithPeer, Detail: "(only a patch is protected across nodes)"}
}
