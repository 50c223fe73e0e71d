// Package access says who is at a browser, and what they may do there.
package access

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"keyup/firmware/admin"
	"keyup/firmware/document"
	"keyup/firmware/server/auth"
)

// An Ability is a part of the console or the API.
type Ability string

// The abilities.
const (
	Talk     Ability = "talk"    // on one's own groups
	Watch    Ability = "watch"   // all groups, their alarms, log and recordings
	CutOff   Ability = "cut-off" // any talker
	Cancel   Ability = "cancel"  // others' alarms
	Regroup  Ability = "regroup" // patch groups, and dissolve patches
	Assign   Ability = "assign"  // functional aliases to users
	Edit     Ability = "edit"    // the plan, and who may join
	Maintain Ability = "maintain"
)

// A Visitor has proved who they are. That holds until Gate.Again says otherwise.
type Visitor struct {
	User      string // an ID, or admin.User
	Abilities []Ability
	Pass      string // the ID of the pass shown, if one was

	joined bool   // by a code, which is good only for talking
	seal   string // of the secret at the time
}

// Can reports whether the visitor has an ability.
func (v Visitor) Can(a Ability) bool { return slices.Contains(v.Abilities, a) }

// Config is what a Gate needs from its node.
type Config struct {
	Library     *document.Library
	AdminSecret string // empty admits no administrator
	Stored      []byte // what Save was last given
	Save        func([]byte)
	// Lost, which must not block, is told of a Device that is revoked, ahead of the disk.
	Lost func(user string)
}

// A Gate may be used from any goroutine. Only those who change passes wait for the disk.
type Gate struct {
	config   Config
	throttle auth.Throttle
	saving   sync.Mutex

	mu     sync.Mutex
	passes []*pass // the oldest first
}

func digest(text string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(text))) }

// seal changes with a user's secret, and is empty for one who may not log in.
func (g *Gate) seal(user string) string {
	secret := g.config.AdminSecret
	if user != admin.User {
		_, secret = g.config.Library.Current().Login(user)
	}
	if secret == "" {
		return ""
	}
	return digest(user + " " + secret)
}

// Check takes a name and a secret. Its errors are those of auth.Throttle.
func (g *Gate) Check(from netip.Addr, name, secret string) (Visitor, error) {
	set, name := g.config.Library.Current(), strings.TrimSpace(name)
	user, hash := set.Login(name)
	if hash == "" { // a phone's keyboard starts with a capital
		name = strings.ToLower(name)
		user, hash = set.Login(name)
	}
	right := hash != "" && equal(hash, document.HashSecret(name, set.Domain, secret))
	counted := map[bool]string{true: user}[hash != ""]
	if name == admin.User { // a plan may have a user of that name too
		if counted = name; g.config.AdminSecret != "" && equal(digest(secret), digest(g.config.AdminSecret)) {
			user, right = name, true
		}
	}
	if err := g.throttle.Try(from, counted, right); err != nil {
		return Visitor{}, err
	}
	v, _ := g.Again(Visitor{User: user, seal: g.seal(user)})
	return v, nil
}

func equal(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }

// Again returns the visitor with today's abilities, unless the pass has been revoked,
// the user removed or disabled, or the secret changed. It counts as a use of the pass.
func (g *Gate) Again(v Visitor) (Visitor, bool) {
	if v.seal == "" || v.seal != g.seal(v.User) || v.Pass != "" && !g.use(v.Pass) {
		return Visitor{}, false
	}
	if v.User == admin.User {
		v.Abilities = []Ability{Watch, Assign, Edit, Maintain}
		return v, true
	}
	v.Abilities = []Ability{Talk}
	profile := g.config.Library.Current().Profiles[v.User]
	if v.joined || profile == nil || !profile.Rights[document.Dispatch] {
		return v, true
	}
	v.Abilities = append(v.Abilities, Watch)
	for ability, right := range map[Ability]document.Right{
		CutOff: document.RevokeTransmit, Cancel: document.CancelGroupEmergency, Regroup: document.Regroup, Edit: document.WriteDocuments,
		Assign: document.AffiliateOthers,
	} {
		if profile.Rights[right] {
			v.Abilities = append(v.Abilities, ability)
		}
	}
	slices.Sort(v.Abilities)
	return v, true
}
