package participating

import (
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
