package floor

import (
	"slices"
	"time"
)

// This is what a participant knows of the others who hold the floor.

// A Talker is named by a Floor Taken. The zero Talker is one whose speech came first.
type Talker struct {
	UserID, Alias string
	SSRC          uint32
}

// Shared reports that the call has shown itself to have more than one talker at a time.
func (c *Client) Shared() bool { return c.shared }

// Heard says that speech has arrived.
func (c *Client) Heard(now time.Time) {
	switch {
	case c.talkers != nil && !c.Deaf:
		c.t103.start(now, t103)
	case c.talkers == nil && c.state != HasPermission:
		c.taken(now, Talker{})
	}
}

func (c *Client) overtaken(m *Message) bool {
	if !m.Has(FieldSequence) {
		return false
	}
	if lag := c.sequence - m.Sequence; c.sequenced && lag > 0 && lag < reorderWindow {
		return true
	}
	c.sequence, c.sequenced = m.Sequence, true
	return false
}

// follow takes a Floor Taken, a Floor Idle or a Floor Release Multi Talker.
func (c *Client) follow(now time.Time, m *Message) {
	named, known := Talker{m.GrantedParty, m.Alias, m.AudioSSRC}, slices.Clone(c.talkers)
	without := func(ssrc uint32) []Talker {
		return slices.DeleteFunc(known, func(t Talker) bool { return t.SSRC == ssrc })
	}
	switch overriding := m.Indicator&DualFloor != 0; {
	case m.Type == ReleaseMultiTalker:
		c.taken(now, without(m.AudioSSRC)...)
	case m.Type == Idle && overriding:
		c.taken(now, known[:max(0, len(known)-1)]...)
	case m.Type == Idle:
		c.taken(now)
	case overriding:
		c.taken(now, append(without(named.SSRC), named)...)
	case m.Has(FieldGrantedUsers):
		known = m.talkers()
		c.taken(now, without(c.AudioSSRC)...)
	default:
		c.taken(now, named)
	}
}

func (m *Message) talkers() []Talker {
	all := make([]Talker, len(m.GrantedUsers))
	for i, user := range m.GrantedUsers {
		if all[i].UserID = user; i < len(m.SSRCs) {
			all[i].SSRC = m.SSRCs[i]
		}
		if i < len(m.Aliases) {
			all[i].Alias = m.Aliases[i]
		} else if user == m.GrantedParty {
			all[i].Alias = m.Alias
		}
	}
	return all
}

// taken tells the user of the latest of those who now talk.
func (c *Client) taken(now time.Time, talkers ...Talker) {
	was := c.talkers
	if len(talkers) == 0 {
		if c.talkers = nil; was != nil {
			c.notify(Notice{Kind: NoticeIdle})
		}
		c.t103.stop()
		return
	}
	for _, t := range was {
		if c.shared && !slices.Contains(talkers, t) {
			c.notify(Notice{Kind: NoticeFinished, Talker: t})
		}
	}
	// The floor may have passed between a user's devices, which else only the speech shows.
	if latest := talkers[len(talkers)-1]; was == nil || latest.UserID != was[len(was)-1].UserID || c.Deaf {
		c.notify(Notice{Kind: NoticeTaken, Talker: latest})
	}
	if c.talkers = talkers; !c.Deaf {
		c.t103.start(now, t103)
	}
}
