// Package appliance is the node as the image runs it. In place of flags it has the
// files on the card, and no fault in those stops it.
package appliance

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"

	"keyup/firmware/node"
	"keyup/images/card"
	"keyup/images/system"
)

// Run serves until ctx ends.
func Run(ctx context.Context, log *slog.Logger) error {
	parent := system.NewClient()
	files := files{card.Card{Dir: system.CardDir, Kept: system.NodeDir, Write: parent.WriteCard}}
	settings := node.Settings{Data: system.NodeDir, Listen: netip.IPv4Unspecified(), SIPPort: 5060, HTTPPort: 8080, System: parent, Log: log}
	faults := map[string]error{}
	settings.AdminSecret, faults["secret"] = files.adminSecret()
	settings.Board, faults["board"] = files.board()
	n, err := node.Start(settings)
	if err != nil { // as with data of a later release, after a rollback
		faults["data"], settings.Data = fmt.Errorf("the stored data cannot be used, so nothing is saved: %w", err), system.MemoryDir
		if n, err = node.Start(settings); err != nil {
			return err
		}
	}
	defer n.Close()
	for about, fault := range faults {
		n.Report(about, fault)
	}
	planned := make(chan struct{})
	go func() { // calls go on meanwhile, by what is stored
		defer close(planned)
		n.Report("plan-file", files.plan(n))
	}()
	n.WhileProgressing(ctx, func() {
		if status, err := parent.Heartbeat(working(n, faults)); err == nil {
			n.ShowSystem(status)
		}
	})
	<-planned
	return nil
}

// working names the parts that an update must not break. The next release reads
// these words from the card, so they stay.
func working(n *node.Node, faults map[string]error) (parts []string) {
	h := n.Health()
	for part, works := range map[string]bool{
		"calls":   h.Ready,
		"storage": faults["data"] == nil && n.Saving(),
		"admin":   faults["secret"] == nil,
		"panel":   h.Panel != nil && h.Panel.Ready,
		"sound":   h.Panel != nil && h.Panel.Sound,
	} {
		if works {
			parts = append(parts, part)
		}
	}
	return parts
}
