package plan

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"keyup/firmware/document"
	"keyup/firmware/plan/table"
	"keyup/storage/yamlfile"
)

// wholeNumber is how spreadsheets write one: 90.0 and 90,00.
var wholeNumber = regexp.MustCompile(`^(\d+)[.,]0{1,2}$`)

// mergeRoster takes one user from each row. Who has groups in the roster is in
// those, and in no others of the node's.
func (m *merger) mergeRoster(h *header, rows []table.Row) error {
	rowOf, joined, placed := map[int]int{}, map[int][]string{}, map[string]bool{}
	for _, row := range rows {
		at, err := m.userOf(h, row)
		if err != nil {
			return h.errorf(row, h.subjectField(), "%v", err)
		}
		u := &m.Users[at]
		if earlier, twice := rowOf[at]; twice {
			return h.errorf(row, h.subjectField(), "user %s is already in row %d", u.ID, earlier)
		}
		rowOf[at] = row.Number
		if err := m.readUser(h, row, u); err != nil {
			return err
		}
		m.users.add(at, m.id(u.ID), u.Name)
		for _, name := range list(h.cell(row, "groups")) {
			group, err := m.groupNamed(name)
			if err != nil {
				return h.errorf(row, "groups", "%v", err)
			}
			if placed[m.id(u.ID)] = true; len(joined[group]) == maxMembers {
				return h.errorf(row, "groups", "group %s has more than %d members", name, maxMembers)
			}
			joined[group] = append(joined[group], u.ID)
		}
	}
	for at := range m.Groups {
		g, stays := &m.Groups[at], m.idSet(joined[at])
		g.Members = slices.DeleteFunc(g.Members, func(name string) bool { return placed[m.id(name)] && !stays[m.id(name)] })
		m.admit(g, joined[at])
		m.settle(g)
	}
	return nil
}

// admit adds those who are not members yet.
func (m *merger) admit(g *Group, names []string) {
	members := m.idSet(g.Members)
	for _, name := range names {
		if !members[m.id(name)] {
			g.Members, members[m.id(name)] = append(g.Members, name), true
		}
	}
}

func (h *header) personIn(row table.Row) string {
	return cmp.Or(h.cell(row, "name"), strings.TrimSpace(h.cell(row, "first name")+" "+h.cell(row, "last name")))
}

// userOf finds or adds the user of a row.
func (m *merger) userOf(h *header, row table.Row) (at int, err error) {
	text := h.cell(row, "id")
	if at = m.withID(m.users, text); text == "" {
		text = h.personIn(row)
		at, err = m.find(m.users, text)
	}
	if at >= 0 || err != nil {
		return at, err
	}
	id, err := m.newID(text, m.groups)
	m.Users = append(m.Users, User{ID: id})
	return len(m.Users) - 1, err
}

func (m *merger) readUser(h *header, row table.Row, u *User) error {
	u.Name, u.Secret, u.Organisation = cmp.Or(h.personIn(row), u.Name), cmp.Or(h.cell(row, "secret"), u.Secret), cmp.Or(h.cell(row, "organisation"), u.Organisation)
	if tags := list(strings.ToLower(h.cell(row, "tags"))); tags != nil {
		u.Tags = tags
	}
	// Only the one word grants rights. Any other role is kept, as a tag.
	switch role := keyword(h.cell(row, "role")); role {
	case "":
	case document.Commander:
		u.Role = role
	default:
		u.Role, u.Tags = "", append(u.Tags, role)
	}
	for _, field := range []struct {
		name  string
		value any
	}{{"priority", &u.Priority}, {"disabled", &u.Disabled}} {
		text := wholeNumber.ReplaceAllString(norm.NFKC.String(h.cell(row, field.name)), "$1")
		if meaning, short := map[string]string{"x": "yes", "y": "yes", "1": "yes", "n": "no", "0": "no"}[keyword(text)]; short && field.name == "disabled" {
			text = meaning
		}
		if text == "" {
			continue
		}
		if want := yamlfile.SetText(reflect.ValueOf(field.value).Elem(), text); want != "" {
			return h.errorf(row, field.name, "%s is %.40q, but must be %s", field.name, text, want)
		}
	}
	return h.placed(row, m.checked(func(c *checker) { c.user(u, place{"users", 0}) }))
}

// placed puts a fault of a user or group at the cell that it came from.
func (h *header) placed(row table.Row, err error) error {
	f, isFault := errors.AsType[*fault](err)
	if !isFault {
		return err
	}
	field := h.subjectField()
	for _, step := range f.path {
		if _, has := h.columns[fmt.Sprint(step)]; has {
			field = fmt.Sprint(step)
		}
	}
	return h.errorf(row, field, "%s", f.text)
}

// groupNamed finds or adds a group.
func (m *merger) groupNamed(name string) (int, error) {
	if at, err := m.find(m.groups, name); at >= 0 || err != nil {
		return at, err
	}
	return m.addGroup(name, name)
}

func (m *merger) addGroup(label, name string) (int, error) {
	id, err := m.newID(label, m.users)
	if err != nil {
		return -1, err
	}
	if name == id {
		name = ""
	}
	m.groups.add(len(m.Groups), m.id(id), name)
	m.Groups = append(m.Groups, Group{ID: id, Name: name, Members: []string{}})
	return len(m.Groups) - 1, m.checked(func(c *checker) { c.text(&name, place{"groups", 0, "name"}) })
}
