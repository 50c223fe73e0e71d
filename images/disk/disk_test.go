package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
)

// image has a table by sfdisk, with partitions of 1 MB.
func image(t testing.TB, id string) (*Disk, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "card")
	table := exec.Command("sh", "-c", `truncate -s 32M "$0" && PATH=$PATH:/usr/sbin:/sbin sfdisk -q --no-tell-kernel "$0"`, path)
	table.Stdin = strings.NewReader("label-id: " + id + "\n24MiB,1MiB,c\n25MiB,1MiB\n26MiB,1MiB\n27MiB,1MiB\n")
	if said, err := table.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, said)
	}
	return Open(path)
}

func ours(t testing.TB) *Disk {
	t.Helper()
	d, err := image(t, "0x4b455955")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(d.Close)
	return d
}

func TestAnotherDiskIsLeftAlone(t *testing.T) {
	if _, err := image(t, "0x12345678"); err == nil || !strings.Contains(err.Error(), "does not have Keyup's image") {
		t.Error(err)
	}
	if got := Data.on("/dev/mmcblk0") + " " + FAT.on("/dev/vda"); got != "/dev/mmcblk0p4 /dev/vda1" {
		t.Error(got)
	}
}

// The boot script of every flashed card reads these bytes.
func TestRecordsAreWhatUBootsOwnToolWrites(t *testing.T) {
	d := ours(t)
	if err := errors.Join(d.Confirm(B), d.Try(A, []string{"calls", "sound"})); err != nil {
		t.Fatal(err)
	}
	for sector, text := range map[int64]string{0x2000: "slot=b\n", 0x4000: "slot=b\n", 0x6000: "trial=a\ntries=2\nneeds=calls sound\n"} {
		tool := exec.Command("mkenvimage", "-s", "512", "-p", "0", "-")
		tool.Stdin = strings.NewReader(text)
		want, err := tool.Output()
		if got, _ := d.sector(sector * sectorSize); err != nil || !bytes.Equal(got, want) {
			t.Errorf("sector %x: %v\n%q\n%q", sector, err, got, want)
		}
	}
}

func TestATornRecordLeavesASlotThatBoots(t *testing.T) {
	for name, c := range map[string]struct {
		torn []int64
		want Boot
	}{
		"none":        {nil, Boot{B, A, 2, []string{"calls"}}},
		"first copy":  {confirmedRecord[:1], Boot{B, A, 2, []string{"calls"}}},
		"second copy": {confirmedRecord[1:], Boot{B, A, 2, []string{"calls"}}},
		"trial":       {trialRecord, Boot{Confirmed: B}},
		"both copies": {confirmedRecord, Boot{Confirmed: A}},
	} {
		d, bound := ours(t), time.Unix(4e9, 0)
		err := errors.Join(d.Confirm(B), d.Try(A, []string{"calls"}), d.SetTimeBound(bound))
		for _, at := range append([]int64{timeRecord[0]}, c.torn...) {
			err = errors.Join(err, d.write([]byte("torn"), at+256))
		}
		if got := d.Boot(); err != nil || !reflect.DeepEqual(got, c.want) || !d.TimeBound().Equal(bound) {
			t.Errorf("%s: %+v, %v, %v", name, got, d.TimeBound(), err)
		}
	}
}

func TestAPartitionHasASuperblockOnlyWhenItIsWhole(t *testing.T) {
	d, refused := ours(t), errors.New("refused")
	for _, c := range []struct {
		size   int
		accept error
		fault  string
	}{{1 << 20, nil, ""}, {1<<20 + 1, nil, "larger than the 1 MB"}, {5000, nil, ""}, {5000, refused, "refused"}, {100, nil, "EOF"}} {
		err := d.Fill(slotA, bytes.NewReader(bytes.Repeat([]byte{7}, c.size)), func([]byte) error { return c.accept })
		card, _ := os.ReadFile(d.file.Name())
		if whole := card[25<<20+1024] == 7; whole != (c.fault == "") || whole != (err == nil) || err != nil && !strings.Contains(err.Error(), c.fault) {
			t.Errorf("%+v: whole: %v, %v", c, whole, err)
		}
		if binary.BigEndian.Uint64(card[25<<20-8:]) != 0 || card[26<<20] != 0 {
			t.Fatalf("%+v: a neighbour was written", c)
		}
	}
}

func FuzzRecords(f *testing.F) {
	d := ours(f)
	f.Add("slot=b\x00trial=a\x00tries=2\x00needs=calls,sound\x00time=1800000000")
	f.Fuzz(func(t *testing.T, text string) {
		if d.store(record{confirmedRecord[0], trialRecord[0], timeRecord[0]}, text) != nil {
			t.Skip("too long")
		}
		if boot := d.Boot(); boot.Confirmed != A && boot.Confirmed != B || boot.Trial == boot.Confirmed {
			t.Errorf("at %v, the card would boot by %+v", d.TimeBound(), boot)
		}
	})
}
