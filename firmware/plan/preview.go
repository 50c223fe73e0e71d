package plan

import (
	"bytes"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
)

// Preview says in a plan's words how now differs from old: a line for each
// thing that is added (+), removed (-) or changed (~).
func Preview(old, now *document.Set) (lines []string) {
	add := func(what string, was, is bool, changes []string) {
		switch {
		case !was && is:
			lines = append(lines, strings.TrimSuffix("+ "+what+": "+strings.Join(changes, "; "), ": "))
		case was && !is:
			lines = append(lines, "- "+what)
		case len(changes) > 0:
			lines = append(lines, "~ "+what+": "+strings.Join(changes, "; "))
		}
	}
	changes := differences(*frameOf(old), *frameOf(now))
	if len(changes) == 0 && !reflect.DeepEqual(old.Upstreams, now.Upstreams) {
		changes = []string{"an upstream's secret"}
	}
	add("node", true, true, changes)
	if old.Service != nil && old.Domain == now.Domain && old.Service.Equal(now.Service.ServiceSettings) && !bytes.Equal(old.Service.Source, now.Service.Source) {
		add("service configuration", true, true, []string{"a new document"})
	}
	for _, root := range keysOf(old.Handset, now.Handset) {
		if !bytes.Equal(old.Handset[root], now.Handset[root]) {
			add(root, true, true, []string{"a new document"})
		}
	}
	for _, id := range keysOf(old.Profiles, now.Profiles) {
		add("user "+mcptt.Name(id, now.Domain), old.Profiles[id] != nil, now.Profiles[id] != nil, userChanges(id, old, now))
	}
	for _, id := range keysOf(old.Groups, now.Groups) {
		add("group "+mcptt.Name(id, now.Domain), old.Groups[id] != nil, now.Groups[id] != nil, groupChanges(id, old, now))
	}
	return lines
}

func keysOf[T any](a, b map[string]T) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b)))))
}

const beyondThePlan = "parts of its document that a plan does not show"

func userChanges(id string, old, now *document.Set) []string {
	was, is := old.Profiles[id], now.Profiles[id]
	if is == nil || is == was && maps.Equal(old.Accounts[id], now.Accounts[id]) {
		return nil
	}
	after := UserOf(is, now.Domain)
	if was == nil {
		return differences(User{ID: after.ID}, after)
	}
	changes := differences(UserOf(was, now.Domain), after)
	// A profile also changes with its user's groups and aliases, and those have their own lines.
	if len(changes) == 0 && slices.Equal(was.Groups, is.Groups) && slices.Equal(was.Aliases, is.Aliases) && !bytes.Equal(was.Source, is.Source) {
		changes = append(changes, beyondThePlan)
	}
	if !maps.Equal(old.Accounts[id], now.Accounts[id]) {
		changes = append(changes, "a new secret")
	}
	return changes
}

func groupChanges(id string, old, now *document.Set) []string {
	was, is := old.Groups[id], now.Groups[id]
	if is == nil || is == was {
		return nil
	}
	after := GroupOf(is, now.Domain)
	switch regrouped := was != nil && (was.Into != is.Into || !slices.Equal(was.Constituents, is.Constituents)); {
	case is.IsPatch():
		return []string{"a patch of " + strings.Join(names(is.Constituents, now.Domain), ", ")}
	case regrouped && is.Into == "":
		return []string{"no longer patched"}
	case regrouped:
		return []string{"patched: " + strings.Join(names(is.Constituents, now.Domain), ", ")}
	}
	if was == nil {
		after.ICS205 = document.Channel{}
		changes := differences(Group{ID: after.ID}, after)
		if len(after.Members) == 0 {
			changes = append(changes, "no members yet")
		}
		return changes
	}
	changes := differences(GroupOf(was, now.Domain), after)
	if len(changes) == 0 && !bytes.Equal(was.Source, is.Source) {
		changes = append(changes, "its members' names, priorities or order, or other "+beyondThePlan)
	}
	return changes
}

// differences compares two structs of the plan, key by key.
func differences(old, now any) (changes []string) {
	for field, is := range reflect.ValueOf(now).Fields() {
		key, _, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		was := reflect.ValueOf(old).FieldByIndex(field.Index)
		before, isList := reflect.TypeAssert[[]string](was)
		after, _ := reflect.TypeAssert[[]string](is)
		switch {
		case isList:
			if moved := slices.Concat(lacking(after, before, "+"), lacking(before, after, "-")); len(moved) > 0 {
				changes = append(changes, key+" "+strings.Join(moved, " "))
			}
		case reflect.DeepEqual(was.Interface(), is.Interface()):
		case is.Kind() == reflect.Struct:
			changes = append(changes, differences(was.Interface(), is.Interface())...)
		case was.IsZero():
			changes = append(changes, key+" "+show(is))
		default:
			changes = append(changes, key+" "+show(is)+", was "+show(was))
		}
	}
	return changes
}

// lacking marks the items of list that other lacks.
func lacking(list, other []string, mark string) (items []string) {
	has := map[string]bool{}
	for _, item := range other {
		has[item] = true
	}
	for _, item := range list {
		if !has[item] {
			items = append(items, mark+item)
		}
	}
	return items
}

func show(v reflect.Value) string {
	switch {
	case v.Kind() == reflect.Bool:
		return fmt.Sprint(v)
	case v.IsZero():
		return "as by default"
	case v.Kind() == reflect.String:
		return fmt.Sprintf("%q", v)
	}
	return oneLine(v.Interface())
}
