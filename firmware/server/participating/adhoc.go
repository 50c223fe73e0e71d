package participating

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
)

// maxAdHoc holds where the service configuration has no limit.
const maxAdHoc = 1000

// mayGather is steps 4 to 7 and 12 of 17.4.2.2. They are the controlling function's, but
// need what only we know: who is logged on, and where.
func (c *client) mayGather(r *controlling.Request, content dialog.Content) (*controlling.AdHoc, error) {
	f, rights, list := c.function, c.profile().Rights, content.Part(mcptt.ListType)
	settings := f.documents.Service.AdHoc
	switch asks := r.Asks(); {
	case r.Trunk != nil:
		return nil, mcptt.NotAllowedBy("local policy: an ad hoc call is made by INVITE")
	case !rights[document.AdHocCalls]:
		return nil, mcptt.MayNotInitiateAdHoc.Refusal()
	case asks == mcptt.Emergency && !rights[document.EmergencyAdHocCalls], asks == mcptt.Peril && !rights[document.PerilAdHocCalls]:
		return nil, mcptt.MayNotMakeAdHocCalls.Refusal().WithInfo(mcptt.Info{SessionType: mcptt.AdHoc}.Telling(asks, mcptt.Normal))
	case !settings.Enabled:
		return nil, mcptt.NoAdHocCalls.Refusal()
	}
	users, err := listIn(content)
	if list == nil {
		users, err = f.meeting(r.Info.Criteria)
	}
	users = slices.DeleteFunc(users, func(user string) bool { return user == c.user.id })
	switch {
	case err != nil:
		return nil, err
	case len(users) > min(cmp.Or(settings.MaxParticipants, maxAdHoc), maxAdHoc):
		return nil, mcptt.TooManyForAdHoc.Refusal()
	case len(users) == 0 || list != nil && r.Info.Criteria != "":
		return nil, mcptt.NoAdHocParticipants.Refusal()
	}
	return f.gather(users)
}

// meeting lists the users here who meet the criteria.
func (f *Function) meeting(text string) (users []string, err error) {
	criteria, err := mcptt.ParseCriteria(text)
	if err != nil {
		return nil, &mcptt.Refusal{Status: 403, Warning: mcptt.NoAdHocParticipants, Detail: "(" + err.Error() + ")"}
	}
	for _, id := range slices.Sorted(maps.Keys(f.users)) {
		if p, u := f.documents.Profiles[id], f.users[id]; p != nil && len(u.clients) > 0 && criteria.MetBy(p.Tags, f.places.Of(id).Position) {
			users = append(users, id)
		}
	}
	return users, nil
}

// gather leaves out those who cannot be invited, and says why only if that is everybody.
func (f *Function) gather(users []string) (*controlling.AdHoc, error) {
	call, last := &controlling.AdHoc{}, error(nil)
	for _, user := range users {
		devices, err := f.adHocDevices(user)
		if refusal := (*mcptt.Refusal)(nil); !errors.As(err, &refusal) || refusal.Warning == 0 { // who is away may join later
			call.Users = append(call.Users, user)
		}
		for _, d := range devices {
			call.Devices = append(call.Devices, d)
		}
		last = cmp.Or(err, last)
	}
	if call.Devices == nil {
		return nil, last
	}
	return call, nil
}

func (f *Function) adHocDevices(user string) ([]*client, error) {
	switch p := f.documents.Profiles[user]; {
	case f.documents.PeerOf(user) != nil:
		return f.farUser(user)
	case p == nil:
		return nil, mcptt.NoAdHocParticipants.Refusal()
	case !p.Rights[document.JoinAdHocCalls]:
		return nil, mcptt.MayNotJoinAdHoc.Refusal()
	case len(f.devicesOf(user)) == 0:
		return nil, mcptt.Refuse(480, "nobody who is called is logged on")
	}
	return f.devicesOf(user), nil
}
