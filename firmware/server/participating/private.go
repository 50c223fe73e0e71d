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
	callee, profile := c.function.users[call.Callee], c.function.documents.Profiles[call.Callee]
	if callee == nil || len(callee.clients) == 0 {
		return nil, mcptt.Refuse(404, "the called user is not logged on")
	}
	for _, device := range callee.clients {
		if device.hasSettings || urgent || call.Mode == mcptt.ForcedAnswer {
			call.Devices = append(call.Devices, device)
		}
	}
	switch {
	case call.Devices == nil:
		return nil, mcptt.NoCalleeSettings.Refusal()
	case !profile.Rights[document.BeCalled]:
		return nil, mcptt.MayNotBeCalled.Refusal()
	case !profile.Rights[document.BeCalledByAnyUser] && !slices.Contains(profile.Callers, c.user.id):
		return nil, mcptt.MayNotBeCalledByThisUser.Refusal()
	}
	return call, nil
}
