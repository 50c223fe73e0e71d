// Package https gives a node certificates where there is no internet, DNS or date.
// The node is its own certificate authority (CA), limited to its own names, so that
// a phone which trusts it trusts it for nothing else. An agency's certificate can be
// installed beside it.
package https

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"
)

// Config is what an Authority needs from its node.
type Config struct {
	Dir  string // made when it is first written to
	Name string // a host label, such as "keyup"
	Log  *slog.Logger
}

// An Authority has a node's certificates. It is safe for concurrent use.
type Authority struct {
	name      string // empty if the given one is no host label
	badName   error
	log       *slog.Logger
	now       func() time.Time
	addresses func() ([]net.Addr, error)

	// Only those who write wait for the disk: handshakes and Fault take mu alone.
	disk               sync.Mutex
	caFile, agencyFile file

	mu                   sync.Mutex // ca, unsaved and agency change under both locks
	ca                   *ca
	unsaved              error
	agency               *tls.Certificate
	caFault, agencyFault error
	hints                recent[netip.Addr, hint]
	leaves               recent[leafKey, *tls.Certificate]
}

var hostLabel = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$`)

// IsLabel reports whether a name, in lower case, is fit for Config.
func IsLabel(name string) bool { return hostLabel.MatchString(name) }

// Open reads what is in c.Dir. It makes no key and writes nothing; Fault tells what
// it could not read.
func Open(c Config) *Authority {
	a := &Authority{
		name:       strings.ToLower(c.Name),
		log:        cmp.Or(c.Log, slog.New(slog.DiscardHandler)),
		now:        time.Now,
		addresses:  net.InterfaceAddrs,
		hints:      recent[netip.Addr, hint]{limit: maxHints},
		leaves:     recent[leafKey, *tls.Certificate]{limit: maxLeaves},
		caFile:     file{path: filepath.Join(c.Dir, "authority.pem")},
		agencyFile: file{path: filepath.Join(c.Dir, "agency.pem")},
	}
	if !IsLabel(a.name) {
		a.name, a.badName = "", fmt.Errorf("no certificate can have the name %q: it must be 1 to 63 letters, digits and inner hyphens", c.Name)
	}
	a.loadCA()
	a.loadAgency()
	return a
}

// Root returns the CA's certificate as DER.
func (a *Authority) Root() []byte {
	if c := a.published(); c != nil {
		return slices.Clone(c.Raw)
	}
	return nil
}

// Status describes the CA, and the agency's certificate if there is one.
type Status struct {
	Subject     string   `json:"subject"`
	Fingerprint string   `json:"fingerprint"` // SHA-256, as "AB:CD:…"
	Names       []string `json:"names"`
	Ranges      []string `json:"ranges"`
	Agency      *Agency  `json:"agency,omitempty"`
}

// Agency describes an installed certificate.
type Agency struct {
	Subject  string    `json:"subject"`
	Names    []string  `json:"names"` // DNS names, then addresses
	NotAfter time.Time `json:"not_after"`
}

// Status makes the CA if there is none yet.
func (a *Authority) Status() (s Status) {
	if c := a.published(); c != nil {
		s = c.status()
	}
	if installed := a.installed(); installed != nil {
		leaf := installed.Leaf
		s.Agency = &Agency{Subject: subject(leaf), Names: names(leaf), NotAfter: leaf.NotAfter}
	}
	return s
}

// Fault is what an administrator should know, in one line. HTTPS works despite it.
func (a *Authority) Fault() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	var renamed, all error
	if a.ca != nil && a.name != "" && !slices.Contains(a.ca.PermittedDNSDomains, a.name+".local") {
		renamed = fmt.Errorf("the certificate authority is for %s, not for %s.local: renew it, and have each phone trust the new one",
			a.ca.PermittedDNSDomains[0], a.name)
	}
	for _, fault := range []error{a.badName, a.caFault, a.unsaved, renamed, a.agencyFault} {
		if all == nil {
			all = fault
		} else if fault != nil {
			all = fmt.Errorf("%w; %w", all, fault)
		}
	}
	return all
}

// Renew replaces the CA, so each phone must trust the new one. On error the old one stays.
func (a *Authority) Renew() error {
	a.disk.Lock()
	defer a.disk.Unlock()
	c, err := newCA(a.name, a.ownAddresses())
	if err != nil {
		return err
	}
	if err := a.caFile.write(c.text, a.log); err != nil {
		return err
	}
	a.log.Info("renewed the certificate authority", "subject", c.Subject.CommonName)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.ca, a.caFault, a.unsaved = c, nil, nil
	return nil
}

func (a *Authority) loadCA() {
	c, err := read(&a.caFile, parseCA)
	if err != nil {
		err = fmt.Errorf("the certificate authority cannot be used, so each phone must trust a new one: %w", err)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.ca, a.caFault = c, err
}

func (a *Authority) current() (c *ca, saved bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.ca, a.unsaved == nil
}

// published is the CA for someone who is about to trust it, which is worth another
// try at a disk that failed.
func (a *Authority) published() *ca {
	if c, saved := a.current(); c != nil && saved {
		return c
	}
	c, err := a.establish()
	if err != nil {
		a.log.Error("no certificate authority can be made", "cause", err)
	}
	return c
}

// establish makes the CA if there is none, and saves it if it is not on the disk.
func (a *Authority) establish() (*ca, error) {
	a.disk.Lock()
	defer a.disk.Unlock()
	if c, _ := a.current(); c == nil && a.caFile.unreadable {
		a.loadCA()
	}
	c, saved := a.current()
	if c != nil && saved {
		return c, nil
	}
	var err error
	if c == nil {
		if c, err = newCA(a.name, a.ownAddresses()); err != nil {
			return nil, err
		}
		a.log.Info("made a certificate authority", "subject", c.Subject.CommonName)
	}
	if a.caFile.unreadable { // it may be sound, and every phone trusts it
		err = errors.New("the file that cannot be read is left in place")
	} else {
		err = a.caFile.write(c.text, a.log)
	}
	if err != nil {
		err = fmt.Errorf("the certificate authority in use lasts only until a restart: %w", err)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.ca, a.unsaved = c, err
	return c, nil
}

func (a *Authority) ownAddresses() (own []netip.Addr) {
	all, err := a.addresses()
	if err != nil {
		a.log.Warn("the certificate authority covers private addresses only", "cause", err)
	}
	for _, address := range all {
		if prefix, err := netip.ParsePrefix(address.String()); err == nil {
			own = append(own, plain(prefix.Addr()))
		}
	}
	return own
}

// plain is an address as a certificate has it.
func plain(addr netip.Addr) netip.Addr { return addr.Unmap().WithZone("") }
