// Package registrar binds users to flows (RFC 3261 10, TS 24.379 7.3). It is the
// only source of a request's identity. It runs on the endpoint's loop.
package registrar

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/auth"
	"keyup/firmware/server/keys"
)

const (
	maxExpires = 3600 // seconds
	// maxDevices is per user. One more logs the oldest off, so that devices which
	// vanished can never lock a user out.
	maxDevices = 8
)

// A Binding is one device of a user.
type Binding struct {
	User     string
	Flow     dialog.Flow
	Contact  string // the URI for requests to it
	ClientID string // may be empty
	// MCPTT says that it has shown itself to be a client. Until then it is a desk phone.
	MCPTT bool
	Key   *keys.ClientKey // nil until it has sent one

	pass       string // of the token that it was authorised by, if any
	signs      bool   // its XML
	callID     string
	tagged     bool // it has registered with the MCPTT feature tags
	behindCore bool
	account    document.Account
	expiry     loop.Timer
}

// A Listener is told of bindings as they come and go.
type Listener interface {
	LoggedOn(b *Binding)
	Keyed(b *Binding)
	LoggedOff(b *Binding)
}

// A Registrar holds the bindings.
type Registrar struct {
	loop      *loop.Loop
	log       *slog.Logger
	digest    *auth.Digest
	tokens    Tokens
	protected bool // the node
	listener  Listener
	byFlow    map[dialog.Flow][]*Binding
	byUser    map[string][]*Binding // the oldest first
}

// New returns a registrar without bindings.
func New(l *loop.Loop, listener Listener, tokens Tokens, log *slog.Logger) *Registrar {
	return &Registrar{
		loop: l, log: log, digest: auth.NewDigest(), listener: listener, tokens: tokens,
		byFlow: map[dialog.Flow][]*Binding{}, byUser: map[string][]*Binding{},
	}
}

// Identify returns the binding that a request comes from, or nil. From only
// chooses among users who have each proved themselves over this very flow, and
// P-Asserted-Identity counts only from the SIP core.
func (g *Registrar) Identify(r *dialog.Request) *Binding {
	bindings := g.byFlow[r.Flow]
	if len(bindings) > 0 && bindings[0].behindCore {
		return find(bindings, mcptt.Asserted(r.Content))
	}
	if len(bindings) == 1 {
		return bindings[0]
	}
	return find(bindings, mcptt.Canonical(r.From.Text))
}

func find(bindings []*Binding, user string) *Binding {
	if at := slices.IndexFunc(bindings, func(b *Binding) bool { return b.User == user }); at >= 0 {
		return bindings[at]
	}
	return nil
}

// authenticate takes a token, or digest. A device that had a token needs none to refresh.
func (g *Registrar) authenticate(r *dialog.Request, set *document.Set, info mcptt.Info) (user, pass string, err error) {
	if info.AccessToken != "" {
		return g.byToken(r, set, info)
	} else if b := g.Identify(r); b != nil && r.Header("Authorization") == "" && g.tokens.Standing(b.pass) {
		return b.User, b.pass, nil
	}
	user, _, err = g.digest.Verify(set.Domain, set.Login, r.Header("Authorization"), r.Method, r.Flow.Remote.Addr(), r.Flow.String())
	if errors.Is(err, auth.ErrAbsent) || errors.Is(err, auth.ErrStale) {
		return "", "", (&mcptt.Refusal{Status: 401}).With("WWW-Authenticate", g.digest.Challenge(set.Domain, r.Flow.String(), err))
	} else if err != nil {
		return "", "", mcptt.AuthorisationFailed.Refusal()
	}
	return user, "", nil
}

// Register answers a REGISTER, or returns why not. key, if not nil, has come with it.
func (g *Registrar) Register(r *dialog.Request, set *document.Set, key *keys.ClientKey) error {
	if r.Flow == dialog.UDP(set.Core) {
		return g.thirdParty(r, set, key)
	}
	info, err := mcptt.OptionalInfoOf(r.Content)
	if err != nil {
		return err
	}
	user, pass, err := g.authenticate(r, set, info)
	if err != nil {
		return err
	}
	if named := mcptt.Canonical(r.To.Text); named != user && set.Profiles[named] != nil || key != nil && key.User != user {
		return mcptt.AuthorisationFailed.Refusal()
	}
	contacts := r.List("Contact")
	if len(contacts) == 0 { // a query
		r.Respond(200, dialog.Content{})
		return nil
	}
	contact, tagged := dialog.ParseValue(contacts[0]), mcptt.HasTags(contacts[:1])
	seconds, given := contact.Number("expires")
	if !given {
		if seconds, given = r.Number("Expires"); !given {
			seconds = maxExpires
		}
	}
	b := find(g.byFlow[r.Flow], user)
	switch {
	case contact.Text == "*" && seconds != 0:
		return errors.New(`a Contact of "*" needs Expires 0`)
	case contact.Text == "*":
		r.Respond(200, dialog.Content{})
		g.remove(g.byUser[user]...)
	case seconds == 0 || b != nil && b.tagged && !tagged: // dropping the tags logs off: 7.2.1
		r.Respond(200, dialog.Content{})
		if b != nil {
			g.remove(b)
		}
	default:
		seconds = min(seconds, maxExpires)
		answer := granted(contact, user, seconds)
		if set.Protected {
			answer = answer.With("Security-Server", "tls")
		}
		r.Respond(200, answer)
		g.bind(b, &Binding{
			User: user, Flow: r.Flow, Contact: contact.Text, ClientID: cmp.Or(info.ClientID, contact.Params["+sip.instance"]),
			MCPTT: mcptt.Marked(r.Content), Key: key, pass: pass, callID: r.CallID, tagged: tagged, account: set.Accounts[user],
		}, time.Duration(seconds)*time.Second)
	}
	return nil
}

func granted(contact dialog.Value, user string, seconds uint32) dialog.Content {
	return dialog.Content{}.
		With("Contact", fmt.Sprintf("<%s>;expires=%d", contact.Text, seconds)).
		With("Expires", fmt.Sprint(seconds)).
		With("P-Associated-URI", "<"+user+">")
}

// bind refreshes old, or adds fresh in place of whatever the same device left.
func (g *Registrar) bind(old, fresh *Binding, lifetime time.Duration) {
	if old != nil && fresh.MCPTT && !old.MCPTT { // it logs on anew, as a client
		g.remove(old)
		old = nil
	}
	b := old
	if old != nil {
		b.Contact, b.callID, b.tagged = fresh.Contact, fresh.callID, fresh.tagged
		b.pass = cmp.Or(fresh.pass, b.pass)
		g.rekey(b, fresh.Key)
	} else {
		b = fresh
		for _, other := range slices.Clone(g.byUser[b.User]) {
			if other.callID == b.callID || other.Contact == b.Contact || b.ClientID != "" && other.ClientID == b.ClientID || b.pass != "" && other.pass == b.pass {
				g.remove(other)
			}
		}
		if devices := g.byUser[b.User]; len(devices) == maxDevices {
			g.remove(devices[0])
		}
		g.byFlow[b.Flow], g.byUser[b.User] = append(g.byFlow[b.Flow], b), append(g.byUser[b.User], b)
		g.log.Info("logged on", "user", b.User, "over", b.Flow)
		g.listener.LoggedOn(b)
	}
	b.expiry.Start(g.loop, lifetime, func() { g.remove(b) })
}

// LogOff removes a binding.
func (g *Registrar) LogOff(b *Binding) { g.remove(b) }

// FlowClosed removes the bindings of a flow.
func (g *Registrar) FlowClosed(f dialog.Flow) { g.remove(g.byFlow[f]...) }

// Update logs off users who are gone or disabled, or whose secret or core has changed;
// and everybody, if the node's protection has.
func (g *Registrar) Update(set *document.Set) {
	moved := g.protected != set.Protected
	g.protected = set.Protected
	g.Review()
	for user, bindings := range g.byUser {
		for _, b := range slices.Clone(bindings) {
			bare := set.Protected && !b.Flow.Secure() && !slices.Contains(set.Gateways, document.DeskPhones)
			if p := set.Profiles[user]; moved || bare || p == nil || p.Disabled || !maps.Equal(b.account, set.Accounts[user]) || b.behindCore != (b.Flow == dialog.UDP(set.Core)) {
				g.remove(b)
			}
		}
	}
}

func (g *Registrar) remove(bindings ...*Binding) {
	for _, b := range slices.Clone(bindings) {
		b.expiry.Stop()
		without(g.byFlow, b.Flow, b)
		without(g.byUser, b.User, b)
		g.log.Info("logged off", "user", b.User, "over", b.Flow)
		g.listener.LoggedOff(b)
	}
}

func without[K comparable](index map[K][]*Binding, key K, b *Binding) {
	if index[key] = slices.DeleteFunc(index[key], func(other *Binding) bool { return other == b }); len(index[key]) == 0 {
		delete(index, key)
	}
}
