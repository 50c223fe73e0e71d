// Package sample gives tests the files of other implementations, which lie in
// shared/samples beside the checkout and are not ours to ship.
package sample

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Path returns the path of a sample, or skips the test if there are no samples.
func Path(t testing.TB, name string) string {
	t.Helper()
	dir := filepath.Join(Root(t), "..", "shared", "samples")
	if _, err := os.Stat(dir); err != nil {
		t.Skipf("no samples from other implementations: %v", err)
	}
	return filepath.Join(dir, name)
}

// Read returns the content of a sample.
func Read(t testing.TB, name string) []byte {
	t.Helper()
	b, err := os.ReadFile(Path(t, name))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// Seed gives a fuzz target the samples that match the patterns, if there are any.
func Seed(f *testing.F, patterns ...string) {
	for _, pattern := range patterns {
		paths, _ := filepath.Glob(filepath.Join(Root(f), "..", "shared", "samples", pattern))
		for _, path := range paths {
			if content, err := os.ReadFile(path); err == nil {
				f.Add(content[:min(len(content), 16<<10)])
			}
		}
	}
}

// Names returns the names of the samples that match a pattern; at least one must.
func Names(t testing.TB, pattern string) []string {
	t.Helper()
	names, _ := filepath.Glob(Path(t, pattern))
	if len(names) == 0 {
		t.Fatalf("no sample matches %s", pattern)
	}
	for i, name := range names {
		names[i] = filepath.Join(filepath.Dir(pattern), filepath.Base(name))
	}
	return names
}

// Root is the top of the checkout.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	for ; err == nil && dir != "/"; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatal("the test runs outside the checkout")
	return ""
}

// Validate checks a document against one of the schemas, with xmllint.
func Validate(t testing.TB, schema string, document []byte) {
	t.Helper()
	xmllint := exec.CommandContext(t.Context(), "xmllint", "--nonet", "--noout", "--schema", Path(t, "xsd/"+schema), "-")
	xmllint.Stdin = bytes.NewReader(document)
	if said, err := xmllint.CombinedOutput(); err != nil {
		t.Fatalf("xmllint with %s: %v\n%s\n%s", schema, err, said, document)
	}
}

// Vectors returns the hexadecimal values of a JSON file, by name.
func Vectors(t testing.TB, name string) map[string][]byte {
	t.Helper()
	var texts map[string]any
	if err := json.Unmarshal(Read(t, name), &texts); err != nil {
		t.Fatal(err)
	}
	values := map[string][]byte{}
	for key, text := range texts {
		values[key], _ = hex.DecodeString(fmt.Sprint(text))
	}
	return values
}
