package node

import (
	"context"
	"slices"
	"time"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/panel"
)

func (n *Node) openPanel(b *board.Board) error {
	if !b.HasPanel() {
		return nil
	}
	hardware, err := b.Open()
	if err != nil {
		return err
	}
	n.Panel, n.Sim = panel.Start(hardware, n.log.With("at", "panel")), hardware.Sim
	n.onClose(n.Panel.Close)
	return nil
}

// Login lets a part of this process log on as a user, with the stored hash.
func (n *Node) Login(user string) client.Login {
	return client.Login{Node: n.Local(), User: user, Work: n.keys.Work, Hash: func(name, _ string) string {
		_, hash := n.Library.Current().Login(name)
		return hash
	}}
}

// tendPanel keeps the panel's user and groups as the documents have them, and
// its fault lamp in step with the node's faults.
func (n *Node) tendPanel(ctx context.Context) {
	changed := n.Library.Changes()
	var assigned []string
	var settings document.PanelSettings
	for {
		set := n.Library.Current()
		if want := panelOf(set); !slices.Equal(want, assigned) || settings != set.Panel {
			if err := n.Panel.Assign(n.Login(want[0]), want[1:], set.Panel); err == nil {
				assigned, settings = want, set.Panel
			}
		}
		n.Panel.ShowTrouble(len(n.faults()) > 0)
		select {
		case <-ctx.Done():
			return
		case <-changed:
		case <-time.After(time.Second):
		}
	}
}

// panelOf lists the panel's user, and then its groups: the user's, unless the
// plan chooses among them.
func panelOf(set *document.Set) []string {
	groups := set.PanelGroups
	if profile := set.Profiles[set.PanelUser]; len(groups) == 0 && profile != nil {
		groups = profile.Groups
	}
	names := []string{set.PanelUser}
	for _, id := range groups {
		names = append(names, mcptt.Name(id, set.Domain))
	}
	return names
}
