package node

import (
	"context"
	"encoding/json"
	"fmt"
	"net/netip"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/participating"
	"keyup/firmware/server/xcap"
	"keyup/media/relay"
	"keyup/media/udp"
	"keyup/storage"
)

const emergenciesKey = "emergencies"

func (n *Node) startCalls(s Settings) (err error) {
	if n.relay, err = relay.Start(s.Listen); err != nil {
		return err
	}
	n.onClose(n.relay.Close)
	if n.endpoint, err = dialog.Listen(netip.AddrPortFrom(s.Listen, s.SIPPort), s.Log); err != nil {
		return listenError("SIP", s.Listen, s.SIPPort, err)
	}
	n.SIP = n.endpoint.Addr()
	n.onClose(n.endpoint.Close)
	var trunk controlling.Trunk
	if trunk.Speech, err = n.relay.OpenHub(); err != nil {
		return listenError("speech", s.Listen, 0, err)
	}
	if trunk.Floor, err = udp.Listen(netip.AddrPortFrom(s.Listen, 0)); err != nil {
		return listenError("floor control", s.Listen, 0, err)
	}
	n.onClose(trunk.Floor.Close)
	n.openFarSide(s)
	n.openKeys()
	if err := n.startControlling(s); err != nil {
		return err
	}
	n.clients = participating.New(participating.Config{
		Endpoint: n.endpoint, Controlling: n.calls, Trunk: trunk, Retrieve: n.cache.Retrieve, Phones: n.startPhones(), Log: s.Log,
		Links: n.links, Far: n.forward, Authorise: n.patches.Authorise, Regroup: n.regroups.Message, Keys: n.keys, Tokens: n.identity,
		Events: map[string]participating.EventServer{mcptt.DiffEvent: xcap.NewNotifier(n.endpoint, n.Library, n.keys, n.HTTP.Port()).Subscribe},
	}, n.Library.Current())
	n.Library.Watch(n.clients.Update)
	n.background(func(ctx context.Context) {
		context.AfterFunc(ctx, trunk.Floor.Close)
		n.clients.ServeTrunk()
	})
	return nil
}

// startControlling stores emergencies behind their backs: none waits for the
// disk. If the power goes before it is written, its client raises it again.
func (n *Node) startControlling(s Settings) error {
	changed := make(chan struct{}, 1)
	config := controlling.Config{IP: s.Listen, Relay: n.relay, MaxCalls: s.MaxCalls, Log: s.Log, Observer: n.monitor, Network: n.patches, Changed: func() {
		select {
		case changed <- struct{}{}:
		default:
		}
	}}
	if stored := n.store.Records()[emergenciesKey]; stored != nil {
		if err := json.Unmarshal(stored, &config.Standing); err != nil {
			return fmt.Errorf("%s: stored record %s: %w", s.Data, emergenciesKey, err)
		}
	}
	n.calls = controlling.New(config, n.Library.Current())
	n.background(func(ctx context.Context) {
		for ctx.Err() == nil || len(changed) > 0 {
			select {
			case <-changed:
				text, _ := json.Marshal(n.calls.Conditions()) // of text and finite numbers alone
				n.store.Keep(storage.Records{emergenciesKey: text})
			case <-ctx.Done():
			}
		}
	})
	n.onClose(n.calls.Close)
	return nil
}
