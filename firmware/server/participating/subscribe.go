package participating

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
)

// maxSubscriptions is per device: far above one for each call and each package.
const maxSubscriptions = 256

var serviceContact = dialog.Contact{User: "mcptt", Params: mcptt.ClientTags}

func (c *client) subscribe(r *dialog.Request, event string) error {
	f := c.function
	info, err := mcptt.OptionalInfoOf(r.Content)
	if err != nil {
		return err
	}
	if len(c.subscriptions) >= maxSubscriptions {
		return mcptt.NotAllowedBy("too many subscriptions")
	}
	switch event {
	case mcptt.PresenceEvent, mcptt.SettingsEvent:
		if event == mcptt.PresenceEvent && info.RequestType == mcptt.AliasStatus && c.link == nil {
			event = aliasEvent
		}
		return c.watchUser(r, event, cmp.Or(info.RequestURI, c.user.id))
	case mcptt.ConferenceEvent:
		f.controlling.Watch(sessionIn(r), info.RequestURI, c, &conferenceWatch{client: c, request: r})
		return nil
	}
	serve := f.events[event]
	if serve == nil {
		known := append(slices.Sorted(maps.Keys(f.events)), mcptt.PresenceEvent, mcptt.SettingsEvent, mcptt.ConferenceEvent)
		return (&mcptt.Refusal{Status: 489}).With("Allow-Events", strings.Join(known, ", "))
	}
	var n *dialog.Notifier
	if n, err = serve(r, c.user.id, func() { delete(c.subscriptions, n) }); err == nil {
		c.subscriptions[n] = true
	}
	return err
}

// sessionIn returns the session identity that a request is addressed to, if any.
func sessionIn(r *dialog.Request) string {
	if user := dialog.UserOf(r.URI); strings.HasPrefix(user, controlling.SessionPrefix) {
		return user
	}
	return ""
}

// notifier accepts a subscription that is to end when the client logs off.
func (c *client) notifier(r *dialog.Request, contact dialog.Contact, state func() dialog.Content, ended func()) *dialog.Notifier {
	var n *dialog.Notifier
	n = r.Notifier(contact, state, func() {
		delete(c.subscriptions, n)
		ended()
	})
	c.subscriptions[n] = true
	return n
}

// watchUser serves a user's affiliations (9.2.2.2.4), functional aliases (9A.2.2.2.4) or settings (7.3.6).
func (c *client) watchUser(r *dialog.Request, event, id string) error {
	f := c.function
	right := map[string]document.Right{mcptt.PresenceEvent: document.AffiliatedGroups, aliasEvent: document.QueryAliases}[event]
	if id != c.user.id && (!c.profile().Rights[right] || f.documents.Profiles[id] == nil) {
		return mcptt.NotAllowedBy("user authorisation")
	}
	u := f.userNamed(id)
	state := func() dialog.Content {
		switch event {
		case mcptt.SettingsEvent:
			return dialog.Content{}.WithPart(mcptt.SettingsType, u.settings())
		case aliasEvent:
			return dialog.Content{}.WithPart(mcptt.PresenceType, f.activations(u))
		}
		return dialog.Content{}.WithPart(mcptt.PresenceType, u.presence())
	}
	var n *dialog.Notifier
	n = c.notifier(r, serviceContact, state, func() {
		delete(u.watchers, n)
		f.tidy(u)
	})
	u.watchers[n] = event
	return nil
}

// A conferenceWatch is a subscription to who is in a call (10.1.3).
type conferenceWatch struct {
	client   *client
	request  *dialog.Request
	notifier *dialog.Notifier
	state    mcptt.Conference
}

// Update implements controlling.Watcher.
func (w *conferenceWatch) Update(group string, users []string) {
	c := w.client
	c.function.loop.Post(func() {
		changed := !slices.Equal(users, w.state.Users)
		switch w.state.Group, w.state.Users = group, users; {
		case w.notifier != nil && changed:
			w.notifier.Changed()
		case w.notifier != nil:
		case c.gone:
			w.request.Respond(mcptt.Response(mcptt.UnknownUser.Refusal()))
		default:
			contact := dialog.Contact{User: dialog.UserOf(w.request.URI), Params: mcptt.FocusTags}
			w.notifier = c.notifier(w.request, contact, w.content, func() {})
		}
	})
}

func (w *conferenceWatch) content() dialog.Content {
	w.state.Version++
	info := mcptt.Info{RequestURI: w.client.user.id, CallingGroup: w.state.Group}
	return info.On(mcptt.FromServer()).WithPart(mcptt.ConferenceType, w.state.Marshal())
}

// End implements controlling.Watcher.
func (w *conferenceWatch) End(refusal *mcptt.Refusal) {
	w.client.function.loop.Post(func() {
		if w.notifier != nil {
			w.state.Users = nil
			w.notifier.End("noresource")
		} else if refusal != nil {
			w.request.Respond(mcptt.Response(refusal))
		}
	})
}
