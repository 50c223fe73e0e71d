package disk

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"golang.org/x/sys/unix"
)

// headSize covers ext4's superblock.
const headSize = 4096

// Fill writes a file system into a partition that is not in use. Its superblock is
// erased first and written last, once accept has seen the SHA-256 of the content
// and the card has given the rest back unchanged. So no part of one is ever mounted
// or booted.
func (d *Disk) Fill(p Partition, content io.Reader, accept func(sum []byte) error) error {
	mbr, err := d.sector(0)
	if err != nil {
		return err
	}
	first, count := p.entry(mbr)
	start, room := bytesOf(first)+headSize, bytesOf(count)-headSize
	head, sum := make([]byte, headSize), sha256.New()
	if err := d.write(head, bytesOf(first)); err != nil {
		return err
	}
	content = io.TeeReader(content, sum)
	if _, err := io.ReadFull(content, head); err != nil {
		return err
	}
	size, err := io.CopyBuffer(io.NewOffsetWriter(d.file, start), io.LimitReader(content, room), make([]byte, 1<<20))
	if err != nil {
		return err
	}
	if more, _ := content.Read(make([]byte, 1)); more > 0 {
		return fmt.Errorf("it is larger than the %d MB that there is room for", bytesOf(count)>>20)
	}
	written := sum.Sum(nil)
	if err := errors.Join(accept(written), d.file.Sync()); err != nil {
		return err
	}
	_ = unix.Fadvise(int(d.file.Fd()), 0, 0, unix.FADV_DONTNEED) // or the kernel would answer from memory
	sum.Reset()
	if _, err := io.Copy(sum, io.MultiReader(bytes.NewReader(head), io.NewSectionReader(d.file, start, size))); err != nil {
		return err
	}
	if !bytes.Equal(sum.Sum(nil), written) {
		return errors.New("the card does not give back what was written; replace it")
	}
	return d.write(head, bytesOf(first))
}
