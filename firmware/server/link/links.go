package link

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/media/mikey"
	"keyup/media/protect"
)

const (
	// A peer is pinged so often, and given up after so long a silence. That rides out
	// three losses in a row on a link of 200 ms there and back.
	pingTime, silentTime = 500 * time.Millisecond, 3 * time.Second
	// maxOffer keeps the list of groups within one message.
	maxOffer = 40_000
)

// Config is what the links need from their node.
type Config struct {
	Endpoint   *dialog.Endpoint
	Library    *document.Library
	Key        Key
	ForClients *tls.Config // on the same port
	Log        *slog.Logger
}

// Links are all of a node's. They take what comes from peers, and leave the rest to Clients.
type Links struct {
	// These must be set before the endpoint serves.
	Clients  dialog.Handler
	Services []Service

	endpoint    *dialog.Endpoint
	library     *document.Library
	key         Key
	fingerprint string
	log         *slog.Logger
	finder      *finder
	forClients  *tls.Config
	ownKey      *protect.Control

	own   *Link
	peers map[string]*peer
	beat  loop.Timer

	strangers atomic.Uint64

	mu     sync.Mutex // for any goroutine:
	status map[string]Status
	claims map[string]*conn // the one connection with each peer
}

// A peer is the loop's record of one, with or without a link.
type peer struct {
	document.Peer
	link    *Link
	series  *dialog.Series // of our greetings
	heardAt time.Time      // through the core
	beats   int
}

// A Status is how a peer stands.
type Status struct {
	Domain  string        `json:"domain"`
	Up      bool          `json:"up"`
	Problem string        `json:"problem,omitempty"`
	Groups  []mcptt.Entry `json:"-"` // that it lets us use
}

// New returns links that are idle until Run.
func New(c Config) *Links {
	s := &Links{
		endpoint: c.Endpoint, library: c.Library, key: c.Key, fingerprint: c.Key.Fingerprint(), log: c.Log,
		peers: map[string]*peer{}, status: map[string]Status{}, claims: map[string]*conn{},
	}
	spk := mikey.NewKey(mikey.SPK)
	s.forClients, s.ownKey = c.ForClients, protect.NewControl(spk, spk)
	s.finder = &finder{links: s, stirred: make(chan struct{}, 1)}
	addr := c.Endpoint.Addr()
	if addr.Addr().IsUnspecified() {
		addr = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), addr.Port())
	}
	s.own = &Link{Flow: dialog.UDP(addr), links: s}
	c.Endpoint.OnTLS(s.accept)
	return s
}

func (s *Links) psi() string { return mcptt.PSI(s.library.Current().Domain) }

// To returns the link to the home of a group or a user, or nil while there is none.
func (s *Links) To(id string) *Link {
	set := s.library.Current()
	if set.Groups[id] != nil || document.DomainOf(id) == set.Domain {
		s.own.Domain = set.Domain
		return s.own
	} else if p := s.peers[document.DomainOf(id)]; p != nil {
		return p.link
	}
	return nil
}

// Run follows the documents and dials, until ctx ends. It must not be called on the loop.
func (s *Links) Run(ctx context.Context) {
	var workers sync.WaitGroup
	defer workers.Wait()
	defer s.endpoint.Loop().Do(s.beat.Stop)
	workers.Go(func() { s.finder.run(ctx) })
	dialling := map[string]context.CancelFunc{}
	for changed := s.library.Changes(); ctx.Err() == nil; {
		set := s.library.Current()
		s.endpoint.Loop().Do(func() { s.follow(set) })
		for domain, stop := range dialling {
			if set.Peer(domain) == nil {
				stop()
				delete(dialling, domain)
			}
		}
		for _, p := range set.Peers {
			if dialling[p.Domain] == nil {
				own, stop := context.WithCancel(ctx)
				dialling[p.Domain] = stop
				workers.Go(func() { s.keepDialling(own, p.Domain) })
			}
		}
		s.finder.stir()
		select {
		case <-ctx.Done():
		case <-changed:
		}
	}
}

func (s *Links) follow(set *document.Set) {
	for domain, p := range s.peers {
		if now := set.Peer(domain); now == nil || now.Key != p.Key || p.link != nil && p.Key == "" && p.link.Flow.Remote != set.Core {
			s.down(p, "the plan has changed")
			delete(s.peers, domain)
		}
	}
	for _, now := range set.Peers {
		if s.peers[now.Domain] == nil {
			s.peers[now.Domain] = &peer{series: s.endpoint.NewSeries()}
		}
		p := s.peers[now.Domain]
		if p.Peer = now; p.link != nil && !slices.Equal(p.link.offered, offer(set, p.Peer)) {
			s.greet(p)
		}
	}
	if len(s.peers) > 0 && !s.beat.Running() {
		s.tick()
	}
}

func (s *Links) tick() {
	for _, p := range s.peers {
		switch p.beats++; {
		case p.Key != "" && p.link != nil:
			s.endpoint.Ping(p.link.Flow)
		case p.Key != "":
		case p.link != nil && time.Since(p.heardAt) > silentTime:
			s.down(p, "it does not answer through the core")
		case p.beats%2 == 1:
			s.greet(p)
		}
	}
	if len(s.peers) > 0 {
		s.beat.Start(s.endpoint.Loop(), pingTime, s.tick)
	}
}

func offer(set *document.Set, p document.Peer) (entries []mcptt.Entry) {
	size := 0
	for _, id := range p.Groups {
		if g := set.Groups[id]; g != nil && size < maxOffer {
			entries, size = append(entries, mcptt.Entry{URI: id, Name: g.Name}), size+len(id)+5*len(g.Name)+64
		}
	}
	return entries
}

// greet tells a peer which groups it may use. Through the core, it is also the ping.
func (s *Links) greet(p *peer) {
	set, l := s.library.Current(), p.link
	if l == nil {
		l = &Link{Domain: p.Domain, Flow: dialog.UDP(set.Core), links: s}
	}
	l.offered = offer(set, p.Peer)
	series := p.series
	series.Send("OPTIONS", l.Outgoing(dialog.Content{}.WithPart(mcptt.ListType, mcptt.MarshalEntries(l.offered))), func(m *dialog.Message) {
		switch {
		case p.Key != "" || s.peers[p.Domain] != p || series != p.series:
		case m.OK():
			s.heard(p)
		case p.link == nil:
			s.note(p.Domain, fmt.Sprintf("through the core: %v", mcptt.RefusalOf(m)))
		}
	})
}

func (s *Links) heard(p *peer) {
	if p.heardAt = time.Now(); p.link == nil {
		s.up(p, dialog.UDP(s.library.Current().Core))
	}
}

// greeted takes a new Call-ID for a peer that has restarted or given us up, which no
// connection would show behind the core.
func (s *Links) greeted(p *peer, r *dialog.Request) error {
	groups, err := mcptt.ParseEntries(r.Part(mcptt.ListType))
	if err != nil {
		return err
	}
	if p.Key == "" && p.link.life != "" && p.link.life != r.CallID {
		series := p.series
		s.down(p, "it has started anew")
		p.series = series
		s.heard(p)
	}
	l := p.link
	l.life, l.groups = r.CallID, slices.DeleteFunc(groups, func(e mcptt.Entry) bool { return !l.Speaks(e.URI) })
	s.show(Status{Domain: p.Domain, Up: true, Groups: l.groups})
	r.Respond(200, dialog.Content{})
	return nil
}

func (s *Links) up(p *peer, flow dialog.Flow) {
	s.down(p, "it has connected anew")
	p.link = &Link{Domain: p.Domain, Flow: flow, links: s}
	s.log.Info("link up", "peer", p.Domain, "over", flow)
	s.show(Status{Domain: p.Domain, Up: true})
	s.greet(p)
	for _, service := range s.Services {
		service.LinkUp(p.link)
	}
}

func (s *Links) down(p *peer, why string) {
	l := p.link
	if l == nil {
		return
	}
	p.link, p.series, l.lost = nil, s.endpoint.NewSeries(), true
	s.log.Warn("link lost", "peer", p.Domain, "why", why)
	s.show(Status{Domain: p.Domain, Problem: why})
	for _, service := range s.Services {
		service.LinkDown(l)
	}
	if p.Key != "" {
		s.endpoint.Drop(l.Flow)
	}
	s.finder.stir()
}

func (s *Links) show(status Status) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.status[status.Domain] = status
}

// note says, from any goroutine, why there is no link.
func (s *Links) note(domain, problem string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if was := s.status[domain]; !was.Up && was.Problem != problem {
		s.status[domain] = Status{Domain: domain, Problem: problem}
		s.log.Info("no link", "peer", domain, "why", problem)
	}
}

// Status lists the peers of the plan. It may be called from any goroutine.
func (s *Links) Status() (all []Status) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.library.Current().Peers {
		status := s.status[p.Domain]
		status.Domain = p.Domain
		all = append(all, status)
	}
	return all
}
