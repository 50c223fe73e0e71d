package sound

import (
	"fmt"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	controlCardInfo  = 'U'<<8 | 0x01
	controlList      = 'U'<<8 | 0x10
	controlInfo      = 'U'<<8 | 0x11
	controlWrite     = 'U'<<8 | 0x13
	booleanControl   = 1
	integerControl   = 2
	controlsPerValue = 128
)

type cardInfo struct {
	number, _ int32
	id        [16]byte
	driver    [16]byte
	_         [32]byte
	longName  [80]byte
	_         [224]byte
}

type elementList struct {
	_     [3]uint32
	count uint32
	_     uintptr
	_     [50]byte
}

type elementID struct {
	number uint32
	_      [3]uint32
	name   [44]byte
	_      uint32
}

type elementInfo struct {
	id               elementID
	kind, _, count   uint32
	_                uint32
	minimum, maximum int
	_                [192 - 2*unix.SizeofLong]byte
}

type elementValue struct {
	id     elementID
	_      [8]byte
	values [controlsPerValue]int
	_      [128]byte
}

// prepareCard finds the card, sets its mixer for one direction, and returns its
// number.
func (a ALSA) prepareCard(capture bool) (int, error) {
	paths, _ := filepath.Glob("/dev/snd/controlC*")
	others := []string{}
	for _, path := range paths {
		fd, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC, 0)
		if err != nil {
			others = append(others, fmt.Sprintf("%s (%v)", path, err))
			continue
		}
		var info cardInfo
		found := ioctl(fd, reads|controlCardInfo, &info) == nil && info.matches(a.Identity)
		name := unix.ByteSliceToString(info.id[:])
		if found && a.Except != "" && info.matches(a.Except) {
			found, name = false, name+" (kept for "+a.Except+")"
		}
		if found {
			a.setMixer(fd, capture)
		}
		if _ = unix.Close(fd); found {
			return int(info.number), nil
		}
		others = append(others, name)
	}
	return 0, fmt.Errorf("there is no sound card %q among %q", a.Identity, others)
}

func (info *cardInfo) matches(identity string) bool {
	text := func(b []byte) string { return strings.ToLower(unix.ByteSliceToString(b)) }
	want := strings.ToLower(identity)
	return want == text(info.id[:]) || want == text(info.driver[:]) || strings.Contains(text(info.longName[:]), want)
}

// setMixer is needed because cards start muted or quiet. A control that cannot
// be set is no reason to do without the card.
func (a ALSA) setMixer(fd int, capture bool) {
	var list elementList
	_ = ioctl(fd, exchanges|controlList, &list)
	for number := range list.count {
		info := elementInfo{id: elementID{number: number + 1}}
		if ioctl(fd, exchanges|controlInfo, &info) != nil || info.kind != booleanControl && info.kind != integerControl {
			continue
		}
		if percent, ours := a.level(unix.ByteSliceToString(info.id.name[:]), capture); ours {
			value := elementValue{id: info.id}
			for i := range min(info.count, controlsPerValue) {
				if value.values[i] = min(percent, 1); info.kind == integerControl {
					value.values[i] = info.minimum + (info.maximum-info.minimum)*percent/100
				}
			}
			_ = ioctl(fd, exchanges|controlWrite, &value)
		}
	}
}

// level goes by ALSA's convention for names: source, direction, function.
func (a ALSA) level(name string, capture bool) (percent int, ours bool) {
	source, _, _ := strings.Cut(name, " Playback ")
	switch {
	case !strings.HasSuffix(name, " Volume") && !strings.HasSuffix(name, " Switch"):
		return 0, false
	case strings.Contains(name, "Capture "):
		return a.Gain, capture
	case source == name:
		return 0, false
	case strings.Contains(source, "Mic") || source == "Sidetone": // into the speaker, it would howl
		return 0, !capture
	}
	return a.Volume, !capture
}
