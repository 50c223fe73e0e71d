package participating

import (
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
)

// mayCallUser is the checks of a private call, on the caller's side (11.1.1.3.1.1)
// and then the callee's (11.1.1.3.2).
func (c *client) mayCallUser(content dialog.Content, callees []string, urgent bool) (*controlling.Private, error) {
	if list := content.Part(mcptt.ListType); callees == nil && list != nil {
		var err error
		if callees, err = mcptt.ParseList(list); err != nil {
			return nil, err
		}
	}
	if len(callees) != 1 || mcptt.Canonical(callees[0]) == c.user.id {
		return nil, mcptt.NoCalledParty.Refusal()
	}
	call, caller := &controlling.Private{Callee: mcptt.Canonical(callees[0]), Mode: mcptt.AnswerModeOf(content)}, c.profile()
	switch rights := caller.Rights; {
	case !rights[document.PrivateCalls]:
		return nil, mcptt.MayNotMakePrivateCalls.Refusal()
	case call.Mode == mcptt.AutoAnswer && !rights[document.AutoCommencement]:
		return nil, mcptt.MayNotCallAutomatic.Refusal()
	case call.Mode == mcptt.ManualAnswer && !rights[document.ManualCommencement]:
		return nil, mcptt.MayNotCallManual.Refusal()
	case call.Mode == mcptt.ForcedAnswer && !rights[document.ForceAnswer]:
		return nil, mcptt.MayNotForceAnswer.Refusal()
	case !rights[document.CallAnyUser] && !slices.Contains(caller.Callees, call.Callee):
		return nil, mcptt.MayNotCallThisUser.Refusal()
	}
	devices, err := c.function.devicesFor(call.Callee, c.user.id, urgent || call.Mode == mcptt.ForcedAnswer)
	for _, d := range devices {
		call.Devices = append(call.Devices, d)
	}
	return call, err
}

// devicesFor is the callee's side, which for a peer's user is left to that peer.
func (f *Function) devicesFor(callee, caller string, regardless bool) ([]*client, error) {
	if f.documents.PeerOf(callee) != nil {
		return f.farUser(callee)
	}
	devices, profile := slices.DeleteFunc(slices.Clone(f.devicesOf(callee)), func(d *client) bool { return !d.hasSettings && !regardless }), f.documents.Profiles[callee]
	switch {
	case len(f.devicesOf(callee)) == 0:
		return nil, mcptt.Refuse(404, "the called user is not logged on")
	case len(devices) == 0:
		return nil, mcptt.NoCalleeSettings.Refusal()
	case !profile.Rights[document.BeCalled]:
		return nil, mcptt.MayNotBeCalled.Refusal()
	case !profile.Rights[document.BeCalledByAnyUser] && !slices.Contains(profile.Callers, caller):
		return nil, mcptt.MayNotBeCalledByThisUser.Refusal()
	}
	return devices, nil
}
