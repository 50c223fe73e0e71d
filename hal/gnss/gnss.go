// Package gnss reads the node's own position: from a receiver's NMEA 0183 on a serial
// device, or from gpsd.
package gnss

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/adrianmo/go-nmea"
	"golang.org/x/sys/unix"
)

const (
	// DefaultBaud is that of most receivers. NMEA's own is 4800.
	DefaultBaud = 9600
	// maxLine is above gpsd's longest report. A sentence has at most 82 characters.
	maxLine = 64 << 10
	// silence is how long a source may say nothing that can be read. Both report each second.
	silence = 10 * time.Second
)

var speeds = map[int]uint32{4800: unix.B4800, 9600: unix.B9600, 19200: unix.B19200, 38400: unix.B38400, 57600: unix.B57600, 115200: unix.B115200}

// Bauds are the speeds that a receiver may have.
func Bauds() []int { return slices.Sorted(maps.Keys(speeds)) }

// A Fix is in degrees, north and east.
type Fix struct{ Latitude, Longitude float64 }

// Receiver gives each report of a serial device, until it fails or ctx ends. A report
// that the receiver has no fix is nil.
func Receiver(ctx context.Context, device string, baud int, report func(*Fix)) error {
	port, err := os.OpenFile(device, os.O_RDONLY|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer port.Close()
	raw, err := port.SyscallConn()
	if err != nil {
		return err
	}
	settings := unix.Termios{Iflag: unix.IGNPAR, Cflag: unix.CS8 | unix.CREAD | unix.CLOCAL | speeds[baud]}
	settings.Cc[unix.VMIN] = 1
	if closed := raw.Control(func(fd uintptr) { err = unix.IoctlSetTermios(int(fd), unix.TCSETS, &settings) }); closed != nil || err != nil {
		return fmt.Errorf("%s is not a serial device: %w", device, errors.Join(closed, err))
	}
	return follow(ctx, port, fmt.Sprintf("%s at %d baud", device, baud), sentence, report)
}

// GPSD is Receiver for the daemon at an address.
func GPSD(ctx context.Context, address string, report func(*Fix)) error {
	conn, err := (&net.Dialer{Timeout: silence}).DialContext(ctx, "tcp", address)
	if err != nil {
		return fmt.Errorf("gpsd: %w", err)
	}
	defer conn.Close()
	if _, err := io.WriteString(conn, `?WATCH={"enable":true,"json":true};`+"\n"); err != nil {
		return fmt.Errorf("gpsd: %w", err)
	}
	return follow(ctx, conn, "gpsd at "+address, timePositionVelocity, report)
}

type source interface {
	io.ReadCloser
	SetReadDeadline(time.Time) error
}

func follow(ctx context.Context, from source, name string, read func(line string) (fix *Fix, understood bool), report func(*Fix)) error {
	defer context.AfterFunc(ctx, func() { _ = from.Close() })()
	lines := bufio.NewScanner(from)
	lines.Buffer(nil, maxLine)
	for _ = from.SetReadDeadline(time.Now().Add(silence)); lines.Scan(); {
		fix, understood := read(lines.Text())
		if !understood {
			continue
		}
		if fix != nil && (!(math.Abs(fix.Latitude) <= 90) || !(math.Abs(fix.Longitude) <= 180)) {
			fix = nil
		}
		report(fix)
		_ = from.SetReadDeadline(time.Now().Add(silence))
	}
	switch err := lines.Err(); {
	case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("%s says nothing of a position that can be read", name)
	case err != nil:
		return fmt.Errorf("%s: %w", name, err)
	}
	return fmt.Errorf("%s has gone", name)
}

// wanted is RMC and GGA, of any constellation. Many receivers put binary messages between them.
// The library sees no other sentence, since it panics on some.
var wanted = regexp.MustCompile(`\$[A-Z]{2}(RMC|GGA),[^$]*$`)

func sentence(line string) (*Fix, bool) {
	s, err := nmea.Parse(strings.TrimSpace(wanted.FindString(line)))
	switch s := s.(type) {
	case nmea.RMC:
		if err == nil && s.Validity == nmea.ValidRMC {
			return &Fix{s.Latitude, s.Longitude}, true
		}
	case nmea.GGA:
		if err == nil && s.FixQuality != nmea.Invalid {
			return &Fix{s.Latitude, s.Longitude}, true
		}
	default:
		return nil, false
	}
	return nil, true
}

func timePositionVelocity(line string) (*Fix, bool) {
	var r struct {
		Class    string
		Mode     int // 2 and 3 are fixes, in so many dimensions
		Lat, Lon *float64
	}
	if json.Unmarshal([]byte(line), &r) != nil || r.Class != "TPV" {
		return nil, false
	} else if r.Mode < 2 || r.Lat == nil || r.Lon == nil {
		return nil, true
	}
	return &Fix{*r.Lat, *r.Lon}, true
}
