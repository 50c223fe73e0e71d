package xcap

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/keys"
)

// maxWatched keeps a subscription's first NOTIFY within one SIP message.
const maxWatched = 200

// A Notifier serves xcap-diff subscriptions, on the endpoint's loop.
type Notifier struct {
	endpoint      *dialog.Endpoint
	keys          *keys.Service
	httpPort      uint16
	set           *document.Set
	subscriptions map[*subscription]bool
}

// NewNotifier follows the library.
func NewNotifier(e *dialog.Endpoint, library *document.Library, k *keys.Service, httpPort uint16) *Notifier {
	n := &Notifier{endpoint: e, keys: k, httpPort: httpPort, set: library.Current(), subscriptions: map[*subscription]bool{}}
	k.OnChange(n.tell)
	library.Watch(func(set *document.Set) { e.Loop().Post(func() { n.update(set) }) })
	return n
}

type subscription struct {
	notifier *dialog.Notifier
	user     string
	rootURI  string
	watched  []*watched
	keys     []*watchedKey
	delivery func(group, user string) mcptt.KeyDiff
}

type watched struct {
	resource
	selector string          // as the subscriber wrote it
	told     document.Source // nil while it is absent
}

// seen is the document as the user may know it: one out of reach counts as deleted.
func (w *watched) seen(set *document.Set, user string) document.Source {
	if !w.readableBy(set, user) {
		return nil
	}
	return w.source(set)
}

// Subscribe is a participating.EventServer. It refuses a list of which the user
// could get nothing, with the 404 that TS 24.379 6.3.5.2 expects for a lone group.
func (n *Notifier) Subscribe(r *dialog.Request, user string, ended func()) (*dialog.Notifier, error) {
	selectors, err := mcptt.ParseList(r.Part(mcptt.ListType))
	if err != nil {
		return nil, err
	}
	if len(selectors) > maxWatched {
		return nil, mcptt.Refuse(403, "a subscription may name %d documents at most", maxWatched)
	}
	sip := netip.AddrPortFrom(n.endpoint.Local(r.Flow).Addr(), n.endpoint.Addr().Port())
	at := endpoints(netip.AddrPortFrom(sip.Addr(), n.httpPort).String(), sip.Port(), r.Flow.Secure())
	s := &subscription{user: user, rootURI: at.XCAP, delivery: n.keys.Delivery}
	for _, selector := range selectors {
		if w := keyWatch(selector, s.rootURI, n.set.Domain); w != nil {
			s.keys = append(s.keys, w)
		} else if resource, ok := resolve(at, strings.TrimPrefix(selector, s.rootURI), n.set.Domain); ok {
			s.watched = append(s.watched, &watched{resource: resource, selector: selector})
		}
	}
	switch {
	case s.keys != nil, slices.ContainsFunc(s.watched, func(w *watched) bool { return w.seen(n.set, user) != nil }):
	case slices.ContainsFunc(s.watched, func(w *watched) bool { return !w.readableBy(n.set, user) }):
		return nil, mcptt.NotAllowedBy("user authorisation")
	default:
		return nil, mcptt.Refuse(404, "there is no such document")
	}
	n.subscriptions[s] = true
	s.notifier = r.Notifier(dialog.Contact{User: "mcptt"}, func() dialog.Content { return n.news(s) }, func() {
		delete(n.subscriptions, s)
		ended()
	})
	return s.notifier, nil
}

func (n *Notifier) update(set *document.Set) {
	n.set = set
	n.tell("")
}

// tell is for one user's subscriptions, or for all.
func (n *Notifier) tell(user string) {
	for s := range n.subscriptions {
		if cmp.Or(user, s.user) == s.user && s.behind(n.set) {
			s.notifier.Changed()
		}
	}
}

func (s *subscription) behind(set *document.Set) bool {
	return slices.ContainsFunc(s.watched, func(w *watched) bool { return !bytes.Equal(w.told, w.seen(set, s.user)) }) ||
		slices.ContainsFunc(s.keys, func(w *watchedKey) bool { return !w.knows(s.delivery(w.group, s.user)) })
}

// news lists what has changed. With no change, as on a refresh, it lists all.
func (n *Notifier) news(s *subscription) dialog.Content {
	var more bool
	set := n.set
	diff, all := mcptt.Diff{Root: s.rootURI}, !s.behind(set)
	if diff.Keys, more = s.keyNews(all); more {
		n.endpoint.Loop().Post(func() { n.tell(s.user) })
	}
	tag := func(source document.Source) string {
		if source == nil {
			return ""
		}
		return source.ETag()
	}
	for _, w := range s.watched {
		if now := w.seen(set, s.user); !bytes.Equal(now, w.told) {
			diff.Documents = append(diff.Documents, mcptt.DocumentDiff{Selector: w.selector, PreviousETag: tag(w.told), NewETag: tag(now)})
			w.told = now
		} else if all && now != nil {
			diff.Documents = append(diff.Documents, mcptt.DocumentDiff{Selector: w.selector, NewETag: tag(now)})
		}
	}
	return dialog.Content{}.WithPart(mcptt.DiffType, diff.Marshal())
}
