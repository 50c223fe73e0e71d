package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// Debian is where the Makefile has unpacked the kernel and the boot loaders.
func Debian(t T) string {
	t.Helper()
	if os.Getenv("KEYUP_DEBIAN") == "" {
		t.Fatalf("KEYUP_DEBIAN is not set; run this through make")
	}
	return os.Getenv("KEYUP_DEBIAN")
}

// A Card has been flashed, and is in a laptop whenever no machine runs from it.
type Card struct {
	Path string
	t    T
}

// Flash writes an image to a card of so many gigabytes.
func Flash(t T, image string, gigabytes int) Card {
	t.Helper()
	c := Card{filepath.Join(t.TempDir(), "card"), t}
	Shell(t, `cp --sparse=always "$1" "$2"; truncate -s "$3"G "$2"`, image, c.Path, fmt.Sprint(gigabytes))
	return c
}

func (c Card) fat() string { return c.Path + "@@24M" }

// Put saves a file on the FAT partition.
func (c Card) Put(name, content string) {
	c.t.Helper()
	file := filepath.Join(c.t.TempDir(), "file")
	check(os.WriteFile(file, []byte(content), 0o600))
	Shell(c.t, `mcopy -o -i "$1" "$2" "::$3"`, c.fat(), file, name)
}

// Get is empty if there is no such file.
func (c Card) Get(name string) string {
	content, _ := exec.Command("mtype", "-i", c.fat(), "::"+name).Output()
	return string(content)
}

// Slot builds a system for QEMU whose init is a program of e2e/guest. With a keyup
// binary it also has all that the real system has. root is the top of the checkout.
func Slot(t T, root, guest, arch, keyup string) (path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), guest)
	Shell(t, `cd "$1"; CGO_ENABLED=0 GOARCH=$3 go build -trimpath -ldflags -s -o "$4.init" "./firmware/e2e/guest/$2"
		images/tools/slot qemu "$5" "$2" "$4" init="$4.init" ${6:+keyup="$6"}`, root, guest, arch, path, Debian(t), keyup)
	return path
}

// Replace puts another system into slot A.
func (c Card) Replace(slot string) Card {
	c.t.Helper()
	Shell(c.t, `dd if="$1" of="$2" bs=1M seek=128 conv=notrunc`, slot, c.Path)
	return c
}
