package card

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAFileIsFoundUnderAnyEditorsNameAndTheLastGoodOneIsKept(t *testing.T) {
	c, writes := Card{Dir: t.TempDir(), Kept: t.TempDir()}, 0
	c.Write = func(name string, content []byte) error {
		if writes++; len(content) == 0 {
			return os.Remove(filepath.Join(c.Dir, name))
		}
		return os.WriteFile(filepath.Join(c.Dir, name), content, 0o600)
	}
	for _, step := range []struct{ files, used, report string }{
		{"plan.yaml=bad", "", "NOT IN FORCE\r\n\r\nplan.yaml is bad\r\n\r\nThe node goes on without it."},
		{"plan.yaml=1", "1", "plan.yaml is good\r\n"},
		{"PLAN.YML=2 plan.yaml.bak=bad ._plan.yaml=bad old-plan.yaml=bad", "2", "PLAN.YML is good"},
		{"Plan.yaml.txt=3", "3", "Plan.yaml.txt is good"},
		{"plan.txt.txt=bad", "3", "The last good one stays in force."},
		{"plan=4 plan.txt=5", "3", "there are plan and plan.txt; keep one"},
		{"plan.yaml=123456789", "3", "plan.yaml: the file is larger than"},
		{"", "3", "cannot be read"},
		{"README.txt=", "", ""},
		{"plan.yaml=bad", "", "without it"},
	} {
		if err := errors.Join(os.RemoveAll(c.Dir), os.Mkdir(c.Dir, 0o700)); err != nil {
			t.Fatal(err)
		}
		for file := range strings.FieldsSeq(step.files) {
			name, content, _ := strings.Cut(file, "=")
			if err := os.WriteFile(filepath.Join(c.Dir, name), []byte(content), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		var used string
		use := func(name string, content []byte) (string, error) {
			if string(content) == "bad" {
				return "", errors.New(name + " is bad")
			}
			used = string(content)
			return name + " is good", nil
		}
		fault := c.Load("plan", 8, use)
		report, _ := os.ReadFile(c.Dir + "/plan-report.txt")
		if used != step.used || !strings.Contains(string(report), step.report) || (fault != nil) != strings.HasPrefix(string(report), "NOT") {
			t.Errorf("%q: used %q, %v, and reported %q", step.files, used, fault, report)
		}
		if before := writes; step.files != "" && (fmt.Sprint(c.Load("plan", 8, use)) != fmt.Sprint(fault) || writes != before) {
			t.Errorf("%q: the next start differs, or writes the card again", step.files)
		}
	}
}

func TestSettings(t *testing.T) {
	const key = "RWQf6LRCGA9i53mlYecO4IzT51TGPpvWucNSCh1CBM0QTaLn73Y7GFO3"
	for text, want := range map[string]string{
		"# name: x":                           "{keyup invalid Prefix invalid IP invalid IP false } 0 1m0s true",
		"name:\naddress: DHCP\nntp: 10.0.0.1": "{keyup invalid Prefix invalid IP 10.0.0.1 false } 0 1m0s true",
		"Name: Command-1.local\naddress: 10.1.0.1 / 16\ngateway: 10.1.0.2":   "{command-1 10.1.0.1/16 10.1.0.2 invalid IP false } 0",
		"address: 10.0.0.1/24\ndhcp-server: Yes\nupdate-keys: [" + key + "]": "true } 1",
		"watchdog: 2m\nhardware-watchdog: off":                               "2m0s false",
		"\r\n":                                                               "s: the file is empty",
		"name:\u00a0a\nntp: 10.0.0.1":                                        "no-break spaces",
		"```yaml\nname: a\n```":                                              "remove the lines with ```",
		"name: Engine 1":                                                     `s:1: name is "Engine 1"`,
		"name: a\naddress: 10.0.0.1":                                         "s:2: address is",
		"address: 10.0.0.1/255.255.255.0":                                    "with its prefix length",
		"address: 10.0.0.255/24":                                             "the whole network",
		"address: 127.0.0.1/8":                                               "address is",
		"address: fd00::1/16":                                                "address is",
		"address: 10.0.0.1/24\ngateway: 10.0.1.1":                            "s:2: the gateway must be",
		"gateway: 10.0.1.1":                                                  "the gateway must be",
		"dhcp-server: true":                                                  "needs a fixed address",
		"ntp: pool.example":                                                  "must be an IPv4 address",
		"update-keys: [" + key + ", " + key[:20] + "]":                       "key 2 is no public key",
		"watchdog: 1s":                                                       "from 20s to 10m",
		"adress: 10.0.0.1/24":                                                `unknown key "adress"`,
	} {
		s, err := ParseSettings("s", []byte(text))
		got := fmt.Sprint(s.Network, len(s.UpdateKeys), s.Watchdog, s.HardwareWatchdog)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q: %s", text, got)
		}
	}
}
