package https

import (
	"os"
	"path/filepath"
	"testing"
)

func FuzzPEM(f *testing.F) {
	dir := f.TempDir()
	open(dir).Root()
	f.Add(must(os.ReadFile(filepath.Join(dir, "authority.pem"))))
	f.Fuzz(func(t *testing.T, text []byte) {
		_, _ = parseCA(text)
		if c, err := parseAgency(text); err == nil && (len(c.Certificate) == 0 || c.PrivateKey == nil) {
			t.Fatal("half of a certificate is taken")
		}
	})
}
