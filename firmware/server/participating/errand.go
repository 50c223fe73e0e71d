package participating

import (
	"cmp"
	"slices"
	"strings"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/incident"
	"keyup/firmware/mcptt"
	"keyup/firmware/monitor"
)

// An errand is what one user asks of another's client by MESSAGE: a call-back (11.1.5), a call
// (10.1.5, 11.1.7), a change of group (10.1.4, 9.2.1.4), a transfer or a forwarding. The server
// checks it, and passes on only the elements that belong to it.
type errand struct {
	service mcptt.Service
	by      string
}

func (c *client) runErrand(r *dialog.Request, info mcptt.Info) error {
	f := c.function
	if c.link != nil {
		return mcptt.NotAuthorisedByPeer.Refusal()
	} else if info.RequestType == mcptt.AliasBinding {
		return c.bind(r, info)
	}
	users, err := listIn(r.Content)
	if r.Part(mcptt.CommandType) != nil && users == nil {
		users = []string{info.RequestURI}
	}
	switch {
	case err != nil:
		return err
	case len(users) != 1 || users[0] == "" || users[0] == c.user.id:
		return mcptt.NoCalledParty.Refusal()
	case f.documents.PeerOf(users[0]) != nil:
		return mcptt.NotAuthorisedWithPeer.Refusal()
	case info.Asked() == mcptt.Forward:
		if err = c.forwardByHand(users[0], info); err == nil {
			r.Respond(200, dialog.Content{})
		}
		return err
	}
	d := delivery{request: r, devices: slices.Clone(f.devicesOf(users[0]))}
	slices.Reverse(d.devices) // the latest to log on is likeliest to be in the user's hand
	if service, success := info.Answers(); service != "" {
		err = c.mayAnswer(&d, errand{service, users[0]}, success)
	} else if r.Part(mcptt.CommandType) != nil {
		err = c.mayRecommend(&d)
	} else {
		err = c.mayAsk(&d, users[0], info)
	}
	if err != nil {
		return err
	} else if len(d.devices) == 0 {
		return notLoggedOn()
	}
	if d.Info.CallingUser = c.user.id; d.text != "" {
		f.note(incident.Request, c.user.id, users[0], d.text)
	}
	if info.Asked() != "" {
		d.devices[0].user.owed[errand{info.Asked(), c.user.id}] = true
	}
	d.next()
	return nil
}

// mayAnswer lets no response through that nobody has asked for.
func (c *client) mayAnswer(d *delivery, e errand, success bool) error {
	if !c.user.owed[e] {
		return mcptt.NotAllowedBy("local policy: that user awaits no such response")
	}
	delete(c.user.owed, e)
	d.Info = e.service.Response(success)
	return nil
}

// mayRecommend is negotiated affiliation (9.2.2.2.9).
func (c *client) mayRecommend(d *delivery) error {
	if !c.profile().Rights[document.RecommendAffiliation] {
		return mcptt.NotAllowedBy("user authorisation")
	}
	command, err := mcptt.CommandOf(d.request.Content)
	d.body, d.text = command.On, "to join "+c.function.names(command.Affiliate...)+", and leave "+c.function.names(command.Deaffiliate...)
	return err
}

func (c *client) mayAsk(d *delivery, user string, asked mcptt.Info) (err error) {
	f, p, service := c.function, c.profile(), asked.Asked()
	rule, known := map[mcptt.Service]struct {
		right   document.Right
		refusal mcptt.Warning
	}{
		mcptt.CallBack:          {document.AskCallBack, mcptt.MayNotAskCallBack},
		mcptt.CancelCallBack:    {document.CancelCallBack, mcptt.MayNotCancelCallBack},
		mcptt.RemotePrivateCall: {document.RemotePrivateCalls, mcptt.MayNotStartRemotePrivateCall},
		mcptt.RemoteGroupCall:   {document.RemoteGroupCalls, mcptt.MayNotStartRemoteGroupCall},
		mcptt.SelectGroup:       {document.SelectForAnyUser, mcptt.MayNotSelectGroup},
		mcptt.Transfer:          {document.Transfer, mcptt.MayNotTransfer},
	}[service]
	if !known {
		return mcptt.NotAllowedBy("local policy: the request type is not known")
	} else if !p.Rights[rule.right] && (service != mcptt.SelectGroup || !slices.Contains(p.SelectsFor, user)) {
		return rule.refusal.Refusal()
	}
	switch d.Info.RequestType = service.Request(); service {
	case mcptt.CallBack:
		d.Info.CallBackUrgency, d.Info.TimeOfRequest, d.text = asked.CallBackUrgency, asked.TimeOfRequest, "to call back"
	case mcptt.CancelCallBack:
		d.text = "not to call back"
	case mcptt.RemotePrivateCall:
		if d.Info.CalledParty = asked.CalledParty; asked.CalledParty == "" || asked.CalledParty == user {
			d.Info.CalledParty = c.user.id
		}
		d.Info.NotifyRemote, d.once, d.text = asked.NotifyRemote, true, "to call "+f.names(d.Info.CalledParty)
	case mcptt.Transfer:
		d.Info.CalledParty, d.Info.Replaces = asked.CalledParty, asked.Replaces
		d.devices, err = c.mayTransfer(user, &d.Info)
		d.text = "to call " + f.names(d.Info.CalledParty) + " instead"
	default:
		return f.mayDirect(d, user, asked)
	}
	return err
}

// mayDirect is the controlling function's part, where the errand is about a group.
func (f *Function) mayDirect(d *delivery, user string, asked mcptt.Info) error {
	g := f.documents.Groups[asked.RequestURI]
	switch {
	case g == nil:
		return mcptt.NoSuchGroup.Refusal()
	case g.PreconfiguredOnly:
		return mcptt.PreconfiguredGroup.Refusal()
	case g.Member(user) == nil:
		return mcptt.NotAffiliated.Refusal()
	}
	outside := func(c *client) bool { return !slices.Contains(c.affiliated, g.ID) }
	if d.Info.CallingGroup = g.ID; asked.Asked() == mcptt.SelectGroup {
		if d.text = "to select " + f.names(g.ID); slices.ContainsFunc(d.devices, outside) {
			d.Info.AffiliationRequired = mcptt.True
		}
		return nil
	}
	if d.Info.NotifyRemote, d.once, d.text = asked.NotifyRemote, true, "to call "+f.names(g.ID); len(d.devices) > 0 {
		if d.devices = slices.DeleteFunc(d.devices, outside); len(d.devices) == 0 {
			return mcptt.NotAffiliated.Refusal()
		}
	}
	return nil
}

// names puts IDs into words for the log.
func (f *Function) names(ids ...string) string {
	var names []string
	for _, id := range ids {
		names = append(names, monitor.Party(f.documents, id).Label())
	}
	return cmp.Or(strings.Join(names, ", "), "no group")
}

// A delivery is an errand on its way. Unlike a notice it is never repeated: it may start a call.
type delivery struct {
	notice
	request *dialog.Request
	devices []*client
	once    bool // it is for the first device that takes it
	text    string
	open    int
}

// next answers the request as soon as one device has taken it, or when none has.
func (d *delivery) next() {
	for len(d.devices) > 0 && (!d.once || d.open == 0) {
		device := d.devices[0]
		d.devices, d.open = d.devices[1:], d.open+1
		device.send(d.notice, func(m *dialog.Message) {
			if d.open--; m.OK() {
				d.request.Respond(200, dialog.Content{})
			} else {
				d.next()
			}
		})
	}
	if d.open == 0 {
		d.request.Respond(mcptt.Response(mcptt.Refuse(480, "no device of that user takes the request")))
	}
}
