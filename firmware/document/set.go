// Package document holds the 3GPP documents that say who may do what: groups,
// user profiles and the service configuration. They are kept as the XML that
// came in, parsed once, and shared as an immutable Set.
package document

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"

	"keyup/storage"
)

// The keys of the records. docs/architecture.md describes their values.
const (
	settingsKey = "settings"
	serviceKey  = "service"
	groupKey    = "group/"
	profileKey  = "profile/"
	accountKey  = "account/"
	cachedKey   = "cached/"
	handsetKey  = "handset/"
)

// Settings is what a node needs that no 3GPP document holds.
type Settings struct {
	Domain      string         `json:"domain"`
	PanelUser   string         `json:"panel_user,omitempty"`
	PanelGroups []string       `json:"panel_groups,omitempty"`
	Panel       PanelSettings  `json:"panel,omitzero"`
	Radio       RadioSettings  `json:"radio,omitzero"`
	Upstreams   []Upstream     `json:"upstreams,omitempty"`
	Peers       []Peer         `json:"peers,omitempty"`
	Core        netip.AddrPort `json:"core,omitzero"`
	Security    `json:"security,omitzero"`
	Location    *Location   `json:"location,omitempty"`
	AlertAreas  []AlertArea `json:"alert_areas,omitempty"`
	// RecordingLimit is in megabytes. Zero is the default.
	RecordingLimit int `json:"recording_limit,omitempty"`
	// Plan identifies the plan that --plan last applied.
	Plan string `json:"plan,omitempty"`
}

// PanelSettings say how the panel behaves. Zero is its default.
type PanelSettings struct {
	Hold     time.Duration `json:"hold,omitempty"`
	HotMic   time.Duration `json:"hot_mic,omitempty"`
	Position string        `json:"position,omitempty"`
	OnDemand bool          `json:"on_demand,omitempty"`
	Ambient  bool          `json:"ambient,omitempty"` // it may be listened to
}

// RadioSettings patch the donor radio to a group. Without a user there is no patch;
// elsewhere zero is the default.
type RadioSettings struct {
	User       string        `json:"user"`
	Group      string        `json:"group"`
	LeadIn     time.Duration `json:"lead_in,omitempty"`
	TimeOut    time.Duration `json:"time_out,omitempty"`
	VoiceLevel int           `json:"voice_level,omitempty"` // per cent of full scale
}

// A Set is all documents at one moment. Once shared, it never changes.
type Set struct {
	Settings
	Service  *Service
	Groups   map[string]*Group
	Profiles map[string]*Profile
	Accounts map[string]Account
	Cached   map[string]string // for each of Groups that is a copy, the domain of its upstream
	Handset  map[string]Source // by root element: those given in place of the ones we generate
}

// Clone returns a copy whose fields and maps may be changed.
func (s *Set) Clone() *Set {
	clone := *s
	clone.Groups, clone.Profiles, clone.Accounts = maps.Clone(s.Groups), maps.Clone(s.Profiles), maps.Clone(s.Accounts)
	clone.Cached, clone.Handset = maps.Clone(s.Cached), maps.Clone(s.Handset)
	return &clone
}

// Load parses stored records. Those under other keys are not its concern.
func Load(records storage.Records) (*Set, error) {
	s := Empty()
	return s, s.Apply(records)
}

// Empty is the set of a node that has no plan.
func Empty() *Set {
	return &Set{
		Groups: map[string]*Group{}, Profiles: map[string]*Profile{}, Accounts: map[string]Account{},
		Cached: map[string]string{}, Handset: map[string]Source{},
	}
}

// Apply is the reverse of ChangeFrom.
func (s *Set) Apply(records storage.Records) error {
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
		case kind+"/" == cachedKey:
			err = loadInto(s.Cached, id, value, parseJSON[string])
		case kind+"/" == handsetKey:
			err = loadInto(s.Handset, id, value, func(source Source) (Source, error) { return source, nil })
		}
		if err != nil {
			return fmt.Errorf("stored record %s: %w", key, err)
		}
	}
	return nil
}

func loadInto[T any](m map[string]T, id string, value []byte, parse func(Source) (T, error)) (err error) {
	if delete(m, id); len(value) > 0 {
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
	differences(change, cachedKey, old.Cached, s.Cached, toJSON)
	differences(change, handsetKey, old.Handset, s.Handset, func(source Source) []byte { return source })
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
// that changed since old, and gives new users theirs. They are then affiliated at
// log-on.
func (s *Set) FollowMembership(old *Set) error {
	joined, left := map[string][]string{}, map[string][]string{}
	for _, id := range slices.Sorted(maps.Keys(s.Groups)) {
		for _, m := range s.Groups[id].Members {
			if old.Profiles[m.ID] == nil || !old.isMember(m.ID, id) {
				joined[m.ID] = append(joined[m.ID], id)
			}
		}
	}
	for id, was := range old.Groups {
		for _, m := range was.Members {
			if !s.isMember(m.ID, id) {
				left[m.ID] = append(left[m.ID], id)
			}
		}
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

func (s *Set) isMember(user, group string) bool {
	return s.Groups[group] != nil && s.Groups[group].Member(user) != nil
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
