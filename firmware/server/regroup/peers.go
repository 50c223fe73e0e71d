package regroup

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/link"
)

const (
	// answerTime is for a peer's disk too.
	answerTime = 8 * time.Second
	maxWorkers = 32
)

// workers take what comes by SIP off its loop.
type workers struct {
	mu      sync.Mutex
	running int
	stopped bool
	done    sync.WaitGroup
}

func (w *workers) start(f func()) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stopped || w.running == maxWorkers {
		return false
	}
	w.running++
	w.done.Go(func() {
		f()
		w.mu.Lock()
		defer w.mu.Unlock()
		w.running--
	})
	return true
}

// Run keeps the temporary groups true to the plan, until ctx ends.
func (s *Service) Run(ctx context.Context) {
	for changed := s.Library.Changes(); ctx.Err() == nil; {
		s.prune()
		select {
		case <-ctx.Done():
		case <-changed:
		}
	}
	s.workers.mu.Lock()
	s.workers.stopped = true
	s.workers.mu.Unlock()
	s.workers.done.Wait()
}

// prune parts groups that the plan has removed, no longer lets a peer use, or now protects otherwise.
func (s *Service) prune() {
	set := s.Library.Current()
	for id, g := range set.Groups {
		for _, far := range set.Neighbours(id) {
			p := set.PeerOf(far)
			switch {
			case g.Into != "" && g.WithKey != set.Protects(g), g.Temporary && g.Protected != set.Protects(g):
				s.part(id, far)
			case p == nil && slices.Contains(set.Neighbours(far), id):
			case p != nil && !g.Temporary && set.Shares(p.Domain, id):
			case p != nil && g.Temporary && !slices.ContainsFunc(g.Constituents, func(own string) bool { return set.Groups[own] != nil && !set.Shares(p.Domain, own) }):
			default:
				s.part(id, far)
			}
		}
	}
}

// Parted is for two groups of which the far one knows nothing of ours. It does not block.
func (s *Service) Parted(own, far string) { s.workers.start(func() { s.part(own, far) }) }

func (s *Service) part(own, far string) {
	s.amend("the node", func(set *document.Set) (err error) {
		if g := set.Groups[own]; g != nil && g.Into == far {
			set.Groups[own], err = g.Regrouped(document.Regrouping{})
			return err
		}
		return shrink(set, own, func(id string) bool { return id == far })
	})
}

// amend holds even if the disk has failed, since the other side has acted already. It tells
// those who are now out of a temporary group, or whose temporary group we are out of.
func (s *Service) amend(by string, edit func(*document.Set) error) {
	old := s.Library.Current()
	if err := s.Library.EditRegardless(by, edit); err != nil {
		s.Log.Error("a temporary group could not be changed", "cause", err)
	}
	now := s.Library.Current()
	for id, g := range old.Groups {
		for _, far := range old.Neighbours(id) {
			if left := (mcptt.Regroup{ID: id, Groups: []string{far}, Remove: true}); !slices.Contains(now.Neighbours(id), far) {
				if !g.Temporary {
					left.ID, left.Groups = far, []string{id}
				}
				s.tellPeers(old, left, "")
			}
		}
	}
}

// Message takes a client's request (clause 16). It must be called on the loop.
func (s *Service) Message(r *dialog.Request, user string) error {
	body, err := mcptt.RegroupOf(r.Content)
	switch {
	case err != nil:
		return err
	case body.Remove:
		return s.answer(r, func() (dialog.Content, error) { return dialog.Content{}, s.Dissolve(user, body.ID) })
	case body.Preconfigured == "":
		return mcptt.InvalidCombination.Refusal()
	}
	return s.answer(r, func() (dialog.Content, error) {
		_, err := s.Create(Request{Regroup: body, By: user})
		return dialog.Content{}, err
	})
}

func (s *Service) answer(r *dialog.Request, work func() (dialog.Content, error)) error {
	started := s.workers.start(func() {
		content, err := work()
		if err != nil && !errors.As(err, new(*mcptt.Refusal)) {
			err = mcptt.Refuse(500, "%v", err)
		}
		s.Endpoint.Loop().Post(func() {
			if err != nil {
				r.Respond(mcptt.Response(err))
			} else {
				r.Respond(200, content)
			}
		})
	})
	if !started {
		return mcptt.Refuse(503, "too many regroup requests are open").With("Retry-After", "1")
	}
	return nil
}

// LinkUp implements link.Service. A peer does not store a regroup of its users, so it is told again.
func (s *Service) LinkUp(l *link.Link) {
	for _, g := range s.Library.Current().Groups {
		if body := g.Regroup(); g.Temporary && slices.ContainsFunc(body.Users, l.Speaks) {
			l.InOrder("MESSAGE", body.On(dialog.Content{}), func(*dialog.Message) {})
		}
	}
}

// LinkDown implements link.Service.
func (*Service) LinkDown(*link.Link) {}

// Serve implements link.Service, for a regroup of groups. One of users is the participating function's.
func (s *Service) Serve(l *link.Link, r *dialog.Request, info mcptt.Info) (bool, error) {
	if r.Method != "MESSAGE" || r.Part(mcptt.RegroupType) == nil {
		return false, nil
	}
	body, err := mcptt.RegroupOf(r.Content)
	if err != nil || body.Users != nil {
		return err != nil, err
	}
	by, hosts := mcptt.PSI(l.Domain), l.Speaks(body.ID)
	if l.Speaks(info.CallingUser) {
		by = info.CallingUser
	}
	switch {
	case !body.Remove && !hosts:
		return true, link.NotItsOwn(body.ID)
	case !body.Remove:
		return true, s.answer(r, func() (dialog.Content, error) { return s.accept(l.Domain, body, by, info.EndToEnd == mcptt.True) })
	}
	return true, s.answer(r, func() (dialog.Content, error) {
		s.amend(by, func(set *document.Set) error {
			leaves := func(id string) bool { return body.Groups == nil || slices.Contains(body.Groups, id) }
			if !hosts {
				return shrink(set, body.ID, func(id string) bool { return document.DomainOf(id) == l.Domain && leaves(id) })
			} else if slices.ContainsFunc(regroupedInto(set, body.ID), leaves) {
				return undo(set, body.ID)
			}
			return nil
		})
		return dialog.Content{}, nil
	})
}

// accept is the non-controlling function's part. Its answer says if any group is a chat.
func (s *Service) accept(peer string, r mcptt.Regroup, by string, protected bool) (dialog.Content, error) {
	info := mcptt.Info{SessionType: mcptt.Prearranged}
	err := s.Library.Edit(by, func(set *document.Set) error {
		ours := slices.DeleteFunc(slices.Clone(r.Groups), func(id string) bool { return set.Groups[id] == nil && document.DomainOf(id) != set.Domain })
		if len(ours) == 0 || len(r.Groups) > MaxGroups || !plainName.MatchString(mcptt.Name(r.ID, peer)) {
			return mcptt.InvalidCombination.Refusal()
		}
		for _, id := range ours {
			if !set.Shares(peer, id) {
				return mcptt.NotAuthorisedByPeer.Refusal()
			} else if err := s.free(set, id, r); err != nil {
				return err
			} else if set.Protects(set.Groups[id]) != protected || protected && set.Peer(peer).Key == "" {
				return mixed()
			} else if !set.Groups[id].Prearranged {
				info.SessionType = mcptt.Chat
			}
		}
		return join(set, r, by)
	})
	return info.On(dialog.Content{}), err
}

type answer struct {
	domain  string
	refusal *mcptt.Refusal
	chat    bool
}

// tellPeers sends a request to each peer that it concerns, and returns where each one's answer comes.
func (s *Service) tellPeers(set *document.Set, r mcptt.Regroup, by string) map[string]chan answer {
	answers := map[string]chan answer{}
	for _, id := range slices.Concat(r.Groups, r.Users, []string{r.ID}) {
		p := set.PeerOf(id)
		if p == nil || answers[p.Domain] != nil || r.Users != nil && p.NoPrivate {
			continue
		}
		done := make(chan answer, 1)
		answers[p.Domain] = done
		s.Endpoint.Loop().Post(func() {
			l := s.Links.To(id)
			if l == nil {
				done <- answer{domain: p.Domain, refusal: mcptt.Refuse(503, "there is no link")}
				return
			}
			l.InOrder("MESSAGE", r.On(mcptt.Info{CallingUser: by, EndToEnd: map[bool]mcptt.Flag{true: mcptt.True}[protects(set, r)]}.On(dialog.Content{})), func(m *dialog.Message) {
				info, _ := mcptt.OptionalInfoOf(m.Content)
				a := answer{domain: p.Domain, chat: info.SessionType == mcptt.Chat}
				if !m.OK() {
					a.refusal = mcptt.RefusalOf(m)
				}
				done <- a
			})
		})
	}
	return answers
}

func (s *Service) askPeers(set *document.Set, r mcptt.Regroup, by string) (all []answer) {
	ctx, stop := context.WithTimeout(context.Background(), answerTime)
	defer stop()
	for domain, done := range s.tellPeers(set, r, by) {
		select {
		case a := <-done:
			all = append(all, a)
		case <-ctx.Done():
			all = append(all, answer{domain: domain, refusal: mcptt.Refuse(408, "there is no answer")})
		}
	}
	return all
}
