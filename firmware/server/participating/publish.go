package participating

import (
	"cmp"
	"crypto/rand"
	"fmt"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
)

// publish takes service settings (7.3.4, 7.3.5) or affiliations (9.2.2.2.3), in
// the frame of RFC 3903.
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
	switch {
	case info.RequestURI != "" && info.RequestURI != c.user.id:
		return mcptt.NotAllowedBy("user authorisation")
	case match != "" && match != c.etags[event]:
		return &mcptt.Refusal{Status: 412}
	case event == mcptt.PresenceEvent && !withdrawn && seconds != dialog.Forever:
		return (&mcptt.Refusal{Status: 423}).With("Min-Expires", fmt.Sprint(uint32(dialog.Forever)))
	case body == nil && match == "" && !withdrawn:
		return fmt.Errorf("the request has no %s body", bodyType)
	}
	apply := func() {}
	switch {
	case withdrawn && event == mcptt.SettingsEvent:
		apply = c.logOff
	case withdrawn:
		apply = func() { c.choose(nil, "") }
	case body == nil: // a refresh
	case event == mcptt.SettingsEvent:
		apply, err = c.readSettings(body, info)
	default:
		apply, err = c.readAffiliations(body)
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

func (c *client) readAffiliations(body []byte) (func(), error) {
	presence, err := mcptt.ParsePresence(body)
	if err == nil && presence.User != "" && presence.User != c.user.id {
		err = mcptt.NotAllowedBy("user authorisation")
	}
	return func() {
		var groups []string
		for _, tuple := range presence.Clients {
			c.id = cmp.Or(tuple.ClientID, c.id)
			for _, a := range tuple.Affiliations {
				groups = append(groups, a.Group)
			}
		}
		c.choose(groups, presence.PublishID)
	}, err
}

func (c *client) choose(groups []string, publishID string) {
	c.chosen, c.wanted, c.user.publishID = true, groups, publishID
	c.reaffiliate()
	c.user.notify(mcptt.PresenceEvent)
}
