package e2e

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"keyup/media/sample"
)

func TestTheConformancePageNamesTestsThatExist(t *testing.T) {
	var tests []byte
	root := os.DirFS(sample.Root(t))
	err := fs.WalkDir(root, ".", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, "_test.go") {
			tests = append(tests, must(fs.ReadFile(root, path))...)
		}
		return err
	})
	names := regexp.MustCompile(`Test\w{3,}`).FindAll(must(fs.ReadFile(root, filepath.Join("docs", "conformance.md"))), -1)
	if err != nil || len(names) == 0 {
		t.Fatalf("%d names, %v", len(names), err)
	}
	for _, name := range names {
		if !bytes.Contains(tests, []byte("func "+string(name)+"(")) {
			t.Errorf("there is no %s", name)
		}
	}
}
