package document

import (
	"errors"
	"fmt"
	"slices"

	"keyup/firmware/mcptt"
	"keyup/firmware/xmltree"
)

// An Alias is a functional alias, as the service configuration lists it (TS 24.484 8.4.2.1).
type Alias struct {
	ID, Name   string
	Users      []string // who may activate it
	MaxHolders int      // zero is no limit
	TakeOver   bool
	AliasLimits
}

// AliasLimits are on private calls between aliases. An empty list is no limit.
type AliasLimits struct{ MayCall, CalledBy []string }

// Alias returns the one with an ID, or nil.
func (s *Set) Alias(id string) *Alias {
	if s.Service == nil {
		return nil
	}
	if at := slices.IndexFunc(s.Service.Aliases, func(a Alias) bool { return a.ID == id }); at >= 0 {
		return &s.Service.Aliases[at]
	}
	return nil
}

// LimitsOf returns those on a user's alias: the profile's, or else the alias's own.
func (s *Set) LimitsOf(user, alias string) AliasLimits {
	if p := s.Profiles[user]; p != nil && (p.aliasLimits[alias].MayCall != nil || p.aliasLimits[alias].CalledBy != nil) {
		return p.aliasLimits[alias]
	} else if a := s.Alias(alias); a != nil {
		return a.AliasLimits
	}
	return AliasLimits{}
}

const mayCallList, calledByList = "ListOfAllowedFAsToCall", "ListOfAllowedFAsToBeCalledFrom"

func readAliasLimits(entry *xmltree.Element) AliasLimits {
	return AliasLimits{entries(xmltree.Child(entry, "anyExt"), mayCallList), entries(xmltree.Child(entry, "anyExt"), calledByList)}
}

func (a *Alias) settings() []setting {
	return []setting{{"max-simultaneous-activations", &a.MaxHolders}, {"allow-takeover", &a.TakeOver}}
}

func aliasID(entry *xmltree.Element) string {
	return mcptt.Canonical(xmltree.Text(entry, "functional-alias"))
}

func (s *Service) readAliases(extensions *xmltree.Element) error {
	for _, e := range xmltree.Children(xmltree.Child(extensions, "functional-alias-list"), "functional-alias-entry") {
		a := Alias{ID: aliasID(e), Name: xmltree.Attr(e, "name"), Users: entries(e, "mcptt-user-list"), AliasLimits: readAliasLimits(e)}
		if a.ID == "" {
			return errors.New("a <functional-alias-entry> has no <functional-alias>")
		} else if err := readSettings(e, a.settings()...); err != nil {
			return fmt.Errorf("alias %s: %w", a.ID, err)
		}
		s.Aliases = append(s.Aliases, a)
	}
	return nil
}

func writeAliases(extensions *xmltree.Element, aliases []Alias) {
	const name = "functional-alias-list"
	if serviceNS.Flag(extensions, name, len(aliases) > 0); len(aliases) == 0 {
		return
	}
	ids := make([]string, len(aliases))
	for i, a := range aliases {
		ids[i] = a.ID
	}
	for i, e := range syncChildren(serviceNS, serviceNS.Need(extensions, name), "functional-alias-entry", ids, aliasID) {
		a := aliases[i]
		keyupNS.SetAttr(e, "name", a.Name)
		serviceNS.Set(e, "functional-alias", a.ID)
		writeSettings(serviceNS, e, a.settings()...)
		writeEntries(serviceNS, e, "mcptt-user-list", a.Users)
		writeOptionalEntries(keyupNS, serviceNS.Need(e, "anyExt"), mayCallList, a.MayCall)
		writeOptionalEntries(keyupNS, serviceNS.Need(e, "anyExt"), calledByList, a.CalledBy)
	}
}
