package e2e

import (
	"bytes"
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"keyup/media/sample"
)

func TestTheConformancePageNamesTestsThatExist(t *testing.T) {
	t.Parallel()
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

// warningsIn gives the codes in the first column of a row, as in "107, 125 to 127 (403)".
func warningsIn(column string) (codes []int) {
	for _, m := range regexp.MustCompile(`(1\d\d)(?: to (1\d\d))?`).FindAllStringSubmatch(regexp.MustCompile(`\(.*?\)`).ReplaceAllString(column, ""), -1) {
		for code := must(strconv.Atoi(m[1])); code <= must(strconv.Atoi(cmp.Or(m[2], m[1]))); code++ {
			codes = append(codes, code)
		}
	}
	return codes
}

// A test provokes a warning if it expects the code after a status, or before the code's text.
func TestEveryWarningOfTheTableIsProvokedByTheTestThatTheConformancePageNames(t *testing.T) {
	t.Parallel()
	_, page, _ := strings.Cut(string(must(os.ReadFile(filepath.Join(sample.Root(t), "docs", "conformance.md")))), "## Warnings")
	page, _, _ = strings.Cut(page, "\n## ")
	var sources []byte
	for _, path := range must(filepath.Glob("*_test.go")) {
		sources = append(sources, must(os.ReadFile(path))...)
	}
	provoked := map[int]bool{}
	for _, row := range regexp.MustCompile(`(?m)^\| (1.*?) \| (.*) \|$`).FindAllStringSubmatch(page, -1) {
		var bodies []byte
		for _, name := range regexp.MustCompile(`Test\w+`).FindAllString(row[2], -1) {
			bodies = append(bodies, regexp.MustCompile(`(?s)func `+name+`\(.*?\n}\n`).Find(sources)...)
		}
		for _, code := range warningsIn(row[1]) {
			provoked[code] = regexp.MustCompile(fmt.Sprintf(`"[2-6]\d\d( 1\d\d)* %d\b|"%[1]d [a-zA-Z]`, code)).Match(bodies)
		}
	}
	table := string(sample.Read(t, "../spec/warnings-and-adhoc-call.txt"))
	for code := 100; code <= 189; code++ {
		unassigned := code >= 129 && code <= 135
		if defined := regexp.MustCompile(fmt.Sprintf(`(?m)^\t%d$`, code)).MatchString(table); defined == unassigned || defined != provoked[code] {
			t.Errorf("warning %d: in the standard's table %v, provoked %v", code, defined, provoked[code])
		}
	}
}

func TestEveryLinkInTheManualLeadsSomewhere(t *testing.T) {
	t.Parallel()
	root := sample.Root(t)
	for _, page := range append(must(filepath.Glob(root+"/docs/*.md")), root+"/README.md") {
		for _, link := range regexp.MustCompile(`\]\(([^)#]*)#?([^)]*)\)`).FindAllStringSubmatch(string(must(os.ReadFile(page))), -1) {
			text, err := os.ReadFile(filepath.Join(filepath.Dir(page), cmp.Or(link[1], filepath.Base(page))))
			headings := strings.NewReplacer(" ", "-", "'", "", ",", "").Replace(strings.ToLower(string(text)))
			if err != nil || link[2] != "" && !strings.Contains(headings, "#-"+link[2]+"\n") {
				t.Errorf("%s: %s leads nowhere", filepath.Base(page), link[0])
			}
		}
	}
}
