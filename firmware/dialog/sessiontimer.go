package dialog

import (
	"fmt"
	"strings"
	"time"

	"keyup/firmware/loop"
)

// Session intervals in seconds (RFC 4028 4).
const (
	defaultInterval = 1800
	minInterval     = 90
	maxInterval     = 24 * 3600
)

// sessionTimer ends a session whose peer has vanished (RFC 4028).
type sessionTimer struct {
	interval  uint32
	minimum   uint32 // the peer's Min-SE, once it has refused a shorter interval
	ours      bool   // we are the refresher
	canUpdate bool
	refresh   loop.Timer
	expiry    loop.Timer
}

// acceptableInterval answers 422 if the request asks for too short an interval.
func (r *Request) acceptableInterval() bool {
	if asked, ok := r.Number("Session-Expires"); ok && asked < minInterval && r.supportsTimer() {
		r.send(422, Content{}.With("Min-SE", fmt.Sprint(minInterval)))
		return false
	}
	return true
}

func (m *Message) supportsTimer() bool {
	return m.Lists("Supported", "timer") || m.Lists("Require", "timer")
}

func (m *Message) refresher() string {
	return strings.ToLower(ParseValue(m.Header("Session-Expires")).Params["refresher"])
}

// proposeInterval is for our requests (7.1, 7.4).
func (s *Session) proposeInterval(c Content) Content {
	value := fmt.Sprint(s.timer.interval)
	if s.state == established {
		value += map[bool]string{true: ";refresher=uac", false: ";refresher=uas"}[s.timer.ours]
	}
	if s.timer.minimum > 0 {
		c = c.With("Min-SE", fmt.Sprint(s.timer.minimum))
	}
	return c.With("Session-Expires", value)
}

// raiseInterval reports a 422 that is worth another try (7.3).
func (s *Session) raiseInterval(response *Message) bool {
	minimum, _ := response.Number("Min-SE")
	if response.Status != 422 || minimum <= s.timer.interval || minimum > maxInterval {
		return false
	}
	s.timer.interval, s.timer.minimum = minimum, minimum
	return true
}

// adoptInterval takes the 2xx to our request (7.2). If the peer does not know
// session timers, we refresh on our own.
func (s *Session) adoptInterval(ok *Message) {
	if granted, present := ok.Number("Session-Expires"); present {
		s.timer.interval = granted
	}
	s.timer.ours = ok.refresher() != "uas"
	s.restartTimer(ok)
}

// grantInterval is for our 2xx (9).
func (s *Session) grantInterval(r *Request, c Content) Content {
	asked, present := r.Number("Session-Expires")
	if !present {
		minimum, _ := r.Number("Min-SE")
		asked = max(defaultInterval, minimum)
	}
	s.timer.interval, s.timer.ours = asked, !r.supportsTimer() || r.refresher() == "uas"
	s.restartTimer(r.Message)
	if r.supportsTimer() {
		c = c.With("Require", "timer")
	}
	refresher := map[bool]string{true: "uas", false: "uac"}[s.timer.ours]
	return c.With("Session-Expires", fmt.Sprintf("%d;refresher=%s", s.timer.interval, refresher))
}

// restartTimer is clause 10.
func (s *Session) restartTimer(peer *Message) {
	t := &s.timer
	t.interval = max(minInterval, min(t.interval, maxInterval))
	t.canUpdate = t.canUpdate || peer.Lists("Allow", "UPDATE")
	interval := time.Duration(t.interval) * time.Second
	if t.refresh.Stop(); t.ours {
		t.refresh.Start(s.loop(), interval/2, s.refresh)
	} else {
		interval -= min(timeout, interval/3)
	}
	t.expiry.Start(s.loop(), interval, func() { s.hangUp(localResponse(408)) })
}

func (s *Session) refresh() {
	if !s.timer.canUpdate {
		s.Reinvite(func() (Content, bool) { return Content{}.WithPart(SDP, s.sdp), true }, nil)
		return
	}
	s.dialog.send("UPDATE", s.describe(s.proposeInterval(Content{})), func(m *Message) {
		switch s.checkAlive(m); {
		case s.state != established:
		case m.OK():
			s.adoptInterval(m)
		default:
			s.timer.canUpdate = s.raiseInterval(m)
			s.refresh()
		}
	})
}
