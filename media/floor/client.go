package floor

import "time"

// The participant's timers and counters (11.1.1). Six tries, where the standard
// suggests three, still end within its six seconds and ride out a bad link.
const (
	repeatTime       = 500 * time.Millisecond // T100, T101 and T104
	c100, c101, c104 = 6, 6, 6
	t103             = 4 * time.Second
	t132             = 2 * time.Second

	// queueCheck is how often a queued participant makes sure that it still is.
	queueCheck = 2 * time.Second
	// reorderWindow is how far a sequence number may lag and still be taken for
	// an overtaken message, rather than for a server that has started afresh.
	reorderWindow = 1000
)

// ClientState is a state of 6.2.4.
type ClientState int

// The participant's states.
const (
	HasNoPermission ClientState = iota
	PendingRequest
	Queued
	HasPermission
	PendingRelease
)

// NoticeKind is something that the user should learn.
type NoticeKind int

// The notices.
const (
	NoticeGranted NoticeKind = iota
	NoticeQueued
	NoticeDenied   // the request has ended without a grant
	NoticeRevoked  // the grant has ended without a release
	NoticeTaken    // someone else has started to talk
	NoticeIdle     // and has finished
	NoticeFinished // one of several has
)

// A Notice is for the user.
type Notice struct {
	Kind       NoticeKind
	Talker     Talker // NoticeTaken and NoticeFinished
	Position   int    // NoticeQueued
	Why        string // NoticeDenied and NoticeRevoked
	Unanswered bool   // NoticeDenied: by silence, so the call may be gone
}

// A Client is the floor participant of 6.2.4.
//
// After any call, collect Output and call Tick at Deadline.
type Client struct {
	SSRC      uint32 // of its floor messages
	AudioSSRC uint32 // of its speech; a grant may change it
	Queueing  bool
	Deaf      bool // it is sent no speech, so T103 has nothing to go by

	state     ClientState
	position  uint8
	talkers   []Talker // the others, the latest last
	shared    bool
	multi     bool
	overrides bool // its grant is the second of a dual floor
	sequence  uint16
	sequenced bool
	sends     []Message
	notices   []Notice

	t100, t101, t103, t104, t132, check timer
}

// State is the machine's state. Speech may be sent only in HasPermission.
func (c *Client) State() ClientState { return c.state }

// Output returns the messages to send and the notices to give, and forgets them.
func (c *Client) Output() ([]Message, []Notice) {
	sends, notices := c.sends, c.notices
	c.sends, c.notices = nil, nil
	return sends, notices
}

// Deadline is when Tick is next needed, or zero.
func (c *Client) Deadline() time.Time {
	return earliest(time.Time{}, &c.t100, &c.t101, &c.t103, &c.t104, &c.t132, &c.check)
}

// Press asks for the floor, at the highest priority that was negotiated.
func (c *Client) Press(now time.Time) {
	if c.state == HasNoPermission || c.state == PendingRelease {
		c.enter(PendingRequest)
		c.repeat(now, Request, &c.t101)
	}
}

// Requested says that the server took up the INVITE's implicit request, and
// whether its answer already granted it.
func (c *Client) Requested(now time.Time, granted bool) {
	c.enter(PendingRequest)
	c.t101.start(now, repeatTime)
	if granted {
		c.granted(now, false)
	}
}

// Release gives up the floor, or the wait for it.
func (c *Client) Release(now time.Time) {
	if c.state != HasNoPermission && c.state != PendingRelease {
		c.release(now)
	}
}

// Spoke says that speech was sent.
func (c *Client) Spoke() { c.t132.stop() }

// Receive takes a message from the server.
func (c *Client) Receive(now time.Time, m *Message) {
	if m.WantsAck {
		c.send(m.ack(SourceParticipant))
	}
	waiting, shared := c.state == PendingRequest || c.state == Queued, m.Indicator&(DualFloor|MultiTalker) != 0
	c.shared, c.multi = c.shared || shared, m.Indicator&MultiTalker != 0
	switch m.Type {
	case Granted:
		if waiting {
			if m.Has(FieldAudioSSRC) {
				c.AudioSSRC = m.AudioSSRC
			}
			c.granted(now, m.Indicator&DualFloor != 0)
		} else if c.state == HasNoPermission {
			c.release(now) // nobody wants it any more: do not leave the others to T1
		}
	case Deny:
		if waiting {
			c.denied(m.Why())
		}
	case QueuePositionInfo:
		if waiting {
			c.queued(now, m.QueuePosition)
		} else if c.state == HasNoPermission && m.QueuePosition != NotQueued {
			c.release(now)
		}
	case Revoke:
		if c.state == HasPermission {
			c.notify(Notice{Kind: NoticeRevoked, Why: m.Why()})
		}
		if c.state == HasPermission || c.state == HasNoPermission {
			c.release(now)
		}
	case ReleaseMultiTalker:
		c.follow(now, m)
	case Taken, Idle:
		// A talker goes by Floor Revoke alone: these may be older than its grant.
		if !c.overtaken(m) && (c.state != HasPermission || shared) {
			c.status(now, m)
		}
	default: // no rule in any state
	}
}

func (c *Client) status(now time.Time, m *Message) {
	switch c.follow(now, m); {
	case c.state == PendingRelease:
		c.enter(HasNoPermission)
	case c.state == PendingRequest && m.Type == Taken && !c.Queueing && !c.shared:
		c.denied((&Message{Type: Deny, Cause: DenyTaken}).Why())
	case c.state == Queued && m.Type == Idle && m.Indicator&DualFloor == 0:
		c.askAgain(now)
	}
}

// Tick runs the timers that have expired.
func (c *Client) Tick(now time.Time) {
	const silent = "the server does not answer"
	if c.t103.expired(now) {
		c.taken(now)
	}
	switch {
	case c.t100.expired(now):
		if c.t100.count < c100 {
			c.repeat(now, Release, &c.t100)
		} else {
			c.enter(HasNoPermission)
		}
	case c.t101.expired(now):
		if c.t101.count < c101 {
			c.repeat(now, Request, &c.t101)
		} else {
			c.enter(HasNoPermission)
			c.notify(Notice{Kind: NoticeDenied, Why: silent, Unanswered: true})
		}
	case c.check.expired(now) || c.t104.expired(now):
		if c.t104.count < c104 {
			c.repeat(now, QueuePositionRequest, &c.t104)
		} else {
			c.notify(Notice{Kind: NoticeDenied, Why: silent})
			c.release(now)
		}
	case c.t132.expired(now):
		c.notify(Notice{Kind: NoticeRevoked, Why: "the floor was not used"})
		c.release(now)
	}
}

// enter stops the timers that belong to the state left.
func (c *Client) enter(state ClientState) {
	c.state = state
	for _, t := range []*timer{&c.t100, &c.t101, &c.t104, &c.t132, &c.check} {
		t.stop()
	}
}

func (c *Client) granted(now time.Time, overrides bool) {
	wasQueued := c.state == Queued
	c.enter(HasPermission)
	if wasQueued {
		c.t132.start(now, t132)
	}
	if c.overrides = overrides; !overrides && !c.multi {
		c.taken(now)
	}
	c.notify(Notice{Kind: NoticeGranted})
}

func (c *Client) denied(why string) {
	c.enter(HasNoPermission)
	c.notify(Notice{Kind: NoticeDenied, Why: why})
}

func (c *Client) queued(now time.Time, position uint8) {
	if position == NotQueued {
		if c.state == Queued {
			c.askAgain(now)
		}
		return
	}
	if c.state != Queued || position != c.position {
		c.notify(Notice{Kind: NoticeQueued, Position: int(position)})
	}
	c.enter(Queued)
	c.position = position
	c.check.start(now, queueCheck)
}

// askAgain is for a request that has left the queue while the key is still down:
// its grant was lost.
func (c *Client) askAgain(now time.Time) {
	c.enter(HasNoPermission)
	c.Press(now)
}

func (c *Client) release(now time.Time) {
	c.enter(PendingRelease)
	c.repeat(now, Release, &c.t100)
}

// repeat sends a message that its timer will send again.
func (c *Client) repeat(now time.Time, message Type, t *timer) {
	c.send(Message{Type: message})
	t.start(now, repeatTime)
}

func (c *Client) send(m Message) {
	if m.SSRC = c.SSRC; m.Type == Release && c.overrides {
		m.Fields, m.Indicator = FieldIndicator, DualFloor
	}
	c.sends = append(c.sends, m)
}

func (c *Client) notify(n Notice) { c.notices = append(c.notices, n) }
