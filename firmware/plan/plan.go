// Package plan turns what people write into documents, and back: the plan file,
// rosters, and the ICS-205 and ICS-217A forms.
package plan

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"time"

	"go.yaml.in/yaml/v3"

	"keyup/firmware/document"
	"keyup/storage/textfile"
	"keyup/storage/yamlfile"
)

// MaxFileSize is four times what 10,000 users in 2,000 groups take.
const MaxFileSize = 8 << 20

// A Plan is the plan file. docs/plan.md describes each key.
type Plan struct {
	Domain     string     `yaml:"domain"`
	Protected  bool       `yaml:"protected,omitempty"`
	Gateways   []string   `yaml:"gateways,omitempty,flow"`
	Login      *Login     `yaml:"login,omitempty"`
	Users      []User     `yaml:"users,omitempty"`
	Groups     []Group    `yaml:"groups,omitempty"`
	Aliases    []Alias    `yaml:"aliases,omitempty"`
	Location   *Location  `yaml:"location,omitempty,flow"`
	AlertAreas []Area     `yaml:"alert-areas,omitempty"`
	Upstreams  []Upstream `yaml:"upstreams,omitempty"`
	Peers      []Peer     `yaml:"peers,omitempty"`
	Core       *Core      `yaml:"core,omitempty,flow"`
	Emergency  *Emergency `yaml:"emergency,omitempty,flow"`
	AdHoc      *AdHoc     `yaml:"adhoc,omitempty,flow"`
	Recording  *Recording `yaml:"recording,omitempty,flow"`
	Panel      *Panel     `yaml:"panel,omitempty,flow"`
	Radio      *Radio     `yaml:"radio,omitempty,flow"`

	// Note is what the reader of its file has to tell the user, if anything.
	Note string `yaml:"-"`
}

// A User is one entry of users.
type User struct {
	ID              string   `yaml:"id"`
	Name            string   `yaml:"name,omitempty"`
	Secret          string   `yaml:"secret,omitempty"`
	Role            string   `yaml:"role,omitempty"`
	Organisation    string   `yaml:"organisation,omitempty"`
	Priority        int      `yaml:"priority,omitempty"`
	Tags            []string `yaml:"tags,omitempty,flow"`
	Allow           []string `yaml:"allow,omitempty,flow"`
	Deny            []string `yaml:"deny,omitempty,flow"`
	MaxAffiliations int      `yaml:"max-affiliations,omitempty"`
	MaxCalls        int      `yaml:"max-calls,omitempty"`
	Forward         *Forward `yaml:"forward,omitempty,flow"`
	Disabled        bool     `yaml:"disabled,omitempty"`
}

// A Group is one entry of groups.
type Group struct {
	ID              string           `yaml:"id"`
	Name            string           `yaml:"name,omitempty"`
	Type            string           `yaml:"type,omitempty"`
	Members         []string         `yaml:"members,flow"`
	ReceiveOnly     []string         `yaml:"receive-only,omitempty,flow"`
	Required        []string         `yaml:"required,omitempty,flow"`
	RequiredTimeout time.Duration    `yaml:"required-timeout,omitempty"`
	RequiredAction  string           `yaml:"required-action,omitempty"`
	MinToStart      int              `yaml:"min-to-start,omitempty"`
	MinAffiliated   int              `yaml:"min-affiliated,omitempty"`
	MaxParticipants int              `yaml:"max-participants,omitempty"`
	TalkLimit       time.Duration    `yaml:"talk-limit,omitempty"`
	HangTime        time.Duration    `yaml:"hang-time,omitempty"`
	MaxDuration     time.Duration    `yaml:"max-duration,omitempty"`
	Floor           string           `yaml:"floor,omitempty"`
	MaxTalkers      int              `yaml:"max-talkers,omitempty"`
	SingleTalkers   []string         `yaml:"talks-alone,omitempty,flow"`
	Area            *Area            `yaml:"area,omitempty,flow"`
	Disabled        bool             `yaml:"disabled,omitempty"`
	Preconfigured   bool             `yaml:"preconfigured,omitempty"`
	Protected       bool             `yaml:"protected,omitempty"`
	Gateways        []string         `yaml:"gateways,omitempty,flow"`
	Record          bool             `yaml:"record,omitempty"`
	Dial            string           `yaml:"dial,omitempty"`
	ICS205          document.Channel `yaml:"ics205,omitempty,flow"`
}

// An Upstream is a group server whose groups the node keeps copies of.
type Upstream struct {
	Domain string   `yaml:"domain"`
	SIP    string   `yaml:"sip"`
	User   string   `yaml:"user"`
	Secret string   `yaml:"secret,omitempty"`
	Groups []string `yaml:"groups,omitempty,flow"`
}

// Emergency goes into the service configuration.
type Emergency struct {
	TimeLimit time.Duration `yaml:"time-limit,omitempty"`
}

// AdHoc goes into the service configuration.
type AdHoc struct {
	Enabled         *bool         `yaml:"enabled"`
	MaxParticipants int           `yaml:"max-participants,omitempty"`
	HangTime        time.Duration `yaml:"hang-time,omitempty"`
	MaxDuration     time.Duration `yaml:"max-duration,omitempty"`
}

// Recording is about the groups that are recorded.
type Recording struct {
	MaxMegabytes int `yaml:"max-megabytes,omitempty"`
}

// Panel says who the vehicle's own keys, microphone and speaker are.
type Panel struct {
	User     string        `yaml:"user"`
	Groups   []string      `yaml:"groups,omitempty"`
	Hold     time.Duration `yaml:"hold,omitempty"`
	HotMic   time.Duration `yaml:"hot-mic,omitempty"`
	Position string        `yaml:"position,omitempty"`
	OnDemand bool          `yaml:"on-demand,omitempty"`
	Ambient  bool          `yaml:"ambient-listening,omitempty"`
}

// ReadFile reads and checks a plan file.
func ReadFile(path string) (*Plan, error) {
	data, err := textfile.Read(path, MaxFileSize)
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse reads and checks a plan. name is for its error messages.
func Parse(name string, data []byte) (*Plan, error) {
	var p Plan
	file, err := yamlfile.Decode(name, data, &p)
	if err != nil {
		return nil, err
	}
	if fault := p.check(); fault != nil {
		return nil, file.Errorf(fault.path, "%s", fault.text)
	}
	p.Note = file.Note
	return &p, nil
}

// Fingerprint is the same for plans that differ only in layout and comments.
// Absent keys play no part, so it stays the same when a release adds keys.
func (p *Plan) Fingerprint() string { return fmt.Sprintf("%x", sha256.Sum256(p.Marshal())) }

// Summary is a few words by which people know the plan again.
func (p *Plan) Summary() string {
	summary := fmt.Sprintf("domain %s; users: %d; groups: %d", p.Domain, len(p.Users), len(p.Groups))
	if p.Note != "" {
		summary += ". Note: " + p.Note
	}
	return summary
}

// Marshal writes the plan as YAML.
func (p *Plan) Marshal() []byte {
	var b bytes.Buffer
	encoder := yaml.NewEncoder(&b)
	encoder.SetIndent(2)
	_ = encoder.Encode(p) // of strings and numbers alone
	return b.Bytes()
}

// oneLine writes a part of a plan as YAML in flow style.
func oneLine(v any) string {
	var node yaml.Node
	_ = node.Encode(v)
	node.Style = yaml.FlowStyle
	text, _ := yaml.Marshal(&node)
	return string(bytes.TrimSpace(text))
}
