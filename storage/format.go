package storage

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"

	bolt "go.etcd.io/bbolt"
)

// Format changes when an older release could no longer read the records.
const Format = 1

const (
	recordBucket = "records"
	metaBucket   = "meta"
	versionKey   = "version"
	stateKey     = "state"
)

type newerFormatError uint32

func (e newerFormatError) Error() string {
	return fmt.Sprintf("the data has format %d, from a later Keyup; this one reads format %d", uint32(e), Format)
}

// content is what a file holds.
type content struct {
	records    Records
	generation uint64 // counts changes
	sum        uint32 // of the records' checksums: shows one missing or outdated
}

// apply makes a change, and returns the one that takes it back.
func (c *content) apply(change Records) Records {
	undo := Records{}
	for key, value := range change {
		if undo[key] = c.records[key]; undo[key] != nil {
			c.sum -= checksum(key, undo[key])
			delete(c.records, key)
		}
		if value != nil {
			c.sum += checksum(key, value)
			c.records[key] = value
		}
	}
	c.generation++
	return undo
}

func checksum(key string, value []byte) uint32 {
	table := crc32.MakeTable(crc32.Castagnoli)
	return crc32.Update(crc32.Checksum([]byte(key+"\x00"), table), table, value)
}

func put(b *bolt.Bucket, key string, value []byte) error {
	if value == nil {
		return b.Delete([]byte(key))
	}
	return b.Put([]byte(key), append(binary.BigEndian.AppendUint32(nil, checksum(key, value)), value...))
}

func unseal(key string, sealed []byte) ([]byte, error) {
	if len(sealed) < 4 || binary.BigEndian.Uint32(sealed) != checksum(key, sealed[4:]) {
		return nil, fmt.Errorf("record %.60q fails its checksum", key)
	}
	return slices.Clone(sealed[4:]), nil
}

// save writes the changed records, and the state that c is in with them.
func (c *content) save(tx *bolt.Tx, changed Records) error {
	records, err := tx.CreateBucketIfNotExists([]byte(recordBucket))
	if err != nil {
		return err
	}
	meta, err := tx.CreateBucketIfNotExists([]byte(metaBucket))
	if err != nil {
		return err
	}
	// In key order: bbolt takes quadratic time over many keys in any other.
	for _, key := range slices.Sorted(maps.Keys(changed)) {
		if err := put(records, key, changed[key]); err != nil {
			return err
		}
	}
	return errors.Join(
		put(meta, versionKey, binary.BigEndian.AppendUint32(nil, Format)),
		put(meta, stateKey, binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, c.generation), c.sum)))
}

// load reads and verifies everything.
func (c *content) load(tx *bolt.Tx) error {
	records, meta := tx.Bucket([]byte(recordBucket)), tx.Bucket([]byte(metaBucket))
	if meta == nil {
		return errors.New("it has no format version")
	}
	version, err := unseal(versionKey, meta.Get([]byte(versionKey)))
	if err != nil || len(version) != 4 {
		return errors.New("its format version is unreadable")
	}
	if v := binary.BigEndian.Uint32(version); v > Format {
		return newerFormatError(v)
	}
	state, err := unseal(stateKey, meta.Get([]byte(stateKey)))
	if err != nil || len(state) != 12 || records == nil {
		return errors.New("its table of contents is unreadable")
	}
	*c = content{records: Records{}, generation: binary.BigEndian.Uint64(state)}
	err = records.ForEach(func(key, sealed []byte) error {
		value, err := unseal(string(key), sealed)
		c.records[string(key)] = value
		c.sum += checksum(string(key), value)
		return err
	})
	if err == nil && c.sum != binary.BigEndian.Uint32(state[8:]) {
		return errors.New("records are missing from it")
	}
	return err
}
