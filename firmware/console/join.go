package console

import (
	"cmp"
	"fmt"
	"math"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"time"

	qrcode "github.com/skip2/go-qrcode"

	"keyup/firmware/access"
	"keyup/firmware/incident"
	"keyup/firmware/mcptt"
	"keyup/firmware/monitor"
	"keyup/firmware/server/auth"
	"keyup/media/udp"
)

// getAuthority learns the visitor's date in passing, to date the certificate by it.
func (c *Console) getAuthority(x exchange) error {
	if now, err := time.Parse(time.RFC3339, x.URL.Query().Get("now")); err == nil {
		c.Authority.HintDate(auth.Peer(x.Request), now)
	}
	return x.reply(c.Authority.Status())
}

func (c *Console) getRoot(x exchange) error {
	return x.send("application/x-x509-ca-cert", c.Authority.Root()) // the type that makes a phone offer to install it
}

func (c *Console) getPasses(x exchange) error {
	type shown struct {
		ID      string         `json:"id"`
		User    incident.Party `json:"user"`
		Kind    string         `json:"kind"`
		Address netip.Addr     `json:"address,omitzero"`
		Left    int            `json:"seconds_left,omitempty"`
		Own     bool           `json:"own,omitempty"`
	}
	set, passes := c.Library.Current(), []shown{}
	for _, p := range c.Gate.Passes() {
		kind := map[bool]string{false: "log-in", true: "joined"}[p.Joined]
		if p.Left > 0 {
			kind = "code"
		} else if p.App != "" {
			kind = "handset"
		}
		passes = append(passes, shown{p.ID, monitor.Party(set, p.User), kind, p.Address, int(math.Ceil(p.Left.Seconds())), p.ID == x.Pass})
	}
	return x.reply(map[string]any{"passes": passes})
}

// invite puts the code in the link's fragment, which a browser sends to nobody. The link is
// to the certificate page in the clear, since the phone may not trust the node yet.
func (c *Console) invite(x exchange) error {
	var asked struct {
		User    string
		Minutes int32
	}
	if err := x.read(&asked); err != nil {
		return err
	}
	user, life := mcptt.ID(asked.User, c.Library.Current().Domain), cmp.Or(time.Duration(min(asked.Minutes, 1e6))*time.Minute, access.CodeLife)
	code, id, err := c.Gate.Invite(user, life)
	if err != nil {
		return problem{http.StatusUnprocessableEntity, err}
	}
	c.Monitor.Note(incident.Access, x.User, user, fmt.Sprintf("made a join code for %.0f minutes", life.Minutes()))
	link := "http://" + c.hostForPhones(x.Request) + "/trust#" + code
	picture, _ := qrcode.Encode(link, qrcode.Medium, -8) // fails only for thousands of bytes
	return x.reply(struct {
		ID   string `json:"id"`
		Code string `json:"code"`
		Link string `json:"link"`
		Left int    `json:"seconds_left"`
		QR   []byte `json:"qr_png"`
	}{id, code, link, int(life.Seconds()), picture})
}

// hostForPhones is an address, since not every phone finds a .local name; but an agency's
// certificate is for the name that the dispatcher has used.
func (c *Console) hostForPhones(r *http.Request) string {
	addr, _ := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	local := udp.AddrPort(addr)
	if local.Addr().IsLoopback() {
		return netip.AddrPortFrom(cmp.Or(c.Outside(), local.Addr()), local.Port()).String()
	} else if r.TLS != nil && r.TLS.ServerName != "" && c.Authority.Status().Agency != nil {
		return net.JoinHostPort(r.TLS.ServerName, strconv.Itoa(int(local.Port())))
	}
	return local.String()
}

func (c *Console) revoke(x exchange) error {
	user := c.Gate.Revoke(x.PathValue("id"))
	if user == "" {
		return refuse(http.StatusNotFound, "that pass has ended already")
	}
	c.Monitor.Note(incident.Access, x.User, user, "revoked a pass")
	return x.done()
}
