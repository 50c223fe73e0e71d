package dialog

import (
	"fmt"
	"strings"
	"time"

	"keyup/firmware/loop"
)

// Forever is the Expires that MCPTT uses for publications and subscriptions.
const Forever = 1<<32 - 1

// A Notifier is the serving side of a subscription (RFC 6665).
type Notifier struct {
	noInvites
	dialog  *dialog
	event   string
	state   func() Content
	ended   func()
	expires time.Time
	expiry  loop.Timer
	reason  string // why it has ended, once it has
	waiting bool   // for the answer to a NOTIFY
	stale   bool   // the state has changed since that was sent
}

// Notifier accepts a SUBSCRIBE. state gives the content of each NOTIFY, the
// first of which is sent at once. ended is called when it is over, for any cause.
func (r *Request) Notifier(contact Contact, state func() Content, ended func()) *Notifier {
	n := &Notifier{dialog: r.endpoint.incomingDialog(r, contact), event: r.Header("Event"), state: state, ended: ended}
	n.dialog.open(n)
	n.receive(r)
	return n
}

func (n *Notifier) receive(r *Request) {
	if r.Method != "SUBSCRIBE" {
		r.send(405, Content{})
		return
	}
	seconds, ok := r.Number("Expires")
	if !ok {
		seconds = 3600
	}
	n.dialog.retarget(r.Message)
	r.send(200, Content{}.With("Contact", n.dialog.contact).With("Expires", fmt.Sprint(seconds)))
	if seconds == 0 {
		n.End("timeout")
		return
	}
	n.expires = time.Now().Add(time.Duration(seconds) * time.Second)
	n.expiry.StartAt(n.dialog.endpoint.loop, n.expires, func() { n.End("timeout") })
	n.Changed()
}

// Changed tells the subscriber the state. One NOTIFY is open at a time, so they
// stay in order, and a slow subscriber gets the latest state and no backlog.
func (n *Notifier) Changed() {
	if n.reason == "" {
		n.notify()
	}
}

// End sends the last NOTIFY, with a reason of RFC 6665 4.1.3.
func (n *Notifier) End(reason string) {
	if n.reason == "" {
		n.stop(reason)
		n.notify()
	}
}

func (n *Notifier) notify() {
	if n.stale = n.waiting; n.waiting {
		return
	}
	state := fmt.Sprintf("active;expires=%d", time.Until(n.expires).Round(time.Second)/time.Second)
	if n.reason != "" {
		state = "terminated;reason=" + n.reason
	}
	var c Content
	if n.reason != "rejected" { // who has lost the right to the state gets no last look
		c = n.state()
	}
	n.waiting = true
	c = c.With("Contact", n.dialog.contact).With("Event", n.event).With("Subscription-State", state)
	n.dialog.send("NOTIFY", c, func(m *Message) {
		if n.waiting = false; !m.OK() {
			n.lost()
		} else if n.stale {
			n.notify()
		}
	})
}

func (n *Notifier) lost() {
	if n.stale = false; n.reason == "" {
		n.stop("noresource")
	}
}

func (n *Notifier) stop(reason string) {
	n.reason = reason
	n.expiry.Stop()
	n.dialog.close()
	n.dialog.endpoint.loop.Post(n.ended)
}

// A Subscription is the subscribing side.
type Subscription struct {
	noInvites
	dialog   *dialog
	content  Content
	notified func(*Message)
	ended    func(cause *Message)
	refresh  loop.Timer
	over     bool
}

// Subscribe subscribes to the event that o names, and keeps the subscription
// fresh. ended gets the refusal or the last NOTIFY, if the other side ends it.
func (e *Endpoint) Subscribe(o Outgoing, notified, ended func(*Message)) *Subscription {
	s := &Subscription{dialog: e.outgoingDialog(newDialogID(), o), notified: notified, ended: ended}
	s.content = o.With("Contact", s.dialog.contact)
	s.dialog.open(s)
	s.subscribe()
	return s
}

func (s *Subscription) subscribe() {
	s.dialog.send("SUBSCRIBE", s.content.With("Expires", fmt.Sprint(uint32(Forever))), func(m *Message) {
		if !m.OK() {
			s.finish(m)
			return
		}
		s.meet(m)
		if seconds, ok := m.Number("Expires"); ok && seconds > 0 && !s.over {
			s.refresh.Start(s.dialog.endpoint.loop, time.Duration(seconds)*time.Second/2, s.subscribe)
		}
	})
}

func (s *Subscription) meet(m *Message) {
	if s.dialog.remoteTag == "" {
		s.dialog.meet(m)
	}
	s.dialog.retarget(m)
}

func (s *Subscription) receive(r *Request) {
	if r.Method != "NOTIFY" {
		r.send(405, Content{})
		return
	}
	s.meet(r.Message)
	r.send(200, Content{})
	s.notified(r.Message)
	if strings.EqualFold(ParseValue(r.Header("Subscription-State")).Text, "terminated") {
		s.finish(r.Message)
	}
}

// End unsubscribes. No callback follows.
func (s *Subscription) End() {
	if !s.over && s.dialog.remoteTag != "" {
		s.dialog.send("SUBSCRIBE", Content{Fields: s.content.Fields}.With("Expires", "0"), nil)
	}
	s.ended = func(*Message) {}
	s.finish(nil)
}

func (s *Subscription) lost() { s.finish(localResponse(503)) }

func (s *Subscription) finish(cause *Message) {
	if !s.over {
		s.over = true
		s.refresh.Stop()
		s.dialog.close()
		s.ended(cause)
	}
}
