// Package regroup makes and dissolves temporary groups, whoever asks: a handset by MESSAGE
// (TS 24.379 16), a group management client by GMOP, or the console. Between nodes all
// three use that MESSAGE. It waits for disks and for peers, and so runs on no loop.
package regroup

import (
	"cmp"
	"crypto/rand"
	"errors"
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"sync"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/link"
)

// The limits: of one temporary group, and of a node's.
const (
	MaxGroups    = 32
	MaxUsers     = 500
	MaxTemporary = 100
)

// A Service may be used from any goroutine. Its fields must be set before that.
type Service struct {
	Endpoint    *dialog.Endpoint
	Links       *link.Links
	Library     *document.Library
	Controlling *controlling.Function
	Log         *slog.Logger

	forming sync.Map
	workers workers
}

// A Request is a user's. Without an ID, one is made up.
type Request struct {
	mcptt.Regroup
	By, Name string
}

var plainName = regexp.MustCompile(`^[\w.+~-]{1,100}$`)

// Forming reports a temporary group whose constituents are still being asked.
func (s *Service) Forming(id string) bool {
	_, is := s.forming.Load(id)
	return is
}

// Create returns the temporary group's ID. All of it is made, or nothing. An error that is
// no *mcptt.Refusal is the disk's.
func (s *Service) Create(r Request) (id string, err error) {
	set := s.Library.Current()
	r.ID = cmp.Or(r.ID, mcptt.ID("patch-"+strings.ToLower(rand.Text()[:6]), set.Domain))
	if err := s.check(set, r); err != nil {
		return "", err
	}
	if _, taken := s.forming.LoadOrStore(r.ID, true); taken {
		return "", mcptt.RegroupIDInUse.Refusal()
	}
	defer s.forming.Delete(r.ID)
	answers := s.askPeers(set, r.Regroup, r.By)
	chat, err := agreed(set, r, answers)
	if err == nil {
		err = s.Library.Edit(r.By, func(set *document.Set) error {
			if err := s.check(set, r); err != nil {
				return err
			}
			return build(set, r, chat)
		})
	}
	if err != nil {
		s.tellPeers(set, mcptt.Regroup{ID: r.ID, Groups: r.Groups, Users: r.Users, Remove: true}, r.By)
		return "", err
	}
	return r.ID, nil
}

func (s *Service) check(set *document.Set, r Request) error {
	lender, temporary := set.Groups[r.Preconfigured], 0
	for _, g := range set.Groups {
		if g.Temporary {
			temporary++
		}
	}
	switch {
	case set.Profiles[r.By] == nil || !set.Profiles[r.By].Rights[document.Regroup]:
		return mcptt.MayNotRegroup.Refusal()
	case set.Groups[r.ID] != nil || set.Profiles[r.ID] != nil || r.ID == mcptt.PSI(set.Domain):
		return mcptt.RegroupIDInUse.Refusal()
	case !plainName.MatchString(mcptt.Name(r.ID, set.Domain)):
		return mcptt.Refuse(403, "the new ID must be a plain name in %s", set.Domain)
	case r.Preconfigured != "" && (lender == nil || lender.Temporary):
		return mcptt.NoSuchGroup.Refusal()
	case (r.Groups == nil) == (r.Users == nil):
		return mcptt.InvalidCombination.Refusal()
	case len(r.Groups) == 1 || len(r.Groups) > MaxGroups || len(r.Users) > MaxUsers:
		return mcptt.Refuse(403, "a temporary group takes 2 to %d groups, or up to %d users", MaxGroups, MaxUsers)
	case temporary >= MaxTemporary:
		return mcptt.Refuse(403, "the node has %d temporary groups already", MaxTemporary)
	}
	protected := protects(set, r.Regroup)
	if protected && slices.ContainsFunc(r.Users, func(id string) bool { return set.PeerOf(id) != nil }) {
		return mcptt.Refuse(403, "a protected regroup of users cannot have those of other nodes")
	}
	for _, id := range r.Groups {
		if p := set.PeerOf(id); p != nil && protected && p.Key == "" {
			return mcptt.Refuse(403, "a protected patch needs a direct link to %s", p.Domain)
		} else if p != nil {
			continue
		} else if g := set.Groups[id]; g != nil && set.Protects(g) != protected {
			return mixed()
		} else if err := s.free(set, id, r.Regroup); err != nil {
			return err
		}
		for _, other := range r.Groups {
			if p := set.PeerOf(other); p != nil && !set.Shares(p.Domain, id) {
				return &mcptt.Refusal{Status: 403, Warning: mcptt.NotAuthorisedWithPeer, Detail: "(" + p.Domain + " may not use " + mcptt.Name(id, set.Domain) + ")"}
			}
		}
	}
	return nil
}

// protects goes by the groups here, or for a regroup of users by its lender.
func protects(set *document.Set, r mcptt.Regroup) bool {
	return set.Protected || r.Users != nil && set.Protects(set.Groups[r.Preconfigured]) ||
		slices.ContainsFunc(r.Groups, func(id string) bool { return set.Protects(set.Groups[id]) })
}

func mixed() error {
	return mcptt.Refuse(403, "a protected group cannot be patched to one in the clear")
}

// free checks that a group of ours can become a constituent. An emergency stops only a
// regroup with a preconfigured group: to patch help in, a commander needs no calm.
func (s *Service) free(set *document.Set, id string, r mcptt.Regroup) error {
	switch g := set.Groups[id]; {
	case g == nil:
		return mcptt.NoSuchGroup.Refusal()
	case g.Into != "" || g.Temporary:
		return mcptt.Regrouped.Refusal()
	case g.PreconfiguredOnly:
		return mcptt.PreconfiguredGroup.Refusal()
	case g.Disabled:
		return mcptt.GroupDisabled.Refusal()
	case set.Cached[id] != "":
		return mcptt.Refuse(403, "%v", set.CheckOwn(id))
	case r.Preconfigured != "" && s.inEmergency(id):
		return mcptt.ConstituentInEmergency.Refusal()
	}
	return nil
}

func (s *Service) inEmergency(id string) bool {
	return s.Controlling.Conditions()[id].Urgency == mcptt.Emergency
}

// agreed needs every node of a regroup of groups, and any one of a regroup of users.
func agreed(set *document.Set, r Request, answers []answer) (chat bool, err error) {
	somebody := slices.ContainsFunc(r.Users, func(id string) bool { return set.Profiles[id] != nil })
	for _, a := range answers {
		if chat, somebody = chat || a.chat, somebody || a.refusal == nil; a.refusal != nil && r.Groups != nil {
			return false, &mcptt.Refusal{Status: 480, Warning: a.refusal.Warning, Detail: strings.TrimSpace(a.refusal.Detail + " (" + a.domain + ")")}
		}
	}
	if r.Users != nil && !somebody {
		return false, mcptt.Refuse(480, "none of the users can be regrouped")
	}
	return chat, nil
}

// build takes the timers from the preconfigured group, or else from the first constituent here.
func build(set *document.Set, r Request, chat bool) error {
	settings := document.GroupSettings{ID: r.ID, Name: r.Name, Prearranged: true, Proceed: true, Protected: protects(set, r.Regroup)}
	model := set.Groups[r.Preconfigured]
	for _, id := range r.Groups {
		if g := set.Groups[id]; g != nil {
			chat, model = chat || !g.Prearranged, cmp.Or(model, g)
		}
	}
	if model != nil {
		settings.HangTime, settings.TalkLimit = model.HangTime, model.TalkLimit
	}
	if r.Preconfigured != "" {
		settings.MaxDuration = model.MaxDuration
	}
	if r.Preconfigured != "" && r.Users != nil {
		settings.Prearranged, settings.MaxParticipants, settings.Record = model.Prearranged, model.MaxParticipants, model.Record
		settings.Gateways = model.Gateways
	}
	for _, id := range r.Users {
		if p := set.Profile(id); p != nil {
			settings.Members = append(settings.Members, document.Member{ID: id, Name: p.Name, Priority: p.Priority})
		}
	}
	settings.Prearranged = settings.Prearranged && !chat
	g, err := settings.Write(nil)
	if err == nil {
		set.Groups[r.ID], err = g.Regrouped(document.Regrouping{Temporary: true, Constituents: r.Groups, Lender: r.Preconfigured})
	}
	if err != nil {
		return mcptt.Refuse(400, "%v", err)
	}
	return join(set, r.Regroup, r.By)
}

// join marks those of the constituents that are ours.
func join(set *document.Set, r mcptt.Regroup, by string) (err error) {
	for _, id := range r.Groups {
		if g := set.Groups[id]; g != nil && err == nil {
			set.Groups[id], err = g.Regrouped(document.Regrouping{Into: r.ID, By: by, Constituents: r.Groups, Lender: r.Preconfigured, WithKey: set.Protects(g)})
		}
	}
	return err
}

// Dissolve ends a temporary group of ours. Of another node's, it takes our groups out.
// It needs no link: a peer that is away finds out when it returns.
func (s *Service) Dissolve(by, id string) error {
	set := s.Library.Current()
	told := mcptt.Regroup{ID: id, Remove: true}
	err := s.Library.Edit(by, func(set *document.Set) error {
		ours := regroupedInto(set, id)
		if g := set.Groups[id]; g != nil && g.Temporary && set.Cached[id] == "" {
			ours, told.Groups, told.Users = append(ours, id), g.Constituents, g.Regroup().Users
		}
		switch {
		case set.Profiles[by] == nil || !set.Profiles[by].Rights[document.Regroup]:
			return mcptt.MayNotRemoveRegroup.Refusal()
		case ours == nil:
			return &mcptt.Refusal{Status: 403, Warning: mcptt.NoSuchGroup}
		case slices.ContainsFunc(ours, s.inEmergency):
			return mcptt.RegroupInEmergency.Refusal()
		}
		return undo(set, id)
	})
	if err == nil {
		s.tellPeers(set, told, by)
	}
	return err
}

func regroupedInto(set *document.Set, id string) (ours []string) {
	for _, g := range set.Groups {
		if g.Into == id && id != "" && set.Cached[g.ID] == "" {
			ours = append(ours, g.ID)
		}
	}
	return ours
}

func undo(set *document.Set, id string) (err error) {
	if g := set.Groups[id]; g != nil && g.Temporary {
		delete(set.Groups, id)
	}
	for _, own := range regroupedInto(set, id) {
		var fault error
		set.Groups[own], fault = set.Groups[own].Regrouped(document.Regrouping{})
		err = errors.Join(err, fault)
	}
	return err
}

// shrink takes constituents out of a temporary group of ours, and dissolves it if that
// leaves nothing to join.
func shrink(set *document.Set, id string, gone func(group string) bool) (err error) {
	g := set.Groups[id]
	if g == nil || !g.IsPatch() || !slices.ContainsFunc(g.Constituents, gone) {
		return nil
	}
	rest := g.Regrouping
	if rest.Constituents = slices.DeleteFunc(slices.Clone(g.Constituents), gone); len(rest.Constituents) < 2 {
		return undo(set, id)
	}
	set.Groups[id], err = g.Regrouped(rest)
	return err
}
