package phone

import (
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"keyup/firmware/client"
	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/registrar"
)

// joinTime is how long a station may take to reach its group, or to get back to it.
const joinTime = 10 * time.Second

// A call is a phone's dialog.
type call struct {
	exchange *Exchange
	from     *registrar.Binding
	group    string
	log      *slog.Logger

	session  *dialog.Session
	line     *line
	joining  loop.Timer
	answered bool

	sdp   mcptt.Describer
	local audio // as we last described it
}

func (c *call) start(r *dialog.Request) (err error) {
	x := c.exchange
	var offer audio
	if c.local = firstOffer(); r.Part(dialog.SDP) != nil {
		if offer, err = audioOf(r.Content); err != nil {
			return err
		}
		c.local = offer.answer(nil)
	}
	l, err := newLine(x.endpoint.Addr().Addr(), c.local.speech[0].codec, c.log, func(why *mcptt.Refusal) { c.post(func() { c.end(why) }) })
	if err != nil {
		return mcptt.Refuse(500, "%v", err)
	}
	l.alarm.user = mcptt.Name(c.from.User, x.gateway.Library.Current().Domain)
	l.station, err = x.gateway.Open(c.from.User, document.DeskPhones, []string{c.group}, l.ear.source, func(e client.Event) {
		c.post(func() { c.told(e, offer) })
		l.loop.Post(func() { l.told(e) })
	})
	if err != nil {
		x.closing.Go(l.close)
		return mcptt.Refuse(486, "%v", err)
	}
	c.line, x.calls[c] = l, true
	c.session = r.Session(dialog.Contact{User: dialog.UserOf(c.group)}, dialog.SessionEvents{
		Offer: c.offer, Answer: c.agreed, Request: c.request, Ended: func(*dialog.Message) { c.forget("the phone has ended it") },
	})
	c.awaitGroup()
	return nil
}

// post may be called from any goroutine.
func (c *call) post(f func()) {
	c.exchange.endpoint.Loop().Post(func() {
		if c.exchange.calls[c] {
			f()
		}
	})
}

func (c *call) awaitGroup() {
	if !c.joining.Running() {
		c.joining.Start(c.exchange.endpoint.Loop(), joinTime, func() { c.end(mcptt.Refuse(503, "the group cannot be reached")) })
	}
}

// told keeps the call only while the group is heard, so that silence means a quiet group.
func (c *call) told(e client.Event, offer audio) {
	switch e.Kind {
	case client.Available:
		if c.joining.Stop(); c.answered {
			return
		}
		c.answered = true
		if c.session.Accept(dialog.Content{}.WithPart(dialog.SDP, c.describe())); offer.speech != nil {
			c.connect(offer)
		}
		c.log.Info("a desk phone has joined")
	case client.Offline:
		c.awaitGroup()
	case client.Unavailable, client.Rejected:
		c.end(mcptt.Refuse(480, "%s", e.Why))
	default:
	}
}

func (c *call) describe() []byte {
	c.local.addr = netip.AddrPortFrom(c.exchange.endpoint.Local(c.from.Flow).Addr(), c.line.rtp.Addr().Port())
	return c.sdp.Complete(c.local.addr.Addr(), c.local.marshal())
}

// connect takes payload types by our numbers (RFC 3264 5.1), and else by the phone's.
func (c *call) connect(remote audio) {
	if len(remote.keys) == 0 {
		c.log.Warn("a desk phone can only listen: set it to send keys by RFC 4733 (RFC 2833)")
	}
	send := remote.choose(c.local.speech)
	remote.speech, remote.keys = slices.Concat(c.local.speech, remote.speech), slices.Concat(c.local.keys, remote.keys)
	c.line.loop.Post(func() { c.line.connect(remote, send) })
}

// offer is for a re-INVITE that makes none, which may be the end of a hold (RFC 6337 5.3).
func (c *call) offer() []byte {
	c.local.direction = mcptt.SendRecv
	return c.describe()
}

// agreed takes the answer to our offer. A bad one can only end the call (RFC 3261 13.2.2.4).
func (c *call) agreed(ack *dialog.Message) {
	answer, err := audioOf(ack.Content)
	if err != nil {
		c.end(mcptt.Refuse(488, "the answer in the ACK cannot be used: %v", err))
		return
	}
	c.connect(answer)
}

// request takes a new offer or an INFO. One that is refused changes nothing.
func (c *call) request(r *dialog.Request) {
	offer, err := audioOf(r.Content)
	switch {
	case r.Method == "INFO" && len(r.Parts) == 0: // a keep-alive
		r.Respond(200, dialog.Content{})
	case r.Method == "INFO":
		r.Respond(mcptt.Response(mcptt.Refuse(415, "keys must be sent by RFC 4733 (RFC 2833), not by INFO")))
		c.line.loop.Post(func() { c.line.refuse("it has sent an INFO, and keys count only by RFC 4733") })
	case err != nil:
		r.Respond(mcptt.Response(err))
	default:
		c.local = offer.answer(c.local.speech)
		r.Respond(200, dialog.Content{}.WithPart(dialog.SDP, c.describe()))
		c.connect(offer)
	}
}

// end is the end from our side. A BYE gives the reason too (RFC 3326).
func (c *call) end(why *mcptt.Refusal) {
	if c.answered {
		c.session.EndWith(dialog.Content{}.With("Reason", dialog.Reason(why.Status, why.Text())))
	} else {
		c.session.Reject(mcptt.Response(why))
	}
	c.forget(why.Text())
}

func (c *call) forget(why string) {
	c.joining.Stop()
	delete(c.exchange.calls, c)
	c.exchange.closing.Go(c.line.close)
	c.log.Info("a desk phone's call is over", "why", why)
}
