package keys

import (
	"bytes"
	"errors"
	"slices"

	"keyup/firmware/mcptt"
	"keyup/firmware/xmlsec"
	"keyup/media/mikey"
	"keyup/media/protect"
)

// maxPerUser is as many as a user has devices.
const maxPerUser = 8

// A ClientKey is a CSK, and what follows from it. One that comes again is the very same, so
// that its counts go on, and nothing that was sent under it can be played anew.
type ClientKey struct {
	User  string
	Floor *protect.Control
	XML   *xmlsec.Key

	key     mikey.Key
	message []byte
}

// OpenClientKey must be called on the loop, where done then gets the key or warning 136.
func (s *Service) OpenClientKey(message []byte, done func(*ClientKey, error)) {
	started := s.later(func(r realm) func() {
		key, err := s.open(r, message)
		if err != nil {
			s.config.Log.Debug("a client's key is refused", "cause", err)
			err = mcptt.MIKEYFailed.Refusal()
		}
		return func() { done(key, err) }
	})
	if !started {
		done(nil, mcptt.Refuse(503, "too many keys are waiting").With("Retry-After", "5"))
	}
}

// open spends a pairing only on a message that one of our users has signed.
func (s *Service) open(r realm, message []byte) (*ClientKey, error) {
	m, err := r.own.Verify(message)
	if err != nil {
		return nil, err
	}
	user := s.userOf(r, m.From)
	if user == "" {
		return nil, errors.New("its sender is no user of ours")
	}
	if known := s.known(user, func(k *ClientKey) bool { return bytes.Equal(k.message, message) }, nil); known != nil {
		return known, nil
	}
	key, err := m.Open(mikey.CSK)
	if err != nil {
		return nil, err
	}
	fresh := &ClientKey{user, protect.NewControl(key, key), xmlsec.NewKey(key, user), key, message}
	return s.known(user, func(k *ClientKey) bool { return k.key == key }, fresh), nil
}

// known returns the user's key that matches; or else fresh, which it then keeps.
func (s *Service) known(user string, matches func(*ClientKey) bool, fresh *ClientKey) *ClientKey {
	s.clientMu.Lock()
	defer s.clientMu.Unlock()
	keys := s.clients[user]
	if at := slices.IndexFunc(keys, matches); at >= 0 {
		return keys[at]
	} else if fresh != nil {
		s.clients[user] = append(slices.Delete(keys, 0, max(0, len(keys)+1-maxPerUser)), fresh)
	}
	return fresh
}

func (s *Service) userOf(r realm, uid mikey.UID) string {
	s.clientMu.Lock()
	defer s.clientMu.Unlock()
	if set := s.config.Library.Current(); set != s.usersOf {
		s.usersOf, s.users = set, map[mikey.UID]string{}
		for id, p := range set.Profiles {
			if !p.Disabled {
				s.users[r.own.UIDOf(id)] = id
			}
		}
	}
	return s.users[uid]
}
