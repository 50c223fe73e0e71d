// Package update checks a signed bundle and writes it to the idle slot.
//
// A bundle is a tar file of a manifest, the manifest's signature by minisign, and
// the slot's file system, in that order. So it is judged before anything is written.
package update

import (
	"archive/tar"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"aead.dev/minisign"

	"keyup/images/disk"
)

const maxManifest = 16 << 10

// A Refusal is a fault of the bundle, and not of the card.
type Refusal string

func (r Refusal) Error() string { return string(r) }

func refuse(format string, args ...any) error { return Refusal(fmt.Sprintf(format, args...)) }

// A Manifest describes a bundle. Members that a later release adds are ignored.
type Manifest struct {
	Format  int    `json:"format"`
	Board   string `json:"board"`
	Version string `json:"version"`
	Size    int64  `json:"size"`
	SHA256  string `json:"sha256"`
}

// A Target is the system that is to be updated.
type Target struct {
	Disk    *disk.Disk
	Running disk.Slot
	Board   string
	Keys    []minisign.PublicKey
}

// Install returns once the next start will try the bundle, which is then confirmed
// only if all that it needs works. Until then, at every moment, the running slot boots.
func (t Target) Install(bundle io.Reader, needs []string) (Manifest, error) {
	archive := tar.NewReader(bundle)
	m, err := t.judge(archive)
	if err != nil {
		return m, err
	}
	// This withdraws a trial that is waiting, and leaves no copy that names the idle slot.
	if err := t.Disk.Confirm(t.Running); err != nil {
		return m, err
	}
	err = t.Disk.Fill(t.Running.Other().Partition(), archive, func(sum []byte) error {
		if hex.EncodeToString(sum) != m.SHA256 {
			return refuse("the bundle is damaged: its system is not the one that was signed")
		}
		return nil
	})
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return m, refuse("the bundle is cut short")
	} else if err != nil {
		return m, err
	}
	return m, t.Disk.Try(t.Running.Other(), needs)
}

// judge leaves the archive at the start of the file system.
func (t Target) judge(archive *tar.Reader) (m Manifest, err error) {
	if t.Disk.Boot().Confirmed != t.Running {
		return m, refuse("the running system is still on trial; wait until it is confirmed")
	}
	if len(t.Keys) == 0 {
		return m, refuse("the node trusts no key; put yours under update-keys in settings.yaml")
	}
	var parts [2][]byte
	for i, name := range []string{"manifest.json", "manifest.json.minisig"} {
		if header, err := archive.Next(); err != nil || header.Name != name || header.Size > maxManifest {
			return m, refuse("this is no update bundle: %s is not where it should be", name)
		}
		if parts[i], err = io.ReadAll(archive); err != nil {
			return m, refuse("the bundle is cut short")
		}
	}
	if !slices.ContainsFunc(t.Keys, func(key minisign.PublicKey) bool { return minisign.Verify(key, parts[0], parts[1]) }) {
		return m, refuse("the signature is not from any of the update-keys, or the bundle was changed")
	}
	room, err := t.Disk.Size(t.Running.Other().Partition())
	switch {
	case err != nil:
		return m, err
	case json.Unmarshal(parts[0], &m) != nil || m.Format != 1:
		return m, refuse("the bundle's format is not one that this release knows")
	case m.Board != t.Board:
		return m, refuse("the bundle is for the board %.40q, and this is %q", m.Board, t.Board)
	case m.Size > room:
		return m, refuse("the bundle's system has %d MB, and a slot only %d", m.Size>>20, room>>20)
	}
	if header, err := archive.Next(); err != nil || header.Name != "slot.ext4" || header.Size != m.Size {
		return m, refuse("the bundle is damaged: its system is missing, or has the wrong size")
	}
	return m, nil
}
