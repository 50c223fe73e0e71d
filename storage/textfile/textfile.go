// Package textfile reads files as people save them.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Read reads a file of at most limit bytes. Its errors start with the path.
func Read(path string, limit int) ([]byte, error) {
	var data []byte
	file, err := os.Open(path)
	if err == nil {
		defer file.Close()
		data, err = io.ReadAll(io.LimitReader(file, int64(limit)+1))
	}
	if cause := (*fs.PathError)(nil); errors.As(err, &cause) {
		return nil, fmt.Errorf("%s: %w", path, cause.Err)
	}
	if len(data) > limit {
		return nil, fmt.Errorf("%s: the file is larger than %g MB", path, float64(limit)/(1<<20))
	}
	return data, err
}

// A NotUTF8Error is text in a legacy code page, which the bytes do not identify.
type NotUTF8Error struct{ Line int }

func (e NotUTF8Error) Error() string { return fmt.Sprintf("line %d is not UTF-8", e.Line) }

// Decode returns text as UTF-8 with LF line ends. UTF-16 and UTF-32 are
// recognised. Anything else that is not UTF-8 needs its code page named.
func Decode(data []byte, codePage string) ([]byte, error) {
	from, err := detect(data, codePage)
	if err == nil {
		data, err = from.NewDecoder().Bytes(data)
	}
	if err != nil {
		return nil, err
	}
	data = bytes.TrimRight(bytes.TrimLeft(data, "\ufeff"), "\x1a") // DOS ends files with ^Z
	data = bytes.ReplaceAll(data, []byte("\r\r\n"), []byte("\n"))
	data = bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	for i, line := range bytes.Split(data, []byte("\n")) {
		if !utf8.Valid(line) {
			return nil, NotUTF8Error{i + 1}
		}
	}
	return data, nil
}

// notWestern is for text that was read as Windows-1252. In another script than
// Latin, whole words lie above ASCII. And UTF-8 with one stray byte shows as pairs
// that no Western word has.
var notWestern = regexp.MustCompile(`[\x{a1}-\x{ff}]{3}|[\x{80}-\x{9f}\x{fffd}]|[ÂÃ][^\x00-\x7f]|â€`)

// Western reports whether Windows-1252 was a sound guess for text.
func Western(text string) bool { return !notWestern.MatchString(text) }

// Guess is Decode for a file whose code page nobody can name. It takes what
// Notepad calls ANSI, if that looks Western.
func Guess(data []byte) (text []byte, guessed bool, err error) {
	text, err = Decode(data, "")
	if errors.As(err, new(NotUTF8Error)) {
		if text, fault := Decode(data, "windows-1252"); fault == nil && Western(string(text)) {
			return text, true, nil
		}
	}
	return text, false, err
}

func detect(data []byte, codePage string) (encoding.Encoding, error) {
	starts := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	switch long := len(data) >= 4; {
	case starts("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), nil
	case starts("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), nil
	case starts("\xff\xfe"), long && data[0] != 0 && data[1] == 0 && data[3] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), nil
	case starts("\xfe\xff"), long && data[0] == 0 && data[1] != 0 && data[2] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), nil
	case codePage == "" || utf8.Valid(data):
		return encoding.Nop, nil
	}
	named, err := htmlindex.Get(codePage)
	if err != nil {
		return nil, fmt.Errorf("unknown encoding %q; one example is windows-1252", codePage)
	}
	return named, nil
}
