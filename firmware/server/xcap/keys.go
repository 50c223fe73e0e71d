package xcap

import (
	"net/url"
	"strings"

	"keyup/firmware/mcptt"
)

// maxKeysAtOnce keeps a NOTIFY within one SIP message. The rest follow in the next.
const maxKeysAtOnce = 8

// A watchedKey is a group's key transport document, which differs for each member.
type watchedKey struct {
	selector, group string
	told            mcptt.KeyDiff
}

func keyWatch(selector, rootURI, domain string) *watchedKey {
	rest, is := strings.CutPrefix(strings.TrimLeft(strings.TrimPrefix(selector, rootURI), "/"), mcptt.KeyPath)
	name, _, _ := strings.Cut(rest, "/")
	if name, err := url.PathUnescape(name); is && err == nil {
		return &watchedKey{selector: selector, group: mcptt.ID(name, domain)}
	}
	return nil
}

func (w *watchedKey) knows(now mcptt.KeyDiff) bool {
	return w.told.Exists == now.Exists && w.told.ID == now.ID && len(w.told.Message) == len(now.Message) && w.told.Temporary == now.Temporary
}

// keyNews lists what has changed, or all. A key that has to wait is told as being made.
func (s *subscription) keyNews(all bool) (news []mcptt.KeyDiff, more bool) {
	room := maxKeysAtOnce
	for _, w := range s.keys {
		now := s.delivery(w.group, s.user)
		if w.knows(now) && (!all || !now.Exists) {
			continue
		}
		if now.Message != nil {
			if room--; room < 0 {
				now.Message, more = nil, true
			}
		}
		now.Selector = w.selector
		w.told, news = now, append(news, now)
	}
	return news, more
}
