package appliance

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"keyup/board"
	"keyup/firmware/admin"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
	"keyup/firmware/node"
	"keyup/firmware/plan"
	"keyup/images/card"
	"keyup/storage/textfile"
)

// files are those on the card that are the node's own concern.
type files struct{ card.Card }

func (f files) adminSecret() (secret string, err error) {
	err = f.Load("admin-secret", admin.MaxSecretFile, func(name string, content []byte) (_ string, err error) {
		secret, err = admin.ParseSecret(name, content)
		return "", err
	})
	if err != nil || secret != "" {
		return secret, err
	}
	secret, file := admin.NewSecret()
	if err := f.Put(card.AdminSecret, file); err != nil {
		return "", fmt.Errorf("there is no administrator's secret: %w", err)
	}
	return secret, nil
}

// board is the card's, or else the one built in for this machine, or else none.
func (f files) board() (chosen *board.Board, fault error) {
	try := func(b *board.Board, err error) error {
		if err != nil {
			return err
		}
		hardware, err := b.Open()
		if err == nil {
			hardware.Close()
			chosen = b
		}
		return err
	}
	fault = f.Load("board", board.MaxFileSize, func(name string, content []byte) (string, error) {
		return name + " is in force.", try(board.Parse(name, content))
	})
	if chosen == nil {
		fault = cmp.Or(fault, try(builtInBoard()))
	}
	return chosen, fault
}

func builtInBoard() (*board.Board, error) {
	compatible, _ := os.ReadFile("/proc/device-tree/compatible")
	for chip, name := range map[string]string{"brcm,bcm2837": "rpi3", "brcm,bcm2711": "rpi4", "linux,dummy-virt": "qemu"} {
		if bytes.Contains(compatible, []byte(chip)) {
			return board.Load(name)
		}
	}
	return nil, errors.New("the machine is none that Keyup knows; describe it in board.yaml")
}

func (f files) plan(n *node.Node) error {
	var unsaved error
	fault := f.Load("plan", plan.MaxFileSize, func(name string, content []byte) (string, error) {
		p, err := plan.Parse(name, content)
		if err != nil {
			return "", err
		}
		blank := n.Library.Current().Domain == ""
		keep := func(set *document.Set, secrets []plan.Secret) { unsaved = f.keepSecrets(set, secrets, blank) }
		if err := n.Apply(p, keep); err != nil {
			return "", fmt.Errorf("%s: %w", name, err)
		}
		return name + " has been applied: " + p.Summary() + ".", nil
	})
	return cmp.Or(fault, unsaved)
}

// keepSecrets adds to the file, in which each user has one line. A blank node may have
// lost its data, so it takes the secrets that are there: the handsets still have them.
func (f files) keepSecrets(set *document.Set, fresh []plan.Secret, blank bool) error {
	if len(fresh) == 0 {
		return nil
	}
	known := map[string]string{}
	content, _ := os.ReadFile(filepath.Join(f.Dir, card.UserSecrets))
	text, _ := textfile.Decode(content, "windows-1252")
	for line := range strings.Lines(string(text)) {
		if words := strings.Fields(line); len(words) == 2 {
			known[words[0]] = words[1]
		}
	}
	for _, s := range fresh {
		if id := mcptt.ID(s.User, set.Domain); blank && known[s.User] != "" {
			set.Accounts[id] = document.NewAccount(id, set.Domain, known[s.User])
		} else {
			known[s.User] = s.Secret
		}
	}
	var all []plan.Secret
	for _, user := range slices.Sorted(maps.Keys(known)) {
		all = append(all, plan.Secret{User: user, Secret: known[user]})
	}
	if err := f.Put(card.UserSecrets, plan.DescribeSecrets(all)); err != nil {
		return fmt.Errorf("the secrets that were generated cannot be shown; give them in the plan: %w", err)
	}
	return nil
}
