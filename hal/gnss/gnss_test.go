package gnss

import (
	"context"
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// terminal is a serial device with a receiver's end.
func terminal(t *testing.T) (receiver *os.File, device string) {
	t.Helper()
	receiver, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Skip("there are no pseudo-terminals here: ", err)
	}
	t.Cleanup(func() { _ = receiver.Close() })
	number, err := unix.IoctlGetInt(int(receiver.Fd()), unix.TIOCGPTN)
	if err != nil || unix.IoctlSetPointerInt(int(receiver.Fd()), unix.TIOCSPTLCK, 0) != nil {
		t.Fatal("the pseudo-terminal cannot be opened: ", err)
	}
	return receiver, fmt.Sprint("/dev/pts/", number)
}

func withSum(body string) string {
	var sum byte
	for _, b := range []byte(body) {
		sum ^= b
	}
	return fmt.Sprintf("$%s*%02X\r\n", body, sum)
}

func TestAReceiverIsReadUntilItIsUnplugged(t *testing.T) {
	receiver, device := terminal(t)
	reports, ended := make(chan string, 10), make(chan error)
	go func() {
		ended <- Receiver(t.Context(), device, 4800, func(f *Fix) {
			if f == nil {
				reports <- "none"
			} else {
				reports <- fmt.Sprintf("%.4f %.4f", f.Latitude, f.Longitude)
			}
		})
	}()
	for _, step := range [][2]string{
		{"0.00,A*7F\r\n" + withSum("GPRMC,120000,V,,,,,,,010126,,,N"), "none"},
		{withSum("GPGSV,1,1,00") + withSum("GNRMC,120001.00,A,4736.372,N,12219.926,W,0.0,0.0,010126,,,A"), "47.6062 -122.3321"},
		{"$GPGGA,120002,1000.000,N,01000.000,E,1,08,0.9,5.0,M,0.0,M,,*00\r\n\xb5b$\x01" + withSum("GPGGA,120003,3351.600,S,15112.600,E,1,08,0.9,5.0,M,0.0,M,,"), "-33.8600 151.2100"},
		{withSum("GPGGA,120004,3351.600,S,15112.600,E,0,00,9.9,5.0,M,0.0,M,,"), "none"},
	} {
		if _, err := receiver.WriteString(step[0]); err != nil {
			t.Fatal(err)
		}
		select {
		case got := <-reports:
			if got != step[1] {
				t.Errorf("%q gave %s", step[0], got)
			}
		case <-time.After(5 * time.Second):
			t.Fatalf("%q gave nothing", step[0])
		}
	}
	_ = receiver.Close()
	if err := <-ended; !strings.Contains(fmt.Sprint(err), device+" at 4800 baud") {
		t.Errorf("it ended with %v", err)
	}
}

func TestWhatIsNoReceiverIsNamed(t *testing.T) {
	for device, want := range map[string]string{"/dev/null": "/dev/null is not a serial device", "/dev/ttyNothing": "no such file"} {
		if err := Receiver(context.Background(), device, DefaultBaud, nil); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: %v", device, err)
		}
	}
}

func FuzzReports(f *testing.F) {
	f.Add("GNRMC,120001.00,A,4736.372,N,12219.926,W,0.0,0.0,010126,,,A")
	f.Add("ALC")
	f.Add("GPGGA,120001.00,4736.372,N,12219.926,W,1,08,0.9,45.4,M,46.9,M,,")
	f.Add(`{"class":"TPV","mode":3,"lat":45,"lon":-90}`)
	f.Fuzz(func(t *testing.T, text string) {
		for _, read := range []func(string) (*Fix, bool){sentence, timePositionVelocity} {
			_ = follow(t.Context(), lines{strings.NewReader(text + "\n" + withSum(text))}, "it", read, func(f *Fix) {
				if f != nil && !(math.Abs(f.Latitude) <= 90 && math.Abs(f.Longitude) <= 180) {
					t.Fatalf("%v is nowhere", f)
				}
			})
		}
	})
}

type lines struct{ io.Reader }

func (lines) Close() error                    { return nil }
func (lines) SetReadDeadline(time.Time) error { return nil }
