// Package keys is the key management server, and the keys that the node itself holds: each
// protected group's, and each client's (TS 33.180).
package keys

import (
	"crypto/rand"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/link"
	"keyup/media/mikey"
	"keyup/media/protect"
)

const (
	seedSize = 32
	// maxJobs is the sums that may be waiting: some for each of a thousand clients at once.
	maxJobs = 8192
)

// Config is what the service needs from its node.
type Config struct {
	Endpoint *dialog.Endpoint
	Links    *link.Links
	Library  *document.Library
	Stored   []byte // what Save was given
	Save     func([]byte)
	Log      *slog.Logger
}

// A Service may be used from any goroutine, unless a method says otherwise.
type Service struct {
	config  Config
	seed    func() []byte
	turns   chan struct{}
	jobs    atomic.Int32
	workers sync.WaitGroup
	closed  atomic.Bool
	changed func(user string) // the loop's

	mu        sync.Mutex
	domain    string
	realm     func() realm
	groups    map[string]*groupKey       // by ownerOf
	listeners map[string]*protect.Speech // by group

	clientMu sync.Mutex
	clients  map[string][]*ClientKey // by user, the oldest first
	users    map[mikey.UID]string
	usersOf  *document.Set
}

// A realm is the key server of one domain, and the node's own identity in it.
type realm struct {
	*mikey.Server
	own *mikey.Identity
}

// New makes no key, and so costs a node that protects nothing no time.
func New(c Config) *Service {
	s := &Service{
		config: c, turns: make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/2)),
		groups: map[string]*groupKey{}, listeners: map[string]*protect.Speech{}, clients: map[string][]*ClientKey{},
	}
	s.seed = sync.OnceValue(func() []byte {
		if len(c.Stored) == seedSize {
			return c.Stored
		}
		seed := make([]byte, seedSize)
		_, _ = rand.Read(seed) // never fails
		s.workers.Go(func() { c.Save(seed) })
		return seed
	})
	c.Library.Follow(s.follow)
	return s
}

// Work runs a slow sum in its turn. They get half of the cores, so that speech has the rest.
func (s *Service) Work(f func()) {
	s.turns <- struct{}{}
	defer func() { <-s.turns }()
	f()
}

// later is Work that returns at once, and then runs on the loop what f has returned. It
// must be called on the loop.
func (s *Service) later(f func(realm) func()) bool {
	if s.closed.Load() || s.jobs.Load() >= maxJobs {
		return false
	}
	s.jobs.Add(1)
	s.workers.Go(func() {
		defer s.jobs.Add(-1)
		s.Work(func() {
			if !s.closed.Load() {
				s.config.Endpoint.Loop().Post(f(s.currentRealm()))
			}
		})
	})
	return true
}

// Close ends the sums that are waiting. It must not be called on the loop.
func (s *Service) Close() {
	s.config.Endpoint.Loop().Do(func() { s.closed.Store(true) })
	s.workers.Wait()
}

// currentRealm is a slow sum at first.
func (s *Service) currentRealm() realm {
	s.mu.Lock()
	if domain := s.config.Library.Current().Domain; s.realm == nil || domain != s.domain {
		s.domain, s.realm = domain, sync.OnceValue(func() realm {
			server := mikey.NewServer("kms."+domain, s.seed())
			own, _ := server.Identity(server.Issue(mcptt.PSI(domain))) // which fails only for another's keys
			own.Prepare()
			return realm{server, own}
		})
	}
	get := s.realm
	s.mu.Unlock()
	return get()
}
