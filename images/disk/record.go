package disk

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"strconv"
	"strings"
	"time"
)

// A record is one sector in the format of U-Boot's environment: a CRC-32, and then
// name=value strings. It has a copy at each offset, and the first that is whole counts.
type record []int64

// Each copy is alone in 4 MB, which is what a card erases at once.
var (
	confirmedRecord = record{4 << 20, 8 << 20}
	trialRecord     = record{12 << 20}
	timeRecord      = record{16 << 20, 20 << 20}
)

func (d *Disk) load(r record) map[string]string {
	values := map[string]string{}
	for _, at := range r {
		sector, err := d.sector(at)
		if err != nil || binary.LittleEndian.Uint32(sector) != crc32.ChecksumIEEE(sector[4:]) {
			continue
		}
		text, _, _ := strings.Cut(string(sector[4:]), "\x00\x00")
		for pair := range strings.SplitSeq(text, "\x00") {
			name, value, _ := strings.Cut(pair, "=")
			values[name] = value
		}
		break
	}
	return values
}

func (d *Disk) store(r record, pairs ...string) error {
	sector, text := make([]byte, sectorSize), strings.Join(pairs, "\x00")
	if copy(sector[4:sectorSize-2], text) < len(text) {
		return errors.New("the record does not fit its sector")
	}
	binary.LittleEndian.PutUint32(sector, crc32.ChecksumIEEE(sector[4:]))
	for _, at := range r {
		if err := d.write(sector, at); err != nil {
			return err
		}
	}
	return nil
}

// TimeBound is a time that no clock of this card has passed, or else 1970. It lies
// outside the data partition, and so outlasts its loss and a factory reset.
func (d *Disk) TimeBound() time.Time {
	seconds, _ := strconv.ParseInt(d.load(timeRecord)["time"], 10, 64)
	return time.Unix(seconds, 0)
}

// SetTimeBound returns once it is on the card.
func (d *Disk) SetTimeBound(t time.Time) error {
	return d.store(timeRecord, "time="+strconv.FormatInt(t.Unix(), 10))
}
