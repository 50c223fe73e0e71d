package participating

import (
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
)

// maxCallees is for a first-to-answer call.
const maxCallees = 100

// listIn gives the IDs that a request lists, each once.
func listIn(content dialog.Content) ([]string, error) {
	if content.Part(mcptt.ListType) == nil {
		return nil, nil
	}
	ids, err := mcptt.ParseList(content.Part(mcptt.ListType))
	for i, id := range ids {
		ids[i] = mcptt.Canonical(id)
	}
	return slices.Compact(slices.Sorted(slices.Values(ids))), err
}

// mayCallUser is the checks of a private call of any kind, on the caller's side (11.1.1.3.1.1,
// 11.1.6.3.1) and then the callee's (11.1.1.3.2).
func (l *leg) mayCallUser(r *controlling.Request, content dialog.Content, callees []string) (*controlling.Private, error) {
	c, info := l.client, r.Info
	f := c.function
	if callees == nil {
		var err error
		if callees, err = listIn(content); err != nil {
			return nil, err
		}
	}
	call := &controlling.Private{Callees: callees, Mode: mcptt.AnswerModeOf(content), Info: mcptt.Info{SessionType: info.SessionType}}
	as := f.aliases.Shown(c.user.id, "", info.Alias)
	if len(callees) == 1 && f.documents.Alias(callees[0]) != nil { // no user has its ID, whatever the client knows
		info.ToAlias = mcptt.True
	}
	switch {
	case len(callees) == 0 || len(callees) > 1 && (l.kind != mcptt.FirstToAnswer || info.ToAlias == mcptt.True) || len(callees) > maxCallees,
		len(callees) == 1 && callees[0] == c.user.id:
		return nil, mcptt.NoCalledParty.Refusal()
	case r.Trunk != nil && l.kind != mcptt.Private:
		return nil, mcptt.NotAllowedBy("local policy: this kind of call is made by INVITE")
	case l.kind == mcptt.Ambient:
		return call, l.mayListen(call, r)
	}
	if err := c.mayCallSo(call.Mode, l.kind); err != nil {
		return nil, err
	}
	if info.ToAlias == mcptt.True {
		if info.CalledAlias, call.Callees = callees[0], f.holders(callees[0], c.user.id); len(call.Callees) == 0 {
			return nil, mcptt.NoCalledParty.Refusal()
		}
	}
	if holders, _ := f.aliases.Holders(info.CalledAlias); slices.Contains(holders, call.Callees[0]) {
		call.Info.CalledAlias = info.CalledAlias
	}
	if l.kind == mcptt.FirstToAnswer {
		return call, l.mayRingAll(call, as)
	}
	l.other = call.Callees[0]
	switch err := f.mayCallAlias(c.user.id, as, l.other, call.Info.CalledAlias); {
	case err != nil && !l.urgent:
		return nil, err
	case info.ToAlias == mcptt.True:
		return nil, (&mcptt.Refusal{Status: 300}).With("Contact", "<"+f.psi()+">").WithInfo(mcptt.Info{RequestURI: l.other})
	case !l.redeem(info, &call.Info) && !c.mayCall(l.other):
		return nil, mcptt.MayNotCallThisUser.Refusal()
	}
	insists := l.urgent || call.Mode == mcptt.ForcedAnswer
	err := l.ring(call, l.other, insists)
	if !insists {
		err = l.divert(err)
	}
	return call, err
}

func (c *client) mayCallSo(mode mcptt.AnswerMode, kind string) error {
	switch rights := c.profile().Rights; {
	case kind == mcptt.FirstToAnswer && !rights[document.FirstToAnswerCalls]:
		return mcptt.MayNotCallFirstToAnswer.Refusal()
	case !rights[document.PrivateCalls]:
		return mcptt.MayNotMakePrivateCalls.Refusal()
	case kind == mcptt.FirstToAnswer: // which always rings
	case mode == mcptt.AutoAnswer && !rights[document.AutoCommencement]:
		return mcptt.MayNotCallAutomatic.Refusal()
	case mode.Rings() && !rights[document.ManualCommencement]:
		return mcptt.MayNotCallManual.Refusal()
	case mode == mcptt.ForcedAnswer && !rights[document.ForceAnswer]:
		return mcptt.MayNotForceAnswer.Refusal()
	}
	return nil
}

func (c *client) mayCall(user string) bool {
	return c.profile().Rights[document.CallAnyUser] || slices.Contains(c.profile().Callees, user)
}

// ring adds a callee's devices to the call.
func (l *leg) ring(call *controlling.Private, callee string, regardless bool) error {
	f := l.client.function
	if l.kind != mcptt.Private && f.documents.PeerOf(callee) != nil {
		return mcptt.NotAuthorisedWithPeer.Refusal()
	}
	devices, err := f.devicesFor(callee, l.client.user.id, regardless)
	for _, d := range devices {
		call.Devices = append(call.Devices, d)
	}
	return err
}

// mayRingAll leaves out those who cannot be called, and says why only if that is everybody.
func (l *leg) mayRingAll(call *controlling.Private, as string) error {
	c, last := l.client, error(mcptt.MayNotCallAnyOfThese.Refusal())
	call.Mode, call.Callees = mcptt.ForcedRinging, slices.DeleteFunc(call.Callees, func(user string) bool {
		if user == c.user.id || !c.mayCall(user) {
			return true
		}
		if last = c.function.mayCallAlias(c.user.id, as, user, call.Info.CalledAlias); last == nil || l.urgent {
			last = l.ring(call, user, l.urgent)
		}
		return last != nil
	})
	if call.Devices != nil {
		return nil
	}
	return last
}

// mayListen is for ambient listening, which is never urgent.
func (l *leg) mayListen(call *controlling.Private, r *controlling.Request) error {
	switch kind := r.Info.AmbientType; {
	case !l.client.profile().Rights[document.AmbientRight(kind)]:
		return mcptt.MayNotListen.Refusal()
	case l.urgent || r.Info.Alert != "":
		return mcptt.InvalidCombination.Refusal()
	case !r.Offer.Floor.IsValid():
		return mcptt.FloorRequired.Refusal()
	case !l.client.mayCall(call.Callees[0]):
		return mcptt.MayNotCallThisUser.Refusal()
	default:
		call.Mode, call.Info.AmbientType, l.overheard = mcptt.ForcedAnswer, kind, kind == mcptt.LocalInit
		return l.ring(call, call.Callees[0], true)
	}
}

// interrupt ends the listening to a user who has another call (11.1.6.4.3).
func (u *user) interrupt(fresh *leg, reason string) {
	for _, device := range u.clients {
		for l := range device.legs {
			if l.overheard && (fresh.outgoing || l.terms.Session != fresh.terms.Session) {
				l.end(mcptt.Released(reason))
			}
		}
	}
}

func notLoggedOn() error { return mcptt.Refuse(404, "the called user is not logged on") }

// devicesFor is the callee's side, which for a peer's user is left to that peer.
func (f *Function) devicesFor(callee, caller string, regardless bool) ([]*client, error) {
	if f.documents.PeerOf(callee) != nil {
		return f.farUser(callee)
	}
	devices, profile := slices.DeleteFunc(slices.Clone(f.devicesOf(callee)), func(d *client) bool { return !d.hasSettings && !regardless }), f.documents.Profiles[callee]
	switch {
	case len(f.devicesOf(callee)) == 0:
		return nil, notLoggedOn()
	case len(devices) == 0:
		return nil, mcptt.NoCalleeSettings.Refusal()
	case !profile.Rights[document.BeCalled]:
		return nil, mcptt.MayNotBeCalled.Refusal()
	case !profile.Rights[document.BeCalledByAnyUser] && !slices.Contains(profile.Callers, caller):
		return nil, mcptt.MayNotBeCalledByThisUser.Refusal()
	}
	return devices, nil
}
