package node

import (
	"context"
	"encoding/json"
	"fmt"
	"net/netip"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/alias"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/location"
	"keyup/firmware/server/participating"
	"keyup/firmware/server/xcap"
	"keyup/media/relay"
	"keyup/media/udp"
	"keyup/storage"
)

const emergenciesKey, aliasesKey = "emergencies", "aliases"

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
		Aliases: n.aliases, Places: n.places, Note: n.monitor.Note,
		Events: map[string]participating.EventServer{mcptt.DiffEvent: xcap.NewNotifier(n.endpoint, n.Library, n.keys, n.HTTP.Port()).Subscribe},
	}, n.Library.Current())
	n.Library.Watch(n.clients.Update)
	n.background(func(ctx context.Context) {
		context.AfterFunc(ctx, trunk.Floor.Close)
		n.clients.ServeTrunk()
	})
	return nil
}

// startControlling also brings back the emergencies and the aliases.
func (n *Node) startControlling(s Settings) (err error) {
	aliases := alias.Config{Changed: func(c alias.Change) {
		n.monitor.AliasChanged(c)
		n.clients.AliasChanged(c)
	}}
	if aliases.Dirty, err = n.keep(s, aliasesKey, &aliases.Stored, func() any { return n.aliases.State() }); err != nil {
		return err
	}
	n.aliases, n.places = alias.New(aliases, n.Library.Current()), &location.Tracker{Crossed: n.monitor.Crossed}
	config := controlling.Config{IP: s.Listen, Relay: n.relay, MaxCalls: s.MaxCalls, Log: s.Log, Observer: n.monitor, Network: n.patches, Alias: n.aliases.Shown}
	ready := make(chan struct{}) // it may report a change before it is there
	defer close(ready)
	if config.Changed, err = n.keep(s, emergenciesKey, &config.Standing, func() any { <-ready; return n.calls.Conditions() }); err != nil {
		return err
	}
	n.calls = controlling.New(config, n.Library.Current())
	n.onClose(n.calls.Close)
	return nil
}

// keep reads a record, and returns what has it stored anew behind its owner's back: nothing
// waits for the disk. If the power goes before an emergency is written, its client raises it again.
func (n *Node) keep(s Settings, key string, into any, state func() any) (changed func(), err error) {
	if stored := n.store.Records()[key]; stored != nil {
		if err := json.Unmarshal(stored, into); err != nil {
			return nil, fmt.Errorf("%s: stored record %s: %w", s.Data, key, err)
		}
	}
	dirty := make(chan struct{}, 1)
	n.background(func(ctx context.Context) {
		for ctx.Err() == nil || len(dirty) > 0 {
			select {
			case <-dirty:
				text, _ := json.Marshal(state()) // of text and finite numbers alone
				n.store.Keep(storage.Records{key: text})
			case <-ctx.Done():
			}
		}
	})
	return func() {
		select {
		case dirty <- struct{}{}:
		default:
		}
	}, nil
}
