package keys

import (
	"encoding/json"
	"slices"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/link"
	"keyup/media/mikey"
)

// The nodes of a protected patch share its key over their links, which are TLS. Any may make
// a new one, since it must lock a member out even while it is alone. The temporary group's
// node passes each on to all, and so its order decides between two that cross.

const sharedType = "application/vnd.keyup.group-key+json"

type shared struct {
	Group string `json:"group"`
	ID    uint32 `json:"id"`
	Key   []byte `json:"key"`
	RAND  []byte `json:"rand"`
}

// peersOf lists the domains that we exchange a temporary group's key with.
func peersOf(set *document.Set, owner string) (domains []string) {
	for _, id := range append(set.Neighbours(owner), owner) {
		if p := set.PeerOf(id); p != nil && p.Key != "" && !slices.Contains(domains, p.Domain) {
			domains = append(domains, p.Domain)
		}
	}
	return domains
}

func (s *Service) share(set *document.Set, owner string, k mikey.Key) {
	body, _ := json.Marshal(shared{owner, k.ID, k.Secret[:], []byte(k.RAND)}) // of text, numbers and bytes alone
	s.config.Endpoint.Loop().Post(func() {
		for _, domain := range peersOf(set, owner) {
			if l := s.config.Links.To(mcptt.PSI(domain)); l != nil && l.Flow.Secure() {
				l.Send("MESSAGE", dialog.Content{}.WithPart(sharedType, body), nil)
			}
		}
	})
}

// LinkUp implements link.Service. The peer's key may be known to somebody whom we have
// removed meanwhile, and ours to somebody of theirs.
func (s *Service) LinkUp(l *link.Link) {
	s.mu.Lock()
	defer s.mu.Unlock()
	set := s.config.Library.Current()
	s.renew(set, set, func(g *document.Group) bool { return l.Speaks(g.Into) })
}

// LinkDown implements link.Service.
func (*Service) LinkDown(*link.Link) {}

// Serve implements link.Service.
func (s *Service) Serve(l *link.Link, r *dialog.Request, _ mcptt.Info) (bool, error) {
	if r.Part(sharedType) == nil {
		return false, nil
	}
	var body shared
	if err := json.Unmarshal(r.Part(sharedType), &body); err != nil {
		return true, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	set, k := s.config.Library.Current(), mikey.Key{ID: body.ID, RAND: string(body.RAND)}
	if copy(k.Secret[:], body.Key) != len(k.Secret) || len(k.RAND) != len(k.Secret) || k.Purpose() != mikey.GMK ||
		!l.Flow.Secure() || !inUse(set, body.Group) || !slices.Contains(peersOf(set, body.Group), l.Domain) {
		return true, mcptt.NoSuchGroup.Refusal()
	}
	if s.keyOf(body.Group).Key != k {
		s.replace(body.Group, k)
	}
	if set.Groups[body.Group] != nil {
		s.share(set, body.Group, k)
	}
	r.Respond(200, dialog.Content{})
	return true, nil
}
