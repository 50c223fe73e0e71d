package participating

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/incident"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
)

// The server moves no call. In a transfer (11.1.8) and a forwarding (11.1.9) it asks a
// client to make a new one, and remembers that this may be to a user who is not on its list.

// redirectTime is how long the client has for that.
const redirectTime = 30 * time.Second

// A redirection is the call that a user has been asked to make.
type redirection struct {
	to, by      string
	until       time.Time
	transfer    bool
	forwardedBy []string
}

// A diversion is what a caller's leg knows of being sent on.
type diversion struct {
	replaces    string   // the user who has transferred it
	forwardedBy []string // in order
	forwardable bool     // if it is not answered
	tnp1        loop.Timer
}

// redeem reports a call that its user has been asked to make, and says so to the callee.
func (l *leg) redeem(asked mcptt.Info, told *mcptt.Info) bool {
	r := &l.client.user.redirection
	switch {
	case r.to != l.other || time.Now().After(r.until):
		return false
	case r.transfer && asked.Transferred == mcptt.True:
		l.replaces, told.Transferred, told.Replaces = r.by, mcptt.True, asked.Replaces
	case !r.transfer && asked.Forwarded == mcptt.True:
		l.forwardedBy, told.Forwarded, told.ForwardedBy, told.ForwardOrigin = r.forwardedBy, mcptt.True, r.by, r.forwardedBy[0]
	default:
		return false
	}
	*r = redirection{}
	return true
}

// forwarding is that of the callee's profile, to a user who is there.
func (l *leg) forwarding() (to string, after time.Duration) {
	f := l.client.function
	if p := f.documents.Profiles[l.other]; p != nil && p.Forwarding.To != "" {
		to, after = f.resolve(p.Forwarding.To, l.client.user.id), p.Forwarding.After
	}
	if to == l.client.user.id || to == l.other {
		return "", 0
	}
	return to, after
}

// divert turns the outcome of the checks into a forwarding, if that is due at once.
func (l *leg) divert(outcome error) error {
	var refusal *mcptt.Refusal
	away := errors.As(outcome, &refusal) && (refusal.Status == 404 || refusal.Warning == mcptt.NoCalleeSettings)
	switch to, after := l.forwarding(); {
	case to == "" || outcome != nil && !away:
		return outcome
	case after == 0:
		return l.forwardTo(to, mcptt.Immediate)
	case away:
		return l.forwardTo(to, mcptt.NoAnswer)
	default:
		l.forwardable = true
		return nil
	}
}

// awaitAnswer starts TNP1.
func (l *leg) awaitAnswer() {
	if _, after := l.forwarding(); l.forwardable {
		l.tnp1.Start(l.client.function.loop, after, func() {
			if to, _ := l.forwarding(); to != "" && len(l.forwardedBy) < l.client.function.documents.Service.MaxForwardings { // else it rings on
				l.end(l.forwardTo(to, mcptt.NoAnswer))
			}
		})
	}
}

// forwardTo returns the answer to the caller's INVITE, which the request follows.
func (l *leg) forwardTo(to, reason string) *mcptt.Refusal {
	c, f := l.client, l.client.function
	if len(l.forwardedBy) >= f.documents.Service.MaxForwardings {
		return mcptt.TooManyForwardings.Refusal()
	}
	chain := append(slices.Clip(l.forwardedBy), l.other)
	c.user.redirection = redirection{to: to, by: l.other, until: time.Now().Add(redirectTime), forwardedBy: chain}
	c.user.owed[errand{mcptt.Forward, l.other}] = true
	f.note(incident.Request, l.other, c.user.id, "to call "+f.names(to)+" instead")
	info := mcptt.Info{RequestType: mcptt.Forward.Request(), CallingUser: l.other, ForwardReason: reason, ForwardTarget: to, ForwardOrigin: chain[0], ForwardedBy: l.other}
	f.loop.Post(func() { c.send(notice{Notice: controlling.Notice{Info: info}}, nil) })
	return mcptt.CallForwarded.Refusal()
}

// legTo finds a user's private call with another.
func (f *Function) legTo(user, other string) *leg {
	for _, device := range f.devicesOf(user) {
		for l := range device.legs {
			if l.other == other && l.kind != mcptt.Ambient {
				return l
			}
		}
	}
	return nil
}

// target is the user that a call is to be sent on to, if that could succeed.
func (f *Function) target(id, caller, by string) (string, error) {
	to := f.resolve(id, caller)
	if to == "" || to == caller || to == by {
		return "", mcptt.NoCalledParty.Refusal()
	}
	_, err := f.devicesFor(to, caller, false)
	return to, err
}

// forwardByHand is the request of a callee whose client is ringing.
func (c *client) forwardByHand(caller string, info mcptt.Info) error {
	f, l := c.function, c.function.legTo(caller, c.user.id)
	switch rights := c.profile().Rights; {
	case !rights[document.Forward] || !rights[document.ForwardByHand]:
		return mcptt.MayNotForward.Refusal()
	case l == nil || !l.outgoing || l.up || l.urgent:
		return mcptt.NotAllowedBy("local policy: no call from that user can be forwarded")
	}
	to, err := f.target(cmp.Or(info.ForwardTarget, info.CalledParty), caller, c.user.id)
	if err != nil {
		return err
	}
	refusal := l.forwardTo(to, mcptt.ManualInput)
	if refusal.Warning != mcptt.CallForwarded {
		return refusal
	}
	l.end(refusal)
	return nil
}

// mayTransfer completes the request, and returns the device that is in the call.
func (c *client) mayTransfer(other string, info *mcptt.Info) (_ []*client, err error) {
	f, l, p := c.function, c.function.legTo(other, c.user.id), c.profile()
	switch {
	case !p.Rights[document.Transfer] || !p.Rights[document.TransferToAnyUser] && !slices.Contains(p.Callees, info.CalledParty):
		return nil, mcptt.MayNotTransfer.Refusal()
	case l == nil || !l.up || l.condition.Urgency != mcptt.Normal:
		return nil, mcptt.NotAllowedBy("local policy: no call with that user can be transferred")
	}
	if info.CalledParty, err = f.target(info.CalledParty, other, c.user.id); err != nil {
		return nil, err
	}
	l.client.user.redirection = redirection{to: info.CalledParty, by: c.user.id, until: time.Now().Add(redirectTime), transfer: true}
	return []*client{l.client}, nil
}
