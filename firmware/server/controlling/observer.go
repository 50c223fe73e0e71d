package controlling

import (
	"maps"
	"slices"

	"keyup/firmware/server/emergency"
	"keyup/media/floor"
	"keyup/media/protect"
	"keyup/media/relay"
)

// An Observer is told what happens, in order, by the goroutine that it happens on.
// It must not block, nor call the function.
type Observer interface {
	CallStarted(call Parties)
	CallEnded(call Parties, why string)
	// BurstStarted returns what takes a copy of the speech, and what ends the burst. It is
	// urgent if its talker is in peril or emergency.
	BurstStarted(call Parties, talker, alias string, urgent bool) (tap *relay.Tap, end func())
	// ConditionChanged has no user for what a timer, an edit or the start has done.
	// A condition that is no group's has a private call's session for its group.
	ConditionChanged(group string, old, now emergency.Condition, by string)
}

// Parties say which call is meant. A private call has a callee, and no group.
type Parties struct {
	Session, Group, Caller, Callee string
	Called                         []string // by a first-to-answer call, which has no callee until one does
	Listener                       string   // in ambient listening
	// Far marks one client's part in another node's call, which that node logs.
	Far       bool
	Protected bool
}

// A Floor is how a group's call stands. Once made it never changes.
type Floor struct {
	Talkers []Talker // the earliest first
	Queue   []string
}

// A Talker is a user, and any functional alias that the user talks as.
type Talker struct{ User, Alias string }

func (c *call) parties() Parties {
	if c.private != nil {
		return Parties{Session: c.session, Caller: c.caller, Callee: c.callee, Called: c.private.Callees, Listener: c.listener(), Protected: c.protected}
	}
	return Parties{Session: c.session, Group: c.groupID, Caller: c.caller, Protected: c.protected}
}

// A burst is one talker's, as the observer has been told of it.
type burst struct {
	talker *floor.Participant
	tap    *relay.Tap
	end    func()
}

// passBursts ends those whose talkers have lost the floor, and then starts the new ones.
func (c *call) passBursts(talkers []*floor.Participant) {
	old := c.bursts
	for _, b := range old {
		if b.end != nil && !slices.Contains(talkers, b.talker) {
			b.end()
		}
	}
	c.bursts = nil
	for _, p := range talkers {
		b := burst{talker: p}
		if at := slices.IndexFunc(old, func(b burst) bool { return b.talker == p }); at >= 0 {
			b = old[at]
		} else if c.log.Debug("floor granted", "to", p.UserID); !c.patch {
			b.tap, b.end = c.function.config.Observer.BurstStarted(c.parties(), p.UserID, p.Alias, p.Rank > 0)
		}
		c.bursts = append(c.bursts, b)
	}
}

// show lets Floors read the call without waiting for it.
func (c *call) show() {
	var now Floor
	for _, p := range c.floor.Talkers() {
		now.Talkers = append(now.Talkers, Talker{p.UserID, p.Alias})
	}
	for _, p := range c.floor.Queue() {
		now.Queue = append(now.Queue, p.UserID)
	}
	if was := c.shown.Load(); was == nil || !slices.Equal(was.Talkers, now.Talkers) || !slices.Equal(was.Queue, now.Queue) {
		c.shown.Store(new(now))
	}
}

// Floors returns those of the groups that are in a call.
func (f *Function) Floors() map[string]*Floor {
	f.mu.Lock()
	defer f.mu.Unlock()
	floors := make(map[string]*Floor, len(f.calls))
	for group, c := range f.calls {
		if shown := c.shown.Load(); shown != nil && c.private == nil {
			floors[group] = shown
		}
	}
	return floors
}

// Present lists the users who are affiliated to each group. The lists must not be
// changed. Only those that are out of date are made anew, so the lock is held briefly.
func (f *Function) Present() map[string][]string {
	f.mu.Lock()
	defer f.mu.Unlock()
	for group, clients := range f.affiliated {
		if f.present[group] == nil {
			var users []string
			for client := range clients {
				users = append(users, client.User())
			}
			slices.Sort(users)
			f.present[group] = slices.Compact(users)
		}
	}
	return maps.Clone(f.present)
}

// CutOff takes the floor of a group from a talker, and reports whether the talker
// had it: by the time a dispatcher's finger lands, another may.
func (f *Function) CutOff(group, talker string) (done bool) {
	f.mu.Lock()
	calls := []*call{f.calls[group]}
	if g := f.documents.Groups[group]; g != nil {
		calls = append(calls, f.calls[g.Into]) // another group's talker is the temporary group's to cut off
	}
	f.mu.Unlock()
	for _, c := range calls {
		if c != nil && c.private == nil && !done {
			c.loop.Do(c.settled(func() { done = c.cutOff(talker) }))
		}
	}
	return done
}

// A dispatcher acts on a group from outside its call, and has no use for news.
type dispatcher string

func (d dispatcher) User() string               { return string(d) }
func (d dispatcher) Invite(Seat, Terms) Leg     { return nil } // it is never affiliated
func (d dispatcher) Tell(Notice)                {}
func (d dispatcher) FloorKey() *protect.Control { return nil }

// Cancel ends a user's alert in a group, and the group's urgency unless somebody else
// has declared it too. It goes by the rights of the one who asks, who need be no member.
func (f *Function) Cancel(id, whose, by string) (allowed bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	profile := f.documents.Profiles[by]
	if profile == nil {
		return false
	}
	next, allowed := f.condition(id).Without(emergency.Actor{Profile: profile}, whose)
	f.commit(id, next, dispatcher(by))
	return allowed
}
