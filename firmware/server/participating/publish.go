package participating

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/incident"
	"keyup/firmware/mcptt"
)

// These stand beside the names of events, for what shares presence with a user's own affiliations.
const aliasEvent, othersEvent = "aliases", "others' affiliations"

// publish takes service settings (7.3.4, 7.3.5), affiliations (9.2.2.2.3) or functional aliases
// (9A.2.2.2.3), in the frame of RFC 3903.
func (c *client) publish(r *dialog.Request, event string) error {
	bodyType, known := map[string]string{mcptt.SettingsEvent: mcptt.SettingsType, mcptt.PresenceEvent: mcptt.PresenceType}[event]
	if !known {
		return (&mcptt.Refusal{Status: 489}).With("Allow-Events", mcptt.SettingsEvent+", "+mcptt.PresenceEvent)
	}
	info, err := mcptt.OptionalInfoOf(r.Content)
	if err != nil {
		return err
	}
	seconds, given := r.Number("Expires")
	body, match, withdrawn := r.Part(bodyType), r.Header("SIP-If-Match"), given && seconds == 0
	user, aliases := cmp.Or(info.RequestURI, c.user.id), mcptt.ParseAliases(r.Part(mcptt.PresenceType))
	if event == mcptt.PresenceEvent && (aliases != nil || match != "" && match == c.etags[aliasEvent]) {
		event = aliasEvent
	}
	devices := []*client{c}
	if user != c.user.id {
		if devices = c.function.devicesOf(user); event != mcptt.PresenceEvent || c.link != nil || !c.profile().Rights[document.AffiliateOthers] {
			return mcptt.NotAllowedBy("user authorisation")
		} else if len(devices) == 0 || devices[0].link != nil {
			return notLoggedOn()
		}
		event = othersEvent
	}
	switch {
	case match != "" && match != c.etags[event]:
		return &mcptt.Refusal{Status: 412}
	case event != mcptt.SettingsEvent && !withdrawn && seconds != dialog.Forever:
		return (&mcptt.Refusal{Status: 423}).With("Min-Expires", fmt.Sprint(uint32(dialog.Forever)))
	case body == nil && match == "" && !withdrawn:
		return fmt.Errorf("the request has no %s body", bodyType)
	}
	apply := func() {}
	switch {
	case withdrawn && event == mcptt.SettingsEvent:
		apply = c.logOff
	case withdrawn && event == aliasEvent:
		err = c.activate(&mcptt.Aliases{})
	case withdrawn:
		apply = func() { c.choose(devices, mcptt.Presence{}) }
	case body == nil: // a refresh
	case event == mcptt.SettingsEvent:
		apply, err = c.readSettings(body, info)
	case aliases != nil:
		err = c.activate(aliases)
	default:
		apply, err = c.readAffiliations(body, devices)
	}
	if err != nil {
		return err
	}
	if !given {
		seconds = dialog.Forever
	}
	c.etags[event] = rand.Text()
	r.Respond(200, dialog.Content{}.With("SIP-ETag", c.etags[event]).With("Expires", fmt.Sprint(seconds)))
	apply() // after the 200, so that NOTIFY and a late entry's INVITE follow it
	return nil
}

func (c *client) readSettings(body []byte, info mcptt.Info) (func(), error) {
	settings, err := mcptt.ParseSettings(body)
	return func() {
		// Some clients put a random value in the settings, so mcptt-info goes first.
		c.hasSettings, c.manualAnswer, c.id = true, settings.ManualAnswer, cmp.Or(info.ClientID, settings.ClientID, c.id)
		c.user.notify(mcptt.SettingsEvent)
	}, err
}

func (c *client) readAffiliations(body []byte, devices []*client) (func(), error) {
	presence, err := mcptt.ParsePresence(body)
	if err == nil && presence.User != "" && presence.User != devices[0].user.id {
		err = mcptt.NotAllowedBy("user authorisation")
	}
	return func() { c.choose(devices, presence) }, err
}

// choose sets the groups of the client itself, or of another user's: the one that the tuple
// names, or else all.
func (c *client) choose(devices []*client, presence mcptt.Presence) {
	var id string
	var groups []string
	for _, tuple := range presence.Clients {
		id = cmp.Or(tuple.ClientID, id)
		for _, a := range tuple.Affiliations {
			groups = append(groups, a.Group)
		}
	}
	u := devices[0].user
	if u.publishID = presence.PublishID; u == c.user {
		c.id = cmp.Or(id, c.id)
	} else {
		u.publishID = cmp.Or(u.publishID, rand.Text()) // by which a client knows it for another's doing
		c.function.note(incident.Request, c.user.id, u.id, "to be affiliated to "+c.function.names(groups...)+" alone")
	}
	if at := slices.IndexFunc(devices, func(d *client) bool { return d.id == id }); at >= 0 {
		devices = devices[at : at+1]
	}
	for _, d := range devices {
		d.chosen, d.wanted = true, slices.Clone(groups)
		d.reaffiliate()
	}
	u.notify(mcptt.PresenceEvent)
}
