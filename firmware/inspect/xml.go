package inspect

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/plan"
	"keyup/firmware/xmltree"
)

const keysNeeded = "asks for protection, so handsets must log in and fetch keys"

func xmlBody(data []byte) (Facts, error) {
	root, err := xmltree.Parse(data)
	if err != nil {
		return nil, err
	}
	switch root.Tag {
	case document.GroupRoot:
		return group(data)
	case document.ProfileRoot:
		return profile(data)
	case document.ServiceRoot:
		return service(data, root)
	case document.UERoot, document.UEInitialRoot:
		return handset(root), nil
	case "mcpttinfo", "mpcttinfo":
		return info(data)
	case "location-info":
		return facts("kind", "location", "position", mcptt.PositionOf(dialog.Content{}.WithPart(mcptt.LocationType, data))), nil
	case "presence":
		return presence(data)
	case "poc-settings":
		s, err := mcptt.ParseSettings(data)
		return facts("kind", "poc-settings", "client_id", s.ClientID, "answer_mode", map[bool]string{false: "automatic", true: "manual"}[s.ManualAnswer]), err
	case "conference-info":
		c, err := mcptt.ParseConference(data)
		return facts("kind", "conference-info", "group", c.Group, "version", c.Version, "users", c.Users), err
	case "resource-lists":
		uris, err := mcptt.ParseList(data)
		return facts("kind", "resource-lists", "entries", uris), err
	case "xcap-diff":
		diff, err := mcptt.ParseDiff(data)
		var documents []Facts
		for _, d := range diff.Documents {
			documents = append(documents, facts("id", d.Selector, "new_etag", d.NewETag, "previous_etag", d.PreviousETag))
		}
		return facts("kind", "xcap-diff", "xcap_root", diff.Root, "documents", documents), err
	}
	return nil, fmt.Errorf("the root element <%.60s> is not one that a node reads", root.Tag)
}

// protects reports elements that mean yes unless they say no.
func protects(parent *xmltree.Element, names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool {
		yes, given := xmltree.Bool(xmltree.Text(parent, name))
		return yes || !given
	})
}

func group(data []byte) (Facts, error) {
	g, err := document.ParseGroup(data)
	if err != nil {
		return nil, err
	}
	var members []Facts
	var notes []string
	for _, m := range g.Members {
		var may []string
		for _, action := range document.AllActions() {
			if g.Allows(m.ID, action) {
				may = append(may, string(action))
			}
		}
		members = append(members, facts("id", m.ID, "name", m.Name, "priority", m.Priority, "required", m.Required, "receive_only", m.ReceiveOnly, "rules", may))
	}
	for action, warning := range map[document.Action]mcptt.Warning{document.Initiate: mcptt.MayNotInitiate, document.Join: mcptt.MayNotJoin} {
		if len(members) > 0 && !slices.ContainsFunc(g.Members, func(m document.Member) bool { return g.Allows(m.ID, action) }) {
			notes = append(notes, fmt.Sprintf("no rule gives a member %s (warning %d)", action, warning))
		}
	}
	if slices.Sort(notes); !g.Speech {
		notes = append(notes, "its supported services lack MCPTT speech")
	}
	if g.Protected {
		notes = append(notes, "by default or outright it asks for protection, so a client without keys cannot take part")
	}
	settings := plan.GroupOf(g, "")
	settings.Type, settings.Members, settings.Required, settings.ReceiveOnly = g.SessionType(), nil, nil, nil
	return append(facts("kind", "group document"), keysOf(settings)...).with("preconfigured_only", g.PreconfiguredOnly, "members", members, "notes", notes), nil
}

func profile(data []byte) (Facts, error) {
	p, err := document.ParseProfile(data)
	if err != nil {
		return nil, err
	}
	var rights []string
	for _, right := range slices.Sorted(maps.Keys(p.Rights)) {
		rights = append(rights, string(right))
	}
	user := plan.UserOf(p, "")
	user.Role, user.Allow, user.Deny = p.Role, nil, nil
	return append(facts("kind", "user profile"), keysOf(user)...).with("groups", p.Groups, "implicit_affiliations", p.Implicit, "rights", rights), nil
}

func service(data []byte, root *xmltree.Element) (Facts, error) {
	s, err := document.ParseService(data)
	if err != nil {
		return nil, err
	}
	f := s.Floor
	found := facts("kind", "service configuration", "domain", s.Domain,
		"floor", facts("t1", f.T1, "t2", f.T2, "t3", f.T3, "t7", f.T7, "t8", f.T8, "t20", f.T20, "c7", f.C7, "c20", f.C20, "queue_depth", f.QueueDepth),
	).always("adhoc", s.AdHoc.Enabled)
	if protects(xmltree.Child(root, "service-configuration-params", "on-network", "signalling-protection"), "confidentiality-protection", "integrity-protection") {
		found = found.with("notes", []string{"by default or outright it " + keysNeeded})
	}
	return found, nil
}

// handset is a document that the node only passes on.
func handset(root *xmltree.Element) Facts {
	network := xmltree.Child(root, "on-network")
	if root.Tag == document.UERoot {
		return facts("kind", "UE configuration", "domain", xmltree.Attr(root, "domain"),
			"max_group_calls", xmltree.Text(root, "common", "MCPTT-Group-Call", "Max-Simul-Call-N4"))
	}
	found := facts("kind", "UE initial configuration", "domain", xmltree.Attr(root, "domain"), "name", xmltree.Text(root, "name"),
		"server", xmltree.Text(network, "anyExt", "MCPTT-Service-Details", "Server-URI"), "group_server", xmltree.Text(network, "GMS-URI"),
		"group_xcap_root", xmltree.Text(network, "GMS-XCAP-root-URI"), "configuration_xcap_root", xmltree.Text(network, "CMS-XCAP-root-URI"),
		"identity_server", xmltree.Text(network, "App-Server-Info", "idms-auth-endpoint"))
	if protects(network, "integrity-protection-enabled", "confidentiality-protection-enabled") {
		found = found.with("notes", []string{"it " + keysNeeded})
	}
	return found
}

func info(data []byte) (Facts, error) {
	i, err := mcptt.ParseInfo(data)
	found := facts("kind", "mcptt-info", "access_token", i.AccessToken != "")
	i.AccessToken = ""
	for name, value := range i.Elements() {
		found = found.with(strings.ReplaceAll(strings.TrimPrefix(name, "mcptt-"), "-", "_"), value)
	}
	return found.with("non_acknowledged", i.NonAcknowledged), err
}

func presence(data []byte) (Facts, error) {
	p, err := mcptt.ParsePresence(data)
	var affiliations []Facts
	for _, client := range p.Clients {
		for _, a := range client.Affiliations {
			affiliations = append(affiliations, facts("id", a.Group, "status", a.Status, "client_id", client.ClientID))
		}
	}
	return facts("kind", "affiliation", "user", p.User, "groups", affiliations, "p_id", p.PublishID), err
}
