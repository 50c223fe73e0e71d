package controlling

import (
	"slices"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
)

// watch is 10.1.3.4.1. A client has one watch; another replaces it.
func (c *call) watch(client Client, w Watcher) {
	s := c.seats[client]
	switch {
	case c.ended:
		w.End(mcptt.NoSuchCall.Refusal())
	case c.broadcast:
		w.End(mcptt.BroadcastSubscription.Refusal())
	case s == nil || s.state == inviting || !c.group.Allows(client.User(), document.WatchConference):
		w.End(mcptt.MayNotSubscribe.Refusal())
	default:
		if s.watcher != nil {
			s.watcher.End(nil)
		}
		s.watcher = w
		w.Update(c.groupID, c.users())
	}
}

// tellWatchers is 6.3.3.4.
func (c *call) tellWatchers() {
	c.moved = false
	var users []string
	for _, s := range c.connected {
		switch {
		case s.watcher == nil:
		case !c.group.Allows(s.client.User(), document.WatchConference):
			s.watcher.End(nil)
			s.watcher = nil
		default:
			if users == nil {
				users = c.users()
			}
			s.watcher.Update(c.groupID, users)
		}
	}
}

func (c *call) users() []string {
	users := make([]string, len(c.connected))
	for i, s := range c.connected {
		users[i] = s.client.User()
	}
	slices.Sort(users)
	return slices.Compact(users)
}
