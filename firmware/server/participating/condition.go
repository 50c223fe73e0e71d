package participating

import (
	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/emergency"
)

// A leg keeps its client in step with the call's condition. It compares what is
// with what the client was last told, and writes each message only as it is sent.
// So whatever crosses on the wire, the last word is the true one.

// Update implements controlling.Leg.
func (l *leg) Update(condition emergency.Condition) {
	l.post(func() {
		l.learn(condition)
		// A response that tells it may be next on the loop.
		l.post(l.tell)
	})
}

func (l *leg) learn(condition emergency.Condition) {
	if l.stirred = l.stirred || condition.Urgency != mcptt.Normal; condition.Version >= l.condition.Version {
		l.condition = condition
	}
}

func (l *leg) behind() bool {
	return !l.over && l.told.Version != l.condition.Version && max(l.told.Urgency, l.condition.Urgency) != mcptt.Normal
}

// tell is a re-INVITE to the client (10.1.2.3.1.4, 10.1.2.3.2.2).
func (l *leg) tell() {
	if !l.up || l.telling || !l.behind() {
		return
	}
	l.telling = true
	var sent emergency.Condition
	l.bearer.session.Reinvite(func() (dialog.Content, bool) {
		if sent, l.telling = l.condition, l.behind(); !l.telling {
			return dialog.Content{}, false
		}
		return l.withCondition(l.bearer.describe(), l.told.Urgency), true
	}, func(*dialog.Message) {
		l.told, l.telling = sent, false
		l.tell()
	})
}

// withCondition completes an INVITE or re-INVITE, for a client that knew was.
func (l *leg) withCondition(c dialog.Content, was mcptt.Urgency) dialog.Content {
	info := l.condition.Tell(l.client.addressed(l.terms.Info), was)
	if max(was, l.condition.Urgency) != mcptt.Normal {
		c = l.client.function.documents.Service.Priorities.On(c, l.condition.Urgency)
	}
	if c = info.On(c); info.Alert == mcptt.True {
		c = l.condition.Alert(l.condition.By).Position.On(c)
	}
	return c
}

// withOutcome completes a 200. It tells the condition only to a request that has
// listened for it.
func (l *leg) withOutcome(c dialog.Content, terms controlling.Terms, listens bool) dialog.Content {
	for _, w := range terms.Warnings {
		c = w.On(c)
	}
	if terms.Unconfirmed {
		c = c.With("P-Answer-State", "Unconfirmed")
	}
	if l.kind == mcptt.Ambient && l.outgoing {
		c = mcptt.MayRelease(c)
	}
	if l.learn(terms.Condition); !listens {
		return c
	}
	was := l.told.Urgency
	for _, u := range []mcptt.Urgency{mcptt.Peril, mcptt.Emergency} {
		if said := *terms.Answer.Indicator(u); said == mcptt.False || said == mcptt.True && u != l.condition.Urgency {
			was = u
		}
	}
	info := l.condition.Tell(mcptt.Info{}.Telling(l.told.Urgency, mcptt.Normal), was)
	if l.told = l.condition; terms.Answer.Alert != "" {
		info.Alert = terms.Answer.Alert
	}
	if terms.Info.SessionType == mcptt.AdHoc { // its identity is news
		info.SessionType, info.CallingGroup, info.Preconfigured = mcptt.AdHoc, terms.Info.CallingGroup, terms.Info.Preconfigured
	} else if info.CalledParty = terms.Info.CalledParty; info.CalledParty == "" && !indicates(info) {
		return c
	}
	return info.On(c)
}
