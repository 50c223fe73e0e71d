package card

import (
	"bytes"
	"errors"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"aead.dev/minisign"

	"keyup/images/network"
	"keyup/storage/yamlfile"
)

// MaxSettingsSize is the limit for settings.yaml.
const MaxSettingsSize = 64 << 10

// Settings are the node's own. docs/hardware.md describes each key.
type Settings struct {
	Network          network.Config
	UpdateKeys       []minisign.PublicKey
	Watchdog         time.Duration
	HardwareWatchdog bool
}

// DefaultSettings hold without a file.
func DefaultSettings() Settings {
	return Settings{Network: network.Config{Name: "keyup"}, Watchdog: time.Minute, HardwareWatchdog: true}
}

type settingsFile struct {
	Name             string        `yaml:"name"`
	Address          string        `yaml:"address"`
	Gateway          string        `yaml:"gateway"`
	DHCPServer       bool          `yaml:"dhcp-server"`
	NTP              string        `yaml:"ntp"`
	UpdateKeys       []string      `yaml:"update-keys"`
	Watchdog         time.Duration `yaml:"watchdog"`
	HardwareWatchdog bool          `yaml:"hardware-watchdog"`
}

var hostName = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$`)

// ParseSettings reads and checks settings.yaml. name is for its error messages.
func ParseSettings(name string, content []byte) (Settings, error) {
	s := DefaultSettings()
	given := settingsFile{Name: s.Network.Name, Watchdog: s.Watchdog, HardwareWatchdog: s.HardwareWatchdog}
	file, err := yamlfile.Decode(name, content, &given)
	// Every line was made a comment. A file with nothing at all is a save that failed.
	if errors.Is(err, yamlfile.ErrEmpty) && bytes.ContainsRune(content, '#') {
		return s, nil
	} else if err != nil {
		return s, err
	}
	require := func(holds bool, key, format string, args ...any) {
		if !holds && err == nil {
			err = file.Errorf([]any{key}, format, args...)
		}
	}
	host := func(key, text string) netip.Addr {
		addr, _ := netip.ParseAddr(strings.TrimSpace(text))
		require(text == "" || isHost(addr), key, "%s is %.40q, but must be an IPv4 address, such as 192.168.50.2", key, text)
		return addr
	}
	n := &s.Network
	n.Name = strings.TrimSuffix(strings.ToLower(strings.TrimSpace(given.Name)), ".local")
	require(hostName.MatchString(n.Name), "name", "name is %.40q, but must be up to 63 letters, digits and hyphens", given.Name)
	if text := strings.ToLower(strings.ReplaceAll(given.Address, " ", "")); text != "" && text != "dhcp" {
		n.Address, _ = netip.ParsePrefix(text)
		require(isHost(n.Address.Addr()) && n.Address.Bits() >= 8 && n.Address.Bits() <= 30, "address",
			"address is %.40q, but must be dhcp, or an IPv4 address with its prefix length, such as 192.168.50.1/24", given.Address)
		require(network.HostOf(n.Address, n.Address.Addr()), "address", "%v stands for the whole network, and not for one host", n.Address)
	}
	n.Gateway, n.NTP, n.ServeDHCP = host("gateway", given.Gateway), host("ntp", given.NTP), given.DHCPServer
	require(!n.Gateway.IsValid() || network.HostOf(n.Address, n.Gateway) && n.Gateway != n.Address.Addr(), "gateway",
		"the gateway must be another host in the network of a fixed address")
	require(!n.ServeDHCP || n.Address.IsValid(), "dhcp-server", "dhcp-server needs a fixed address, such as: address: 192.168.50.1/24")
	s.UpdateKeys = make([]minisign.PublicKey, len(given.UpdateKeys))
	for i, key := range given.UpdateKeys {
		require(s.UpdateKeys[i].UnmarshalText([]byte(strings.TrimSpace(key))) == nil, "update-keys",
			"key %d is no public key of minisign; give the line of minisign.pub that starts with RW", i+1)
	}
	s.Watchdog, s.HardwareWatchdog = given.Watchdog, given.HardwareWatchdog
	require(s.Watchdog >= 20*time.Second && s.Watchdog <= 10*time.Minute, "watchdog", "watchdog must be from 20s to 10m")
	return s, err
}

func isHost(addr netip.Addr) bool {
	return addr.Is4() && (addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast())
}
