package plan

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"go.yaml.in/yaml/v3"

	"keyup/firmware/document"
	"keyup/storage/yamlfile"
)

// ErrAbsent is for what the plan does not have.
var ErrAbsent = errors.New("the plan has no such user, group or peer")

// JSON is the plan with the keys and values of its file.
func (p *Plan) JSON() []byte {
	var tree any
	_ = yaml.Unmarshal(p.Marshal(), &tree) // which we have just written
	text, _ := json.Marshal(tree)
	return text
}

// Amend changes one thing in the plan that a set stands for, and checks it like a file.
func Amend(set *document.Set, change func(*Plan) error) ([]Secret, error) {
	if set.Domain == "" {
		return nil, errors.New("the node has no plan yet; import one first")
	}
	p := Of(set)
	if err := change(p); err != nil {
		return nil, err
	}
	if fault := p.check(); fault != nil {
		return nil, fault
	}
	for _, g := range p.Groups {
		if err := set.CheckOwn(p.id(g.ID)); err != nil {
			return nil, err
		}
	}
	return p.Apply(set)
}

var linePrefix = regexp.MustCompile(`^:\d+: `)

// decodeJSON reads an entry by way of YAML, so that the file's rules and words hold.
func decodeJSON(text []byte, entry any) error {
	var tree map[string]any
	if err := json.Unmarshal(text, &tree); err != nil || tree == nil {
		return errors.New("the body must be one JSON object")
	}
	file, _ := yaml.Marshal(tree)
	if _, err := yamlfile.Decode("", file, entry); err != nil {
		return errors.New(linePrefix.ReplaceAllString(err.Error(), ""))
	}
	return nil
}

// put replaces the entry that has the same ID, or else adds it.
func put[T any](p *Plan, list *[]T, id string, idOf func(*T) *string, text []byte) error {
	var entry T
	if err := decodeJSON(text, &entry); err != nil {
		return err
	}
	if given := *idOf(&entry); given != "" && p.id(given) != p.id(id) {
		return fmt.Errorf("the id is %.40q in the path, but %.40q in the body", id, given)
	}
	*idOf(&entry) = id
	*list = append(slices.DeleteFunc(*list, func(other T) bool { return p.id(*idOf(&other)) == p.id(id) }), entry)
	return nil
}

// PutUser adds or replaces a user, given as JSON. Without a secret, the old one stays.
func (p *Plan) PutUser(id string, text []byte) error {
	return put(p, &p.Users, id, func(u *User) *string { return &u.ID }, text)
}

// PutGroup does the same for a group.
func (p *Plan) PutGroup(id string, text []byte) error {
	return put(p, &p.Groups, id, func(g *Group) *string { return &g.ID }, text)
}

// Enrol makes a user a member of these groups, and of no others.
func (p *Plan) Enrol(user string, groups []string) error {
	wanted, is := p.idSet(groups), func(name string) bool { return p.id(name) == p.id(user) }
	for i := range p.Groups {
		g := &p.Groups[i]
		if !wanted[p.id(g.ID)] {
			g.Members, g.Required, g.ReceiveOnly = slices.DeleteFunc(g.Members, is), slices.DeleteFunc(g.Required, is), slices.DeleteFunc(g.ReceiveOnly, is)
			g.SingleTalkers = slices.DeleteFunc(g.SingleTalkers, is)
		} else if !slices.ContainsFunc(g.Members, is) {
			g.Members = append(g.Members, user)
		}
		delete(wanted, p.id(g.ID))
	}
	for id := range wanted {
		return fmt.Errorf("%.60q is not one of the groups", id)
	}
	return nil
}

func remove[T any](list *[]T, is func(T) bool) error {
	before := len(*list)
	if *list = slices.DeleteFunc(*list, is); len(*list) == before {
		return ErrAbsent
	}
	return nil
}

// RemoveUser also takes the user out of all groups, aliases and forwarding.
func (p *Plan) RemoveUser(id string) error {
	is := func(name string) bool { return p.id(name) == p.id(id) }
	for i := range p.Aliases {
		p.Aliases[i].Users = slices.DeleteFunc(p.Aliases[i].Users, is)
	}
	for i, u := range p.Users {
		if u.Forward != nil && is(u.Forward.To) {
			p.Users[i].Forward = nil
		}
	}
	return cmp.Or(remove(&p.Users, func(u User) bool { return is(u.ID) }), p.Enrol(id, nil))
}

// RemoveGroup also takes it from the peers.
func (p *Plan) RemoveGroup(id string) error {
	is := func(name string) bool { return p.id(name) == p.id(id) }
	for i := range p.Peers {
		p.Peers[i].Groups = slices.DeleteFunc(p.Peers[i].Groups, is)
	}
	return remove(&p.Groups, func(g Group) bool { return is(g.ID) })
}
