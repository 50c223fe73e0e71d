// Package inspect says what a node understands of a file, by running the node's
// own parsers on it. It never shows a secret or a token.
package inspect

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/plan"
	"keyup/firmware/plan/table"
	"keyup/storage/textfile"
)

// maxCapture is hours of a busy node. Other files have the limit of a plan.
const maxCapture = 256 << 20

var sipStart = regexp.MustCompile(`^(SIP/2\.0 \d|[A-Za-z]+ \S+ SIP/2\.0)`)

// File recognises a file by its content. encoding is for CSV that is not Unicode.
func File(path, encoding string) (Facts, error) {
	if info, err := os.Stat(path); err == nil && info.Size() > maxCapture {
		return nil, fmt.Errorf("%s: the file is larger than %d MB", path, maxCapture>>20)
	}
	data, err := textfile.Read(path, maxCapture)
	if err != nil {
		return nil, err
	}
	if !isCapture(data) && len(data) > plan.MaxFileSize {
		return nil, fmt.Errorf("%s: the file is no capture, and is larger than %d MB", path, plan.MaxFileSize>>20)
	}
	file := plan.File{Name: path, Data: data}
	start, _ := textfile.Decode(data[:min(len(data), 4096)], "windows-1252")
	var found Facts
	switch start = bytes.TrimSpace(start); {
	case isCapture(data):
		found, err = capture(data)
	case sipStart.Match(start):
		found, err = sipFile(data)
	case bytes.HasPrefix(start, []byte("v=")):
		found, err = sdpFile(data)
	case file.Kind() == plan.XML:
		found, err = xmlBody(data)
	default:
		return planFile(file, encoding)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return found, nil
}

// planFile imports into an empty node.
func planFile(file plan.File, encoding string) (Facts, error) {
	set, options := document.Empty(), plan.Options{Encoding: encoding, Alone: true}
	if file.Kind() == plan.Table {
		options.Domain = "table.invalid"
	}
	result, err := plan.Import(set, []plan.File{file}, options)
	if errors.Is(err, table.ErrNoTable) {
		return nil, fmt.Errorf("%w; nor is it a plan, XML, SIP, SDP or a capture", err)
	} else if err != nil {
		return nil, err
	}
	p := plan.Of(set)
	found := facts("kind", "plan", "domain", p.Domain)
	if file.Kind() == plan.Table {
		found = facts("kind", strings.Join(slices.Compact(result.Forms), " and "))
	}
	var users, groups, upstreams []Facts
	for _, u := range p.Users {
		users = append(users, keysOf(u))
	}
	for _, g := range p.Groups {
		if g.Type == "" {
			g.Type = mcptt.Prearranged
		}
		for i, member := range g.Members {
			g.Members[i] = mcptt.Name(member, options.Domain)
		}
		groups = append(groups, keysOf(g))
	}
	for _, u := range p.Upstreams {
		upstreams = append(upstreams, keysOf(u))
	}
	if found = found.with("users", users, "groups", groups, "upstreams", upstreams); p.AdHoc != nil {
		found = found.with("adhoc", Facts{}.always("enabled", *p.AdHoc.Enabled).with("max_participants", p.AdHoc.MaxParticipants))
	}
	if p.Emergency != nil {
		found = found.with("emergency", keysOf(*p.Emergency))
	}
	if p.Panel != nil {
		found = found.with("panel", keysOf(*p.Panel))
	}
	if p.Radio != nil {
		found = found.with("radio", keysOf(*p.Radio))
	}
	return found.with("notes", result.Notes), nil
}

// keysOf gives a part of a plan under the plan's own keys.
func keysOf(part any) (found Facts) {
	for field, value := range reflect.ValueOf(part).Fields() {
		key, _, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		if value.Kind() == reflect.Pointer && !value.IsNil() {
			value = value.Elem()
		}
		if key = strings.ReplaceAll(key, "-", "_"); value.Kind() == reflect.Struct {
			found = found.with(key, keysOf(value.Interface()))
		} else {
			found = found.with(key, value.Interface())
		}
	}
	return found
}
