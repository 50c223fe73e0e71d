package system

import (
	"compress/gzip"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"keyup/images/card"
	"keyup/images/disk"
	"keyup/storage/textfile"
)

const (
	diskTime  = 20 * time.Second
	resetStem = "factory-reset"
)

func awaitDisk() (*disk.Disk, error) {
	for deadline := time.Now().Add(diskTime); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if d := disk.Find(); d != nil {
			return d, nil
		}
	}
	return nil, errors.New("the card that it was booted from does not appear")
}

// mountCard goes on without either partition: calls need neither.
func (s *system) mountCard() error {
	s.card = card.Card{Dir: CardDir, Kept: systemDir, Write: s.writeCard}
	options := fmt.Sprintf("uid=%d,gid=%[1]d,umask=077,utf8", nodeUser)
	if err := unix.Mount(s.disk.Device(disk.FAT), CardDir, "vfat", plain|unix.MS_RDONLY, options); err != nil {
		s.report("card", fmt.Errorf("the card's FAT partition cannot be mounted: %w", err))
	}
	if markers, _ := s.card.Find(resetStem); len(markers) > 0 {
		if err := s.factoryReset(markers); err != nil {
			s.report("reset", fmt.Errorf("the factory reset has failed: %w", err))
		}
	}
	err := unix.Mount(s.disk.Device(disk.Data), dataDir, "ext4", plain, "errors=remount-ro")
	if err == nil {
		err = makeDirs()
	}
	if err == nil {
		return nil
	}
	s.report("data", fmt.Errorf("the data partition is of no use, so nothing is saved; a factory reset makes it anew: %w", err))
	return errors.Join(unix.Mount("data", dataDir, "tmpfs", plain, "mode=755"), makeDirs())
}

func makeDirs() (err error) {
	for dir, owner := range map[string]int{systemDir: 0, NodeDir: nodeUser, MemoryDir: nodeUser, networkDir: networkUser} {
		err = errors.Join(err, os.MkdirAll(dir, 0o700), os.Chown(dir, owner, owner))
	}
	return err
}

// factoryReset removes its markers last, so one that is cut short is done again.
func (s *system) factoryReset(markers []string) error {
	s.log.Warn("factory reset")
	file, err := os.Open("/data.ext4.gz")
	if err != nil {
		return err
	}
	defer file.Close()
	empty, err := gzip.NewReader(file)
	if err != nil {
		return err
	}
	err = s.disk.Fill(disk.Data, empty, func([]byte) error { return nil })
	entries, _ := os.ReadDir(CardDir)
	for _, entry := range entries {
		if err == nil && card.Generated(entry.Name()) {
			err = s.writeCard(entry.Name(), nil)
		}
	}
	for _, name := range markers {
		if err == nil {
			err = s.writeCard(name, nil)
		}
	}
	return err
}

// writeCard has the FAT partition writable only for the moment: it has no journal.
func (s *system) writeCard(name string, content []byte) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := unix.Mount("", CardDir, "", plain|unix.MS_REMOUNT, ""); err != nil {
		return fmt.Errorf("the card's FAT partition cannot be written: %w", err)
	}
	var err error
	if path := filepath.Join(CardDir, name); len(content) == 0 {
		err = os.Remove(path)
	} else {
		err = textfile.Replace(path, content, 0o600)
	}
	return errors.Join(err, unix.Mount("", CardDir, "", plain|unix.MS_REMOUNT|unix.MS_RDONLY, ""))
}

func (s *system) growData() {
	var before, after unix.Statfs_t
	if unix.Statfs(dataDir, &before) != nil || before.Type != unix.EXT4_SUPER_MAGIC {
		return
	}
	if err := errors.Join(s.disk.GrowData(dataDir), unix.Statfs(dataDir, &after)); err != nil {
		s.log.Warn("the data partition cannot grow to the card's size", "cause", err)
	} else if after.Blocks != before.Blocks {
		s.log.Info("the data partition has grown", "MB", after.Blocks*uint64(after.Bsize)>>20)
	}
}
