// Package disk is the card that the image is on: its partitions, and the few
// records outside them. docs/architecture.md gives the layout.
package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"unicode"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	sectorSize = 512
	// signature is the disk's identifier in its MBR.
	signature, signatureAt = "UYEK", 440
	tableAt                = 446
)

// A Partition is numbered as in the MBR.
type Partition int

// The partitions.
const (
	FAT Partition = iota + 1
	slotA
	slotB
	Data
)

// A Disk is a device, or a file with an image.
type Disk struct{ file *os.File }

// Open refuses a disk that does not have Keyup's image.
func Open(path string) (*Disk, error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	d := &Disk{file}
	if mbr, err := d.sector(0); err != nil || !bytes.HasPrefix(mbr[signatureAt:], []byte(signature)) {
		return nil, errors.Join(fmt.Errorf("%s does not have Keyup's image", path), err, file.Close())
	}
	return d, nil
}

// Find looks among the devices that the kernel has so far. It returns nil if the
// disk, with all its partitions, is not there yet.
func Find() *Disk {
	devices, _ := filepath.Glob("/sys/block/*")
	for _, device := range devices {
		path := "/dev/" + filepath.Base(device)
		if _, err := os.Stat(Data.on(path)); err != nil {
			continue
		}
		if d, err := Open(path); err == nil {
			return d
		}
	}
	return nil
}

// on gives vda4 for vda, and mmcblk0p4 for mmcblk0.
func (p Partition) on(device string) string {
	if strings.TrimRightFunc(device, unicode.IsDigit) != device {
		device += "p"
	}
	return fmt.Sprint(device, int(p))
}

// Device is what to mount.
func (d *Disk) Device(p Partition) string { return p.on(d.file.Name()) }

// Close frees the descriptor.
func (d *Disk) Close() { _ = d.file.Close() }

func (d *Disk) sector(at int64) ([]byte, error) {
	sector := make([]byte, sectorSize)
	_, err := d.file.ReadAt(sector, at)
	return sector, err
}

func (d *Disk) write(content []byte, at int64) error {
	if _, err := d.file.WriteAt(content, at); err != nil {
		return err
	}
	return d.file.Sync()
}

// entry is the first sector and the count of sectors, within the MBR.
func (p Partition) entry(mbr []byte) (first, count []byte) {
	entry := mbr[tableAt+16*(p-1):]
	return entry[8:12], entry[12:16]
}

func bytesOf(sectors []byte) int64 { return int64(binary.LittleEndian.Uint32(sectors)) * sectorSize }

// Size is a partition's, in bytes.
func (d *Disk) Size(p Partition) (int64, error) {
	mbr, err := d.sector(0)
	_, count := p.entry(mbr)
	return bytesOf(count), err
}

// GrowData extends the data partition, and the file system that is mounted from it
// at dir, to the end of the card. Each step is skipped if a start before has done it.
func (d *Disk) GrowData(dir string) error {
	const blockSize, resizeFS = 4096, 0x40086610 // EXT4_IOC_RESIZE_FS
	mbr, err := d.sector(0)
	if err != nil {
		return err
	}
	end, err := d.file.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	first, count := Data.entry(mbr)
	if room := min(end, math.MaxUint32*sectorSize)&^(4<<20-1) - bytesOf(first); room > bytesOf(count) {
		binary.LittleEndian.PutUint32(count, uint32(room/sectorSize))
		if err := d.write(mbr, 0); err != nil {
			return err
		}
		partition := unix.BlkpgPartition{Start: bytesOf(first), Length: room, Pno: int32(Data)}
		resize := unix.BlkpgIoctlArg{Op: unix.BLKPG_RESIZE_PARTITION, Datalen: int32(unsafe.Sizeof(partition)), Data: (*byte)(unsafe.Pointer(&partition))}
		if err := ioctl(d.file, unix.BLKPG, &resize); err != nil {
			return fmt.Errorf("the partition: %w", err)
		}
	}
	mounted, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer mounted.Close()
	return ioctl(mounted, resizeFS, new(bytesOf(count)/blockSize))
}

func ioctl[T any](file *os.File, request uintptr, arg *T) error {
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, file.Fd(), request, uintptr(unsafe.Pointer(arg))); errno != 0 {
		return errno
	}
	return nil
}
