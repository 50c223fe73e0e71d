// Package node builds one node from its settings. It is the only place where the
// parts are wired together.
package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"path/filepath"
	"slices"
	"sync"

	"keyup/board"
	"keyup/firmware/control"
	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/gateway"
	"keyup/firmware/gateway/radio"
	"keyup/firmware/https"
	"keyup/firmware/incident"
	"keyup/firmware/monitor"
	"keyup/firmware/panel"
	"keyup/firmware/plan"
	"keyup/firmware/server/alias"
	"keyup/firmware/server/controlling"
	"keyup/firmware/server/location"
	"keyup/firmware/server/participating"
	"keyup/firmware/server/upstream"
	"keyup/media/quota"
	"keyup/media/relay"
	"keyup/media/udp"
	"keyup/storage"
)

// Settings are what `keyup run` is told.
type Settings struct {
	Data     string
	Plan     *plan.Plan   // applied if it differs from the last; may be nil
	Board    *board.Board // nil for a node without a panel
	Listen   netip.Addr
	SIPPort  uint16 // zero takes any free port
	HTTPPort uint16 // likewise
	MaxCalls int    // zero is the default
	Log      *slog.Logger

	// On the image, init has the routes that need root, and the card has the secret.
	// Elsewhere the secret is in a file in Data.
	System      http.Handler
	AdminSecret string
}

// A Node is running. Its fields do not change.
type Node struct {
	SIP, HTTP netip.AddrPort
	Library   *document.Library
	Secrets   []plan.Secret // generated for the plan; not to be had again
	Incidents *incident.Log
	Panel     *panel.Panel // nil without a board
	Sim       *board.Sim   // nil unless the board is simulated

	Radio    *radio.Gateway  // nil unless the board has one
	SimRadio *board.SimRadio // nil unless that is simulated

	log       *slog.Logger
	store     *storage.Store
	cache     *upstream.Cache
	relay     *relay.Relay
	endpoint  *dialog.Endpoint
	calls     *controlling.Function
	clients   *participating.Function
	aliases   *alias.Registry
	places    *location.Tracker
	monitor   *monitor.Monitor
	gateway   *gateway.Gateway
	authority *https.Authority
	web       web
	farSide
	security
	closers  []func()
	troubles troubles
}

// Start returns once calls can be made. All that can fail comes before the plan
// is applied, so that a failed start changes nothing and loses no new secret.
func Start(s Settings) (_ *Node, err error) {
	n := &Node{log: s.Log}
	defer func() {
		if err != nil {
			n.Close()
		}
	}()
	if n.store, err = storage.Open(s.Data, s.Log); err != nil {
		return nil, err
	}
	n.onClose(n.store.Close)
	if n.Library, err = document.OpenLibrary(n.store); err != nil {
		return nil, fmt.Errorf("%s: %w", s.Data, err)
	}
	if n.web.listener, err = quota.Listen(netip.AddrPortFrom(s.Listen, s.HTTPPort), maxWebOfHost, maxWeb); err != nil {
		return nil, listenError("HTTP", s.Listen, s.HTTPPort, err)
	}
	n.HTTP = netip.AddrPortFrom(s.Listen, udp.AddrPort(n.web.listener.Addr()).Port())
	n.onClose(func() { _ = n.web.listener.Close() })
	n.Incidents = incident.Open(filepath.Join(s.Data, "incident"), s.Log)
	n.onClose(n.Incidents.Close)
	control.LogMissed(n.store, n.Incidents)
	n.monitor = monitor.New(n.Incidents, n.Library, s.Log)
	n.onClose(n.monitor.Close)
	n.gateway = &gateway.Gateway{Library: n.Library, Login: n.Login, Feed: n.monitor.Feed, Log: s.Log}
	n.authority = https.Open(https.Config{Dir: filepath.Join(s.Data, "https"), Name: hostName(), Log: s.Log})
	n.openGate(s)
	n.cache = upstream.New(n.Library, n.store, s.Log)
	if err := n.startCalls(s); err != nil {
		return nil, err
	}
	n.openRadio(s.Board)
	if err := n.openPanel(s.Board); err != nil {
		return nil, err
	}
	if err := n.Apply(s.Plan, func(_ *document.Set, secrets []plan.Secret) { n.Secrets = secrets }); err != nil {
		return nil, err
	}
	n.background(n.gate.Run)
	n.serveSIP()
	n.background(n.cache.Run)
	if serve, err := control.Listen(s.Data, n.Library); err == nil {
		n.background(serve)
	} else {
		s.Log.Warn("keyup plan cannot reach this node while it runs", "cause", err)
	}
	if n.Panel != nil {
		n.background(n.tendPanel)
	}
	n.background(func(ctx context.Context) { n.tendRadio(ctx, s.Board) })
	n.background(n.tendReceiver)
	n.serveHTTP(s)
	return n, nil
}

func listenError(what string, ip netip.Addr, port uint16, err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return fmt.Errorf("cannot listen for %s on %v: %w", what, netip.AddrPortFrom(ip, port), err)
}

// Apply takes a plan file, if it differs from the last. It holds even if the disk
// has failed: the plan is what the calls need. keep gets the new secrets before
// their hashes are stored, so that no power cut loses one.
func (n *Node) Apply(p *plan.Plan, keep func(*document.Set, []plan.Secret)) error {
	if p == nil {
		return nil
	}
	fingerprint := p.Fingerprint()
	if fingerprint == n.Library.Current().Plan {
		return nil
	}
	return n.Library.EditRegardless("the plan file", func(set *document.Set) error {
		secrets, err := p.Apply(set)
		if set.Plan = fingerprint; err == nil {
			keep(set, secrets)
		}
		return err
	})
}

// Local is the SIP address for a client on this machine.
func (n *Node) Local() netip.AddrPort {
	if n.SIP.Addr().IsUnspecified() {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), n.SIP.Port())
	}
	return n.SIP
}

// background runs f until the node closes.
func (n *Node) background(f func(context.Context)) {
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { f(ctx) })
	n.onClose(func() {
		stop()
		running.Wait()
	})
}

func (n *Node) onClose(f func()) { n.closers = append(n.closers, f) }

// Close ends all calls and frees everything, the last started first.
func (n *Node) Close() {
	for _, f := range slices.Backward(n.closers) {
		f()
	}
	n.closers = nil
}
