package storage

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"
)

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// reopen returns a directory's records, and what was logged about them.
func reopen(dir string) (Records, string) {
	var said bytes.Buffer
	s := must(Open(dir, slog.New(slog.NewTextHandler(&said, nil))))
	defer s.Close()
	return s.Records(), said.String()
}

// change n touches three records, so that half a change would show.
func change(n int) Records {
	return Records{
		"count":                        []byte(strconv.Itoa(n)),
		fmt.Sprint("slot/", n%40):      bytes.Repeat([]byte{byte(n)}, 1+n*7919%9000),
		fmt.Sprint("slot/", (n+20)%40): nil,
	}
}

func after(changes int) Records {
	c := content{records: Records{}}
	for n := max(1, changes-40); n <= changes; n++ {
		c.apply(change(n))
	}
	return c.records
}

func same(a, b Records) bool { return maps.EqualFunc(a, b, bytes.Equal) }

func TestMain(m *testing.M) {
	dir := os.Getenv("KEYUP_TEST_WRITER")
	if dir == "" {
		check(os.Setenv("GORACE", "atexit_sleep_ms=0"))
		os.Exit(m.Run())
	}
	// The writer acknowledges each change, until it is killed or its reader is gone.
	s := must(Open(dir, slog.New(slog.DiscardHandler)))
	for n, _ := strconv.Atoi(string(s.Records()["count"])); ; n++ {
		must(fmt.Println(n))
		check(s.Commit(change(n + 1)))
	}
}

func TestKillsLoseNoAcknowledgedWrite(t *testing.T) {
	dir, random, acknowledged := t.TempDir(), rand.New(rand.NewPCG(3, 4)), 0
	var opening time.Duration
	for kill := range 230 {
		writer := exec.Command(os.Args[0])
		writer.Env = append(os.Environ(), "KEYUP_TEST_WRITER="+dir)
		lines, started := bufio.NewScanner(must(writer.StdoutPipe())), time.Now()
		check(writer.Start())
		read := func() bool {
			more := lines.Scan()
			if n, _ := strconv.Atoi(lines.Text()); more && n < acknowledged {
				t.Fatalf("kill %d: %d changes were acknowledged, and %d are there", kill, acknowledged, n)
			} else if more {
				acknowledged = n
			}
			return more
		}
		// 202 kills fall among the writes, and the rest while the store opens and repairs itself.
		switch {
		case kill%8 == 7:
			time.Sleep(time.Duration(random.Int64N(int64(opening))))
		case !read():
			t.Fatalf("kill %d: the store did not open", kill)
		default:
			opening = time.Since(started)
			time.Sleep(time.Duration(random.Int64N(int64(20 * time.Millisecond))))
		}
		check(writer.Process.Kill())
		for read() {
			continue
		}
		_ = writer.Wait()
		if kill%10 != 9 {
			continue // so that most repairs are the next writer's
		}
		if records, _ := reopen(dir); !same(records, after(acknowledged)) && !same(records, after(acknowledged+1)) {
			t.Fatalf("kill %d: the records are neither as after change %d nor the next", kill, acknowledged)
		}
	}
	if damaged := must(filepath.Glob(dir + "/*.damaged")); len(damaged) > 0 || acknowledged < 200 {
		t.Errorf("%d changes; found damaged: %v", acknowledged, damaged)
	}
}

func filled(t *testing.T) (dir string) {
	t.Helper()
	dir = t.TempDir()
	s := must(Open(dir, slog.New(slog.DiscardHandler)))
	defer s.Close()
	for n := 1; n <= 30; n++ {
		check(s.Commit(change(n)))
	}
	return dir
}

func damage(path string, f func([]byte) []byte) {
	check(os.WriteFile(path, f(must(os.ReadFile(path))), 0o600))
}

func TestADamagedFileIsNoticedAndRestored(t *testing.T) {
	page := os.Getpagesize()
	for name, f := range map[string]func([]byte) []byte{
		"emptied":                   func([]byte) []byte { return nil },
		"cut within its first page": func(b []byte) []byte { return b[:100] },
		"cut after its meta pages":  func(b []byte) []byte { return b[:3*page] },
		"cut among its records":     func(b []byte) []byte { return b[:10*page+1] },
		"zeroed":                    func(b []byte) []byte { clear(b); return b },
		"zeroed after its metas":    func(b []byte) []byte { clear(b[2*page:]); return b },
		"a bit flipped in a value": func(b []byte) []byte {
			return bytes.ReplaceAll(b, bytes.Repeat([]byte{30}, 900), append(bytes.Repeat([]byte{30}, 899), 31))
		},
		"a bit flipped in a key":     func(b []byte) []byte { return bytes.ReplaceAll(b, []byte("slot/30"), []byte("slot/31")) },
		"a bit flipped in the metas": func(b []byte) []byte { b[64] ^= 1; b[page+64] ^= 1; return b },
	} {
		for _, file := range []string{"keyup.db", "keyup.copy.db"} {
			dir := filled(t)
			damage(filepath.Join(dir, file), f)
			if records, said := reopen(dir); !same(records, after(30)) || !strings.Contains(said, "damaged; restoring it") {
				t.Errorf("%s, %s: %d records; %s", file, name, len(records), said)
			}
			if _, said := reopen(dir); said != "" {
				t.Errorf("%s, %s: the next start says %s", file, name, said)
			}
		}
	}
}

// A flip may fall on unused space, so only the outcome can be required.
func TestNoFlippedBitChangesTheRecords(t *testing.T) {
	dir, random, noticed := filled(t), rand.New(rand.NewPCG(5, 6)), 0
	path := filepath.Join(dir, "keyup.copy.db") // which counts if both seem good
	good, page := must(os.ReadFile(path)), os.Getpagesize()
	for range 60 {
		at := random.IntN(40)*page + random.IntN(80) // among the pages' headers
		damage(path, func([]byte) []byte { b := bytes.Clone(good); b[at%len(b)] ^= 1 << random.IntN(8); return b })
		records, said := reopen(dir)
		if !same(records, after(30)) {
			t.Fatalf("a flip in byte %d left %d records; %s", at, len(records), said)
		}
		noticed += strings.Count(said, "restoring it")
	}
	if noticed == 0 {
		t.Error("no flip hit anything")
	}
}

func TestWithBothFilesDamagedTheStoreStartsEmptyAndKeepsThem(t *testing.T) {
	dir := filled(t)
	for _, path := range must(filepath.Glob(dir + "/*.db")) {
		damage(path, func(b []byte) []byte { return b[:100] })
	}
	records, said := reopen(dir)
	if len(records) != 0 || !strings.Contains(said, "no good copy") || len(must(filepath.Glob(dir+"/*.damaged"))) != 2 {
		t.Errorf("%d records; %s", len(records), said)
	}
}

// Every later release must open this: format 1, written without the code under test.
func writeFormat1(dir, version string) {
	db := must(bolt.Open(filepath.Join(dir, "keyup.db"), 0o600, nil))
	check(db.Update(func(tx *bolt.Tx) error {
		meta, records := must(tx.CreateBucket([]byte("meta"))), must(tx.CreateBucket([]byte("records")))
		return errors.Join(
			meta.Put([]byte("version"), []byte(version)),
			meta.Put([]byte("state"), []byte("\x42\x0f\xeb\xc9\x00\x00\x00\x00\x00\x00\x00\x07\x07\xc6\x03\x63")),
			records.Put([]byte("key"), []byte("\x07\xc6\x03\x63value")))
	}))
	check(db.Close())
}

func TestFormat1OpensAndALaterOneIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	writeFormat1(dir, "\xd8\xb3\x9f\x98\x00\x00\x00\x01")
	if records, said := reopen(dir); !same(records, Records{"key": []byte("value")}) {
		t.Errorf("read %q; %s", records, said)
	}
	dir = t.TempDir()
	writeFormat1(dir, "\xcb\xe3\x6c\x6c\x00\x00\x00\x02")
	if _, err := Open(dir, slog.New(slog.DiscardHandler)); err == nil || !strings.Contains(err.Error(), "format 2, from a later Keyup") {
		t.Errorf("got %v", err)
	}
	if names := must(filepath.Glob(dir + "/*")); len(names) != 1 || filepath.Base(names[0]) != "keyup.db" {
		t.Errorf("the directory now has %v", names)
	}
}
