package admin

import (
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"keyup/firmware/document"
	"keyup/storage"
)

// maxBackupSize is unpacked, and has room for the largest plan.
const maxBackupSize = 128 << 20

// A backup is JSON in gzip, whose checksum guards it. docs/architecture.md has the format.
type backup struct {
	Format  int             `json:"keyup_backup"`
	Records storage.Records `json:"records"`
}

// getBackup leaves standing emergencies out: a restore must not raise an old one.
func (s *server) getBackup(w http.ResponseWriter, _ *http.Request) error {
	set := s.Library.Current()
	if set.Domain == "" {
		return errNoPlan
	}
	w.Header().Set("Content-Type", "application/gzip")
	w.Header().Set("Content-Disposition", `attachment; filename="keyup.backup"`)
	packer := gzip.NewWriter(w)
	_ = json.NewEncoder(packer).Encode(backup{storage.Format, set.ChangeFrom(document.Empty())})
	_ = packer.Close()
	return nil
}

func (s *server) putBackup(w http.ResponseWriter, r *http.Request) error {
	unpacker, err := gzip.NewReader(http.MaxBytesReader(w, r.Body, maxBackupSize))
	if err != nil {
		return refuse(errors.New("this is no backup of Keyup's"))
	}
	text, err := readAll(unpacker, maxBackupSize)
	if err != nil {
		return fmt.Errorf("the backup is damaged: %w", err)
	}
	var b backup
	if json.Unmarshal(text, &b) != nil || b.Format < 1 {
		return refuse(errors.New("this is no backup of Keyup's"))
	} else if b.Format > storage.Format {
		return refuse(fmt.Errorf("the backup has format %d, of a later release; update the node first", b.Format))
	}
	restored, err := document.Load(b.Records)
	if err != nil {
		return refuse(err)
	} else if restored.Domain == "" || restored.Service == nil {
		return refuse(errors.New("the backup holds no plan"))
	}
	err = s.Library.Edit(User, func(set *document.Set) error {
		restored.Plan = set.Plan // or the next start would apply the plan file over it
		*set = *restored
		return nil
	})
	if err == nil {
		fmt.Fprintf(w, "The backup is in force: %d users and %d groups.\n", len(restored.Profiles), len(restored.Groups))
	}
	return err
}
