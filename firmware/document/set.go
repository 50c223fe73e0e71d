// Package document holds the 3GPP documents that say who may do what: groups,
// user profiles and the service configuration. They are kept as the XML that
// came in, parsed once, and shared as an immutable Set.
package document

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"keyup/storage"
)

// The keys of the records. docs/storage.md describes their values.
const (
	settingsKey = "settings"
	serviceKey  = "service"
	groupKey    = "group/"
	profileKey  = "profile/"
	accountKey  = "account/"
)

// Settings is what a node needs that no 3GPP document holds.
type Settings struct {
	Domain      string   `json:"domain"`
	PanelUser   string   `json:"panel_user,omitempty"`
	PanelGroups []string `json:"panel_groups,omitempty"`
	// Plan identifies the plan that --plan last applied.
	Plan string `json:"plan,omitempty"`
}

// A Set is all documents at one moment. Once shared, it never changes.
type Set struct {
	Settings
	Service  *Service
	Groups   map[string]*Group
	Profiles map[string]*Profile
	Accounts map[string]Account
}

// Clone returns a copy whose fields and maps may be changed.
func (s *Set) Clone() *Set {
	clone := *s
	clone.Groups, clone.Profiles, clone.Accounts = maps.Clone(s.Groups), maps.Clone(s.Profiles), maps.Clone(s.Accounts)
	return &clone
}

// Load parses stored records. Those under other keys are not its concern.
func Load(records storage.Records) (*Set, error) {
	s := &Set{Groups: map[string]*Group{}, Profiles: map[string]*Profile{}, Accounts: map[string]Account{}}
	return s, s.load(records)
}

// load applies records to the set; a nil value deletes.
func (s *Set) load(records storage.Records) error {
	for key, value := range records {
		var err error
		switch kind, id, _ := strings.Cut(key, "/"); {
		case key == settingsKey:
			s.Settings = Settings{}
			err = json.Unmarshal(value, &s.Settings)
		case key == serviceKey:
			s.Service, err = ParseService(value)
		case kind+"/" == groupKey:
			err = loadInto(s.Groups, id, value, ParseGroup)
		case kind+"/" == profileKey:
			err = loadInto(s.Profiles, id, value, ParseProfile)
		case kind+"/" == accountKey:
			err = loadInto(s.Accounts, id, value, parseJSON[Account])
		}
		if err != nil {
			return fmt.Errorf("stored record %s: %w", key, err)
		}
	}
	return nil
}

func loadInto[T any](m map[string]T, id string, value []byte, parse func(Source) (T, error)) (err error) {
	if delete(m, id); value != nil {
		m[id], err = parse(value)
	}
	return err
}

func parseJSON[T any](source Source) (v T, err error) {
	err = json.Unmarshal(source, &v)
	return v, err
}

func toJSON[T any](v T) []byte {
	b, _ := json.Marshal(v) // of strings and numbers alone
	return b
}

// ChangeFrom returns the records in which s differs from old.
func (s *Set) ChangeFrom(old *Set) storage.Records {
	change := storage.Records{}
	if settings := toJSON(s.Settings); !bytes.Equal(settings, toJSON(old.Settings)) {
		change[settingsKey] = settings
	}
	if s.Service != old.Service {
		change[serviceKey] = s.Service.Source
	}
	differences(change, groupKey, old.Groups, s.Groups, func(g *Group) []byte { return g.Source })
	differences(change, profileKey, old.Profiles, s.Profiles, func(p *Profile) []byte { return p.Source })
	differences(change, accountKey, old.Accounts, s.Accounts, toJSON)
	return change
}

func differences[T any](change storage.Records, prefix string, old, now map[string]T, record func(T) []byte) {
	for id, v := range now {
		if was, existed := old[id]; !existed || !reflect.DeepEqual(was, v) {
			change[prefix+id] = record(v)
		}
	}
	for id := range old {
		if _, kept := now[id]; !kept {
			change[prefix+id] = nil
		}
	}
}

// FollowMembership brings the profiles' lists of groups in line with the groups
// that changed since old. New members are affiliated at log-on.
func (s *Set) FollowMembership(old *Set) error {
	joined, left := map[string][]string{}, map[string][]string{}
	for _, id := range slices.Sorted(maps.Keys(s.Groups)) {
		s.Groups[id].membersNotIn(old.Groups[id], joined)
	}
	for id, was := range old.Groups {
		was.membersNotIn(s.Groups[id], left)
	}
	for id, p := range s.Profiles {
		if joined[id] == nil && left[id] == nil {
			continue
		}
		settings := p.ProfileSettings
		settings.Groups, settings.Implicit = amend(p.Groups, joined[id], left[id]), amend(p.Implicit, joined[id], left[id])
		var err error
		if s.Profiles[id], err = settings.Write(p); err != nil {
			return fmt.Errorf("profile %s: %w", id, err)
		}
	}
	return nil
}

// membersNotIn notes g for each of its members that other, which may be nil, lacks.
func (g *Group) membersNotIn(other *Group, groupsOf map[string][]string) {
	if g == other {
		return
	}
	for _, m := range g.Members {
		if other == nil || other.Member(m.ID) == nil {
			groupsOf[m.ID] = append(groupsOf[m.ID], g.ID)
		}
	}
}

func amend(list, add, remove []string) (amended []string) {
	seen := map[string]bool{}
	for _, id := range remove {
		seen[id] = true
	}
	for _, id := range slices.Concat(list, add) {
		if !seen[id] {
			amended, seen[id] = append(amended, id), true
		}
	}
	return amended
}
