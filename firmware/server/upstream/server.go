package upstream

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"

	"keyup/firmware/client"
	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
)

const (
	// callerTime is how long an INVITE waits for a document.
	callerTime = 3 * time.Second
	retryTime  = 5 * time.Second
	fetchTime  = time.Minute
)

// A server is the link to one upstream. All of it belongs to its loop.
type server struct {
	document.Upstream
	cache    *Cache
	endpoint *dialog.Endpoint
	loop     *loop.Loop
	link     *client.Link
	login    client.Login
	life     context.Context
	stop     context.CancelFunc
	workers  sync.WaitGroup

	up, failed bool // neither, during the first attempt
	groups     map[string]*group
}

// A group is the subscription to one document. Each has its own, because only
// the answer to a SUBSCRIBE tells an unknown group from a forbidden one.
type group struct {
	id           string
	subscription *dialog.Subscription
	callers      []func(*mcptt.Refusal)
	patience     loop.Timer
	retry        loop.Timer
	told         int   // counts what the upstream has said
	next         *news // what waits for the worker
	working      bool
}

// news is the address of a document, or none if the upstream has no such group.
type news struct{ url string }

func connect(c *Cache, u document.Upstream) (*server, error) {
	endpoint, err := client.Endpoint(u.SIP, c.log)
	if err != nil {
		return nil, err
	}
	s := &server{Upstream: u, cache: c, endpoint: endpoint, loop: endpoint.Loop(), groups: map[string]*group{}}
	s.life, s.stop = context.WithCancel(context.Background())
	for _, id := range wanted(c.library.Current(), u) {
		s.groups[id] = &group{id: id}
	}
	s.login = client.Login{Node: u.SIP, User: u.User, Hash: func(string, string) string { return u.Hash }}
	s.link = client.NewLink(endpoint, s.login, uuid.New().URN(), client.LinkEvents{
		Up: s.linkUp, Down: s.linkDown, Request: func(r *dialog.Request) { r.Respond(480, dialog.Content{}) },
	})
	s.link.Connect()
	return s, nil
}

func (s *server) close() {
	s.loop.Do(func() {
		s.stop()
		s.linkDown(notReached, false)
	})
	s.link.Close()
	s.workers.Wait()
}

func (s *server) linkUp() {
	s.up, s.failed = true, false
	for _, g := range s.groups {
		s.subscribe(g)
	}
}

func (s *server) linkDown(why string, _ bool) {
	s.up, s.failed = false, true
	for _, g := range s.groups {
		s.fail(g, mcptt.GroupDocumentUnavailable.Refusal(), why)
	}
}

func (s *server) retrieve(id string, done func(*mcptt.Refusal)) {
	g := s.groups[id]
	switch {
	case s.cache.library.Current().Groups[id] != nil: // it has come meanwhile
		done(nil)
		return
	case s.failed || g == nil && len(s.groups) >= document.MaxCached:
		done(mcptt.GroupDocumentUnavailable.Refusal())
		return
	case g == nil:
		g = &group{id: id}
		s.groups[id] = g
	}
	if g.callers = append(g.callers, done); !g.patience.Running() {
		g.patience.Start(s.loop, callerTime, func() { g.answer(mcptt.GroupDocumentUnavailable.Refusal()) })
	}
	s.subscribe(g)
}

func (g *group) answer(refusal *mcptt.Refusal) {
	g.patience.Stop()
	for _, done := range g.callers {
		done(refusal)
	}
	g.callers = nil
}

func (s *server) subscribe(g *group) {
	if !s.up || g.subscription != nil || s.life.Err() != nil {
		return
	}
	g.retry.Stop()
	content := mcptt.FromClient().With("Event", mcptt.DiffEvent).With("Accept", mcptt.DiffType).WithPart(mcptt.ListType, mcptt.MarshalList(mcptt.GroupPath+g.id))
	g.subscription = s.endpoint.Subscribe(s.link.Outgoing(content), func(m *dialog.Message) { s.notified(g, m) }, func(m *dialog.Message) {
		refusal := mcptt.RefusalOf(m)
		// A 404 with a warning is about us, as after the upstream's restart.
		if g.subscription = nil; m.Status == 404 && (refusal.Warning == 0 || refusal.Warning == mcptt.NoGroupDocument) {
			s.learn(g, news{})
			return
		}
		unavailable := mcptt.GroupDocumentUnavailable.Refusal()
		if m.Status >= 403 && m.Status != 404 && m.Status != 407 {
			unavailable.Status = m.Status
		}
		s.fail(g, unavailable, fmt.Sprint("the subscription has ended: ", refusal))
	})
}

func (s *server) notified(g *group, m *dialog.Message) {
	if m.Part(mcptt.DiffType) == nil {
		return
	}
	switch diff, err := mcptt.ParseDiff(m.Part(mcptt.DiffType)); {
	case err != nil:
		s.fail(g, mcptt.GroupDocumentUnavailable.Refusal(), err.Error())
	case len(diff.Documents) == 0 || diff.Documents[len(diff.Documents)-1].NewETag == "":
		s.learn(g, news{})
	default:
		s.learn(g, news{strings.TrimSuffix(diff.Root, "/") + "/" + mcptt.GroupPath + url.PathEscape(g.id)})
	}
}

// learn has one worker at a time act on the latest news, so that an old document
// never overwrites a new one.
func (s *server) learn(g *group, n news) {
	if g.told, g.next = g.told+1, &n; g.working || s.life.Err() != nil {
		return
	}
	told := g.told
	g.working, g.next = true, nil
	s.workers.Go(func() {
		err := s.store(g.id, n)
		s.loop.Post(func() {
			switch g.working = false; {
			case g.next != nil:
				s.learn(g, *g.next)
			case g.told != told: // it has failed meanwhile
			case err != nil:
				s.fail(g, mcptt.GroupDocumentUnavailable.Refusal(), err.Error())
			case n.url == "":
				s.fail(g, mcptt.NoGroupDocument.Refusal(), "the upstream has no such group")
			default:
				s.cache.note(g.id, "")
				g.answer(nil)
			}
		})
	})
}

// fail tries again later, unless the group was only one that somebody called.
func (s *server) fail(g *group, refusal *mcptt.Refusal, why string) {
	if g.told, g.next = g.told+1, nil; g.subscription != nil {
		g.subscription.End()
		g.subscription = nil
	}
	g.answer(refusal)
	switch {
	case !slices.Contains(s.Groups, g.id) && s.cache.library.Current().Cached[g.id] != s.Domain && !g.working:
		delete(s.groups, g.id)
	case s.life.Err() != nil:
		g.retry.Stop()
	default:
		s.cache.note(g.id, why)
		g.retry.Start(s.loop, retryTime, func() { s.subscribe(g) })
	}
}

// store runs on a worker. The copy is put in force even if the disk fails.
func (s *server) store(id string, n news) (err error) {
	var fetched *document.Group
	if n.url != "" {
		if fetched, err = s.fetch(n.url); err != nil {
			return fmt.Errorf("its document cannot be fetched: %w", err)
		}
		if fetched.ID != id {
			return fmt.Errorf("its document is that of %.200s", fetched.ID)
		}
	}
	return s.cache.library.EditRegardless("upstream "+s.Domain, func(set *document.Set) error {
		switch {
		case set.UpstreamOf(id) != s.Domain || set.Profiles[id] != nil:
			return errors.New("the node's plan uses that ID for something else")
		case fetched == nil:
			delete(set.Groups, id)
			delete(set.Cached, id)
		default:
			set.Groups[id], set.Cached[id] = fetched, s.Domain
		}
		return nil
	})
}

func (s *server) fetch(address string) (*document.Group, error) {
	ctx, cancel := context.WithTimeout(s.life, fetchTime)
	defer cancel()
	source, err := s.login.Fetch(ctx, http.MethodGet, address, s.Domain)
	if err != nil {
		return nil, err
	}
	return document.ParseGroup(source)
}
