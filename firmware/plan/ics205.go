package plan

import (
	"cmp"
	"slices"
	"strings"

	"keyup/firmware/mcptt"
	"keyup/firmware/plan/table"
)

// mergeChannels makes a group of each channel. The form lists no people, so the
// members are those of a Members column, or whoever the assignment names.
func (m *merger) mergeChannels(h *header, rows []table.Row) error {
	rowOf, assignable := map[int]table.Row{}, m.assignable()
	for _, row := range rows {
		at, err := m.channelOf(h, row)
		if err != nil {
			return h.errorf(row, h.subjectField(), "%v", err)
		}
		g := &m.Groups[at]
		if earlier, twice := rowOf[at]; twice && h.cell(earlier, "rx-freq") != h.cell(row, "rx-freq") {
			return h.errorf(row, h.subjectField(), "row %d has another channel that would be group %s too; rename one", earlier.Number, g.ID)
		} else if !twice { // else it is listed again, as for another assignment
			rowOf[at] = row
			for key, text := range g.ICS205.Fields() {
				*text = cmp.Or(h.cell(row, key), *text)
			}
		}
		if err := m.readMembers(h, row, g, assignable); err != nil {
			return err
		}
		if err := m.checked(func(c *checker) { c.channel(g, place{"groups", 0}) }); err != nil {
			return h.placed(row, err)
		}
	}
	return nil
}

// channelOf finds or adds the group of a row. A label is the short name that
// radios show, and so makes the better ID.
func (m *merger) channelOf(h *header, row table.Row) (int, error) {
	label, name := h.cell(row, "label"), h.cell(row, "channel")
	if label == "" {
		return m.groupNamed(name)
	}
	at := m.withID(m.groups, label)
	if at < 0 {
		return m.addGroup(label, cmp.Or(name, label))
	}
	if name != "" && name != m.Groups[at].ID {
		m.Groups[at].Name = name
	}
	return at, nil
}

// assignable lists the users by each word that an assignment can have for them.
func (m *merger) assignable() map[string][]string {
	users := map[string][]string{}
	for _, u := range m.Users {
		for _, word := range append([]string{u.ID, u.Name, u.Organisation}, u.Tags...) {
			users[words(word)] = append(users[words(word)], u.ID)
		}
	}
	delete(users, "")
	return users
}

func (m *merger) readMembers(h *header, row table.Row, g *Group, assignable map[string][]string) error {
	if _, listed := h.columns["members"]; !listed {
		for _, who := range list(h.cell(row, "assignment")) {
			m.admit(g, assignable[words(who)])
		}
		return nil
	}
	var members []string
	for _, name := range list(h.cell(row, "members")) {
		switch at, err := m.find(m.users, name); {
		case at >= 0:
			members = append(members, m.Users[at].ID)
		case idForm.MatchString(mcptt.Canonical(name)): // somebody of another node
			members = append(members, name)
		case err != nil:
			return h.errorf(row, "members", "%v", err)
		case m.alone && slug(name) != "":
			members = append(members, slug(name))
		default:
			return h.errorf(row, "members", "%.40q is not one of the users; import the roster with this form, or before it", name)
		}
	}
	if members != nil {
		g.Members = g.Members[:0]
		m.admit(g, members)
		m.settle(g)
	}
	return nil
}

// ICS205HeaderRow is the row of ICS205 that holds the headings, counted from 1.
const ICS205HeaderRow = 4

// ICS205 is the plan as the form's table, with two more columns that let it be
// imported again without loss.
func (p *Plan) ICS205() [][]string {
	rows := [][]string{
		{"INCIDENT RADIO COMMUNICATIONS PLAN (ICS 205)"},
		{"1. Incident Name:", p.Domain},
		{"4. Basic Radio Channel Use:"},
		{
			"Zone Grp.", "Ch #", "Function", "Channel Name/Trunked Radio System Talkgroup", "Assignment",
			"RX Freq N or W", "RX Tone/NAC", "TX Freq N or W", "TX Tone/NAC", "Mode (A, D, or M)", "Remarks", "Group ID", "Members",
		},
	}
	for _, g := range p.Groups {
		var row []string
		for _, text := range g.ICS205.Fields() {
			row = append(row, *text)
		}
		rows = append(rows, append(slices.Insert(row, 3, cmp.Or(g.Name, g.ID)), g.ID, strings.Join(g.Members, ", ")))
	}
	return rows
}
