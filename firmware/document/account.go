package document

import (
	"crypto/md5"
	"fmt"
	"strings"

	"keyup/firmware/mcptt"
)

// An Account holds a user's secret, hashed as digest authentication needs it
// (HA1 of RFC 7616), for each way of writing the user's name.
type Account map[string]string

// NewAccount hashes a secret.
func NewAccount(id, domain, secret string) Account {
	account := Account{}
	for _, name := range []string{id, strings.TrimPrefix(id, "sip:"), mcptt.Name(id, domain)} {
		account[name] = HashSecret(name, domain, secret)
	}
	return account
}

// HashSecret is HA1.
func HashSecret(name, domain, secret string) string {
	return fmt.Sprintf("%x", md5.Sum([]byte(name+":"+domain+":"+secret)))
}

// Login finds who a digest user name stands for. It returns no hash for a user
// who is unknown or disabled.
func (s *Set) Login(name string) (id, hash string) {
	if id = mcptt.ID(name, s.Domain); strings.Contains(name, "@") && !strings.Contains(name, ":") {
		id = mcptt.Canonical("sip:" + name)
	}
	if p := s.Profiles[id]; p == nil || p.Disabled {
		return id, ""
	}
	return id, s.Accounts[id][name]
}
