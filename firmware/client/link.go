package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"syscall"
	"time"

	"github.com/icholy/digest"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
)

const (
	registerTime = 120 // seconds: how long a server keeps a client that has vanished

	// A silent server is noticed within pingTime + patience.
	pingTime   = 2 * time.Second
	repingTime = 500 * time.Millisecond
	patience   = 3 * time.Second

	firstRetry   = 200 * time.Millisecond
	longestRetry = 4 * time.Second
)

// LinkEvents are called on the endpoint's loop.
type LinkEvents struct {
	Up func()
	// Down is called each time the link is lost or an attempt fails.
	Down func(why string, rejected bool)
	// Request is a request from the server outside any dialog.
	Request func(r *dialog.Request)
}

// A Link keeps a user registered (7.2.1). It notices a lost server within
// seconds, and tries again for ever. Except for Close, it belongs to the loop.
type Link struct {
	endpoint *dialog.Endpoint
	loop     *loop.Loop
	login    Login
	clientID string
	events   LinkEvents
	dialling sync.WaitGroup
	life     context.Context //nolint:containedctx // it spans the link, to end a dial at Close
	stop     context.CancelFunc

	flow      dialog.Flow // zero while there is none
	attempt   int         // so that answers to an earlier one are ignored
	series    *dialog.Series
	challenge *digest.Challenge
	uses      int // of the challenge's nonce
	domain    string
	up        bool
	secure    bool // the server has asked for TLS
	protected bool // it says that all its calls are
	behindNAT bool
	retry     time.Duration

	next, ping, deadline loop.Timer
}

// NewLink takes over the endpoint.
func NewLink(e *dialog.Endpoint, login Login, clientID string, events LinkEvents) *Link {
	l := &Link{endpoint: e, loop: e.Loop(), login: login, clientID: clientID, events: events, series: e.NewSeries()}
	l.life, l.stop = context.WithCancel(context.Background())
	e.Serve(l)
	return l
}

// Domain is the server's, as its challenge named it.
func (l *Link) Domain() string { return l.domain }

// Protected reports a server that takes nothing in the clear.
func (l *Link) Protected() bool { return l.protected }

// User is the MCPTT ID.
func (l *Link) User() string { return mcptt.ID(l.login.User, l.domain) }

// Outgoing addresses a request to the participating function.
func (l *Link) Outgoing(c dialog.Content) dialog.Outgoing {
	psi := mcptt.PSI(l.domain)
	return dialog.Outgoing{Flow: l.flow, URI: psi, From: l.User(), To: psi, Contact: l.Contact(), Content: c}
}

// Contact is the client's.
func (l *Link) Contact() dialog.Contact {
	return dialog.Contact{User: dialog.UserOf(l.User()), Params: mcptt.ClientTags}
}

// Current wraps a callback so that it is dropped if the link has since gone down.
func (l *Link) Current(f func(*dialog.Message)) func(*dialog.Message) {
	attempt := l.attempt
	return func(m *dialog.Message) {
		if l.attempt == attempt {
			f(m)
		}
	}
}

// Connect starts to log on. Call it once, from any goroutine.
func (l *Link) Connect() { l.loop.Post(l.connect) }

func (l *Link) connect() {
	var secure *tls.Config
	if l.secure || l.login.TLS != nil || l.login.Token != "" {
		secure = l.login.secure()
	} else if l.login.UDP {
		l.connected(dialog.UDP(l.login.Node))
		return
	}
	l.dialling.Go(func() {
		ctx, cancel := context.WithTimeout(l.life, patience)
		defer cancel()
		flow, err := l.endpoint.Dial(ctx, l.login.Node, secure)
		l.loop.Post(func() {
			switch {
			case l.life.Err() != nil:
			case err == nil:
				l.connected(flow)
			case errors.As(err, new(*tls.CertificateVerificationError)):
				l.fail(fmt.Sprintf("%v is not the node that is trusted: %v", l.login.Node, err), true)
			case errors.Is(err, syscall.ECONNREFUSED) && secure == nil:
				l.connected(dialog.UDP(l.login.Node))
			default:
				l.Fail(fmt.Sprintf("%v cannot be reached", l.login.Node))
			}
		})
	})
}

func (l *Link) connected(flow dialog.Flow) {
	if l.flow, l.challenge = flow, nil; l.domain == "" {
		l.domain = cmp.Or(document.DomainOf(l.login.User), "unknown.invalid") // a SIP core may serve several
	}
	l.expectAnswer()
	l.register(true)
}

func (l *Link) expectAnswer() {
	if !l.deadline.Running() {
		l.deadline.Start(l.loop, patience, func() { l.Fail(fmt.Sprintf("%v does not answer", l.login.Node)) })
	}
}

func (l *Link) registration(seconds int) dialog.Outgoing {
	o := l.Outgoing(dialog.Content{}.With("Expires", fmt.Sprint(seconds)))
	o.URI, o.To, o.Content = "sip:"+l.domain, l.User(), mcptt.Info{AccessToken: l.login.Token, ClientID: l.clientID}.On(o.Content)
	if l.challenge == nil {
		return o
	}
	l.uses++
	name := mcptt.Name(l.User(), l.domain)
	options := digest.Options{Method: "REGISTER", URI: o.URI, Count: l.uses, Username: name, A1: l.login.Hash(name, l.domain)}
	if credentials, err := digest.Digest(l.challenge, options); err == nil {
		o.Content = o.With("Authorization", credentials.String())
	}
	return o
}

func (l *Link) register(mayBeChallenged bool) {
	l.series.Send("REGISTER", l.registration(registerTime), l.Current(func(m *dialog.Message) {
		challenge, err := digest.ParseChallenge(m.Header("WWW-Authenticate"))
		switch {
		case m.OK():
			l.registered(m)
		case m.Status == 494 && !l.flow.Secure():
			l.secure = true
			l.endpoint.Drop(l.reset())
			l.connect()
		case m.Status == 401 && err == nil && l.login.Token == "" && (mayBeChallenged || challenge.Stale):
			l.challenge, l.uses, l.domain = challenge, 0, challenge.Realm
			l.expectAnswer() // which also ends a run of challenges
			l.register(false)
		case m.Status == 401 || m.Status == 403 && mcptt.WarningOf(m) != mcptt.CannotDecrypt: // as one that has restarted cannot
			l.fail(fmt.Sprintf("the node refuses user %s with this %s: %v", l.login.User, map[bool]string{true: "secret", false: "token"}[l.login.Token == ""], mcptt.RefusalOf(m)), true)
		default:
			l.Fail(fmt.Sprintf("log-on failed: %v", mcptt.RefusalOf(m)))
		}
	}))
}

func (l *Link) registered(ok *dialog.Message) {
	seconds, given := dialog.ParseValue(ok.Header("Contact")).Number("expires")
	if !given {
		seconds = registerTime
	}
	l.next.Start(l.loop, time.Duration(max(2, min(seconds, registerTime)))*time.Second/2, func() { l.register(true) })
	l.alive()
	l.behindNAT = ok.Received().IsValid() && ok.Received().WithZone("") != l.endpoint.Local(l.flow).Addr()
	if l.protected = ok.Header("Security-Server") != ""; !l.up {
		l.up = true
		l.events.Up()
	}
}

func (l *Link) alive() {
	l.deadline.Stop()
	l.ping.Start(l.loop, pingTime, l.sendPing)
}

// sendPing asks for the service, so a server that has restarted refuses it.
func (l *Link) sendPing() {
	l.expectAnswer()
	l.ping.Start(l.loop, repingTime, l.sendPing)
	l.endpoint.Send("OPTIONS", l.Outgoing(mcptt.FromClient()), l.Current(func(m *dialog.Message) {
		switch {
		case mcptt.WarningOf(m) == mcptt.UnknownUser:
			l.Fail("the node has forgotten this client")
		case m.Status != 408:
			l.retry = 0
			l.alive()
		}
	}))
}

// Fail gives the link up, and starts again after a while.
func (l *Link) Fail(why string) { l.fail(why, false) }

func (l *Link) fail(why string, rejected bool) {
	flow := l.reset()
	l.events.Down(why, rejected)
	if flow != (dialog.Flow{}) {
		l.endpoint.Drop(flow)
	}
	// The jitter spreads out a crowd that lost the server at the same moment.
	l.retry = min(max(2*l.retry, firstRetry), longestRetry)
	l.next.Start(l.loop, l.retry/2+rand.N(l.retry/2), l.connect)
}

func (l *Link) reset() (was dialog.Flow) {
	was, l.flow, l.up = l.flow, dialog.Flow{}, false
	l.attempt++
	l.next.Stop()
	l.ping.Stop()
	l.deadline.Stop()
	return was
}

// Request implements dialog.Handler. Only the server may ask anything of us.
func (l *Link) Request(r *dialog.Request) {
	switch {
	case r.Flow != l.flow:
		r.Respond(403, dialog.Content{})
	case r.Method == "OPTIONS":
		r.Respond(200, dialog.Content{})
	default:
		l.events.Request(r)
	}
}

// FlowClosed implements dialog.Handler.
func (l *Link) FlowClosed(f dialog.Flow) {
	if f == l.flow {
		l.Fail(fmt.Sprintf("the connection to %v was lost", l.login.Node))
	}
}

// Pause stops the link's events, ahead of Close.
func (l *Link) Pause() {
	l.attempt++
	l.events = LinkEvents{Up: func() {}, Down: func(string, bool) {}, Request: func(r *dialog.Request) { r.Respond(480, dialog.Content{}) }}
}

// Close logs off and closes the endpoint. It must not be called on the loop.
func (l *Link) Close() {
	l.loop.Do(func() {
		if l.stop(); l.up {
			l.series.Send("REGISTER", l.registration(0), nil)
			l.reset()
		} else if flow := l.reset(); flow != (dialog.Flow{}) {
			l.endpoint.Drop(flow)
		}
	})
	l.dialling.Wait()
	l.endpoint.Close()
}
