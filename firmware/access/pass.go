package access

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"keyup/firmware/admin"
)

const (
	// idleHours is how long an unused pass lasts. With no date to go by, that is in
	// hours of running, and each start counts as one.
	idleHours = 24
	// The oldest passes make way beyond these.
	maxPasses, maxPerUser = 2000, 16

	// CodeLife is how long a join code lasts unless another time is asked for.
	CodeLife = 15 * time.Minute
	// MaxCodeLife is the longest that can be.
	MaxCodeLife = 24 * time.Hour
)

// ErrNoUser refuses a join code.
var ErrNoUser = errors.New("there is no such user, or the user is disabled")

// A pass is a browser's or a handset's log-in, or a join code that is yet to become one. Passes
// outlast a power cut, so that no phone must be shown a code again; codes do not.
type pass struct {
	ID      string     `json:"id"`
	Token   string     `json:"token"` // its digest
	User    string     `json:"user"`
	Seal    string     `json:"seal"`
	Joined  bool       `json:"joined,omitempty"`
	Address netip.Addr `json:"address"`
	Idle    int        `json:"idle,omitempty"`
	// Of a Device:
	App   string `json:"app,omitempty"`
	Scope string `json:"scope,omitempty"`
	Hours int    `json:"hours,omitempty"`

	expires time.Time // of a code
}

func (p *pass) isCode() bool { return !p.expires.IsZero() }

// Open returns a gate with the stored passes. If they cannot be read, people log in again.
func Open(c Config) *Gate {
	g := &Gate{config: c}
	if json.Unmarshal(c.Stored, &g.passes) != nil || slices.Contains(g.passes, nil) {
		g.passes = nil
	}
	return g
}

// Run ages the passes until ctx ends.
func (g *Gate) Run(ctx context.Context) {
	for ctx.Err() == nil {
		g.change(func() bool {
			for _, p := range g.passes {
				p.Idle, p.Hours = p.Idle+1, p.Hours+1
			}
			return len(g.passes) > 0
		})
		select {
		case <-ctx.Done():
		case <-time.After(time.Hour):
		}
	}
}

// change saves the passes if f says that it has changed them.
func (g *Gate) change(f func() bool) {
	g.saving.Lock()
	defer g.saving.Unlock()
	g.mu.Lock()
	changed := f()
	g.passes = slices.DeleteFunc(g.passes, g.lapsed)
	text, _ := json.Marshal(slices.DeleteFunc(slices.Clone(g.passes), (*pass).isCode)) // of strings and numbers alone
	g.mu.Unlock()
	if changed {
		g.config.Save(text)
	}
}

func (g *Gate) lapsed(p *pass) bool {
	return p.isCode() && time.Now().After(p.expires) || !p.isCode() && p.Idle > idleHours || p.Seal != g.seal(p.User)
}

// find and add need the lock.
func (g *Gate) find(match func(*pass) bool) *pass {
	if at := slices.IndexFunc(g.passes, match); at >= 0 && !g.lapsed(g.passes[at]) {
		return g.passes[at]
	}
	return nil
}

func (g *Gate) add(p *pass) {
	p.ID = strings.ToLower(rand.Text()[:12])
	own := slices.DeleteFunc(slices.Clone(g.passes), func(other *pass) bool { return other.User != p.User })
	if len(own) < maxPerUser && len(g.passes) >= maxPasses {
		own = g.passes
	}
	if len(own) >= maxPerUser { // of equally idle ones, the oldest
		idlest := slices.MaxFunc(own, func(a, b *pass) int { return a.Idle - b.Idle })
		g.passes = slices.DeleteFunc(g.passes, func(other *pass) bool { return other == idlest })
	}
	g.passes = append(g.passes, p)
}

func (g *Gate) use(id string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	p := g.find(func(p *pass) bool { return p.ID == id })
	if p != nil {
		p.Idle = 0
	}
	return p != nil
}

// Admit gives a visitor who has been checked the token of a new pass.
func (g *Gate) Admit(v Visitor, from netip.Addr) (token string) {
	token = rand.Text()
	g.change(func() bool {
		g.add(&pass{Token: digest(token), User: v.User, Seal: v.seal, Address: from})
		return true
	})
	return token
}

// Visitor returns whom a token stands for.
func (g *Gate) Visitor(token string) (Visitor, bool) {
	var v Visitor
	token = digest(token)
	g.mu.Lock()
	if p := g.find(func(p *pass) bool { return p.Token == token && !p.isCode() && p.App == "" }); p != nil {
		v = Visitor{User: p.User, Pass: p.ID, joined: p.Joined, seal: p.Seal}
	}
	g.mu.Unlock()
	return g.Again(v)
}

// Invite returns a code that lets one browser talk as the user, and its pass's ID.
// It has 60 bits, in groups that can be read out.
func (g *Gate) Invite(user string, life time.Duration) (code, id string, err error) {
	text := strings.ToLower(rand.Text()[:12])
	p := &pass{Token: digest(text), User: user, Seal: g.seal(user), Joined: true, expires: time.Now().Add(life)}
	if life <= 0 || life > MaxCodeLife {
		return "", "", fmt.Errorf("a code lasts from 1 to %.0f minutes", MaxCodeLife.Minutes())
	} else if p.Seal == "" || user == admin.User {
		return "", "", ErrNoUser
	}
	g.change(func() bool {
		g.add(p)
		return false
	})
	return text[:4] + "-" + text[4:8] + "-" + text[8:], p.ID, nil
}

// typed forgives what people make of a code. Its alphabet has no 0, 1 or 8.
var typed = strings.NewReplacer("-", "", " ", "", "0", "o", "1", "l", "8", "b")

// Redeem turns a code into a token, once. Its errors are those of auth.Throttle.
func (g *Gate) Redeem(code string, from netip.Addr) (token string, err error) {
	token, code = rand.Text(), digest(typed.Replace(strings.ToLower(strings.TrimSpace(code))))
	g.change(func() bool {
		p := g.find(func(p *pass) bool { return p.Token == code && p.isCode() })
		if err = g.throttle.Try(from, "a code", p != nil); err == nil {
			p.Token, p.Address, p.Idle, p.expires = digest(token), from, 0, time.Time{}
		}
		return err == nil
	})
	return token, err
}

// Revoke ends a pass or a code, and returns its user, if there was one.
func (g *Gate) Revoke(id string) (user string) {
	g.change(func() bool {
		p := g.find(func(p *pass) bool { return p.ID == id })
		if g.passes = slices.DeleteFunc(g.passes, func(other *pass) bool { return other == p }); p != nil {
			user = p.User
		}
		if p != nil && p.App != "" {
			g.config.Lost(user)
		}
		return p != nil
	})
	return user
}

// A Pass is what may be shown of one.
type Pass struct {
	ID, User string
	Joined   bool
	App      string // of a Device
	Address  netip.Addr
	Left     time.Duration // of a code that is yet to be used; else zero
}

// Passes lists them, the oldest first.
func (g *Gate) Passes() (all []Pass) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, p := range g.passes {
		if !g.lapsed(p) {
			all = append(all, Pass{p.ID, p.User, p.Joined, p.App, p.Address, max(0, time.Until(p.expires))})
		}
	}
	return all
}
