package participating

import (
	"slices"
	"strings"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
)

// invite is the originating procedure for a group call (10.1.1.3.1.1,
// 10.1.2.3.1.1) or a rejoin, with steps 2 and 3 of 10.1.1.4.2, which need SIP.
func (c *client) invite(r *dialog.Request) error {
	request := controlling.Request{Client: c, Session: sessionIn(r)}
	var err error
	if request.Info, err = mcptt.OptionalInfoOf(r.Content); err != nil {
		return err
	}
	if request.Offer, err = mcptt.MediaOf(r.Content); err != nil {
		return err
	}
	if !mcptt.HasTags(r.List("Accept-Contact")) {
		return mcptt.Refuse(403, "Accept-Contact must name both MCPTT feature tags")
	}
	if request.Session == "" {
		if err := c.mayCall(r, request.Info); err != nil {
			return err
		}
	}
	l := &leg{client: c, group: request.Info.RequestURI, remote: request.Offer}
	if c.busy(l) {
		return mcptt.TooManyGroupCalls.Refusal()
	}
	c.legs[l], request.Leg = true, l
	l.session = r.Session(serviceContact, dialog.SessionEvents{
		Answered:  func(*dialog.Message) { l.seat.Accepted() },
		Confirmed: func() { l.seat.Confirmed() },
		Request:   l.request,
		Ended:     l.ended,
	})
	c.function.whenRetrieved(l, func() { l.seat = c.function.controlling.Join(request) })
	return nil
}

// whenRetrieved is steps 1 to 3 of 6.3.5.2. A document that the node has, its own
// or cached, keeps nobody waiting.
func (f *Function) whenRetrieved(l *leg, proceed func()) {
	if f.documents.Groups[l.group] != nil || f.documents.UpstreamOf(l.group) == "" {
		proceed()
		return
	}
	f.retrieve(l.group, func(refusal *mcptt.Refusal) {
		l.post(func() {
			if refusal != nil {
				l.end(refusal)
			} else {
				proceed()
			}
		})
	})
}

func (c *client) mayCall(r *dialog.Request, info mcptt.Info) error {
	group, rights := c.function.documents.Groups[info.RequestURI], c.profile().Rights
	chat := info.SessionType == mcptt.Chat || info.SessionType == "" && group != nil && !group.Prearranged
	switch {
	case !strings.EqualFold(dialog.UserOf(r.URI), dialog.UserOf(c.function.psi())):
		return mcptt.NoControllingFunction.Refusal()
	case r.Part(mcptt.InfoType) == nil:
		return mcptt.NotAllowedBy("pre-established session not supported")
	case info.SessionType != "" && info.SessionType != mcptt.Prearranged && !chat && group == nil:
		return mcptt.NotAllowedBy("local policy")
	case chat && !rights[document.ChatCalls]:
		return mcptt.MayNotMakeChatCalls.Refusal()
	case !chat && !rights[document.PrearrangedCalls]:
		return mcptt.MayNotMakePrearrangedCalls.Refusal()
	case info.RequestURI == "":
		return mcptt.NoControllingFunction.Refusal()
	case chat && group != nil && !group.Prearranged && !slices.Contains(c.affiliated, group.ID) && !c.roomFor(group.ID, c.affiliated):
		return mcptt.TooManyAffiliations.Refusal()
	}
	return nil
}

// busy applies N6 to a new leg. One that replaces a leg in the same call is free.
func (c *client) busy(fresh *leg) bool {
	calls := 0
	for _, device := range c.user.clients {
		for l := range device.legs {
			if l.group != fresh.group {
				calls++
			}
		}
	}
	limit := c.profile().MaxCalls
	return limit > 0 && calls >= limit || len(c.legs) >= maxLegs
}
