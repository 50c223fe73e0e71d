package console

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"keyup/firmware/access"
	"keyup/firmware/incident"
	"keyup/firmware/monitor"
	"keyup/firmware/server/auth"
)

// cookieLife is by the browser's clock. The pass may well end sooner.
const cookieLife = 30 * 24 * time.Hour

var errOverheard = problem{http.StatusForbidden, errors.New("use https, so that nobody overhears the secret")}

// cookie has a name under HTTPS that no page sent in the clear can set (RFC 6265bis 4.1.3.2).
func cookie(r *http.Request, token string) *http.Cookie {
	c := &http.Cookie{Name: "keyup", Value: token, Path: "/", HttpOnly: true, SameSite: http.SameSiteStrictMode, MaxAge: int(cookieLife.Seconds())}
	if r.TLS != nil {
		c.Name, c.Secure = "__Host-keyup", true
	}
	if token == "" {
		c.MaxAge = -1
	}
	return c
}

// visitor goes by the cookie, or by Basic authentication. It never asks for the latter,
// since a browser would then show a dialog of its own.
func (c *Console) visitor(r *http.Request) (access.Visitor, error) {
	name, secret, basic := r.BasicAuth()
	if basic && !auth.Private(r) {
		return access.Visitor{}, errOverheard
	} else if basic {
		v, err := c.Gate.Check(auth.Peer(r), name, secret)
		return v, denial(err)
	}
	if shown, err := r.Cookie(cookie(r, "").Name); err == nil && auth.Private(r) {
		if v, known := c.Gate.Visitor(shown.Value); known {
			return v, nil
		}
	}
	return access.Visitor{}, refuse(http.StatusUnauthorized, "log in first")
}

func denial(err error) error {
	switch {
	case errors.Is(err, auth.ErrThrottled):
		return problem{http.StatusTooManyRequests, err}
	case err != nil:
		return problem{http.StatusUnauthorized, err}
	}
	return nil
}

func (c *Console) admit(r *http.Request, needs access.Ability) (access.Visitor, error) {
	v, err := c.visitor(r)
	if err == nil && needs != anyVisitor && !v.Can(needs) {
		err = refuse(http.StatusForbidden, "this user may not %s", needs)
	}
	return v, err
}

// Maintains reports whether a request is the administrator's, by a log-in here.
func (c *Console) Maintains(r *http.Request) bool {
	_, err := c.admit(r, access.Maintain)
	return err == nil
}

// still is for what outlasts its request's check.
func (c *Console) still(v access.Visitor, needs access.Ability) bool {
	v, admitted := c.Gate.Again(v)
	return admitted && v.Can(needs)
}

func (c *Console) logIn(x exchange) error {
	var given struct{ User, Secret, Code string }
	if !auth.Private(x.Request) {
		return errOverheard
	} else if err := x.read(&given); err != nil {
		return err
	}
	var err error
	from, how, token := auth.Peer(x.Request), "logged in", ""
	if given.Code != "" {
		how = "joined by a code"
		if token, err = c.Gate.Redeem(given.Code, from); errors.Is(err, auth.ErrWrong) {
			err = errors.New("that code is wrong, used or too old; ask for a new one")
		}
	} else if x.Visitor, err = c.Gate.Check(from, given.User, given.Secret); err == nil {
		token = c.Gate.Admit(x.Visitor, from)
	}
	if err != nil {
		return denial(err)
	}
	x.Visitor, _ = c.Gate.Visitor(token)
	c.Monitor.Note(incident.Access, x.User, "", fmt.Sprintf("%s from %v", how, from))
	http.SetCookie(x.ResponseWriter, cookie(x.Request, token))
	return c.getMe(x)
}

func (c *Console) logOut(x exchange) error {
	if c.Gate.Revoke(x.Pass) != "" {
		c.Monitor.Note(incident.Access, x.User, "", "logged out")
	}
	http.SetCookie(x.ResponseWriter, cookie(x.Request, ""))
	return x.done()
}

func (c *Console) getMe(x exchange) error {
	return x.reply(struct {
		User      incident.Party   `json:"user"`
		Abilities []access.Ability `json:"abilities"`
	}{monitor.Party(c.Library.Current(), x.User), slices.Concat([]access.Ability{}, x.Abilities)})
}

func (c *Console) station(x exchange) error {
	c.Browsers.Serve(x.ResponseWriter, x.Request, x.User, func() bool { return c.still(x.Visitor, access.Talk) })
	return nil
}
