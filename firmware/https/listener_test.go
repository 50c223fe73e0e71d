package https

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func TestCurlSpeaksBothOnOnePort(t *testing.T) {
	a := open(t.TempDir())
	address, root := serve(t, a), saved(t, block("CERTIFICATE", a.Root()))
	a.HintDate(addressOf(must(net.ResolveTCPAddr("tcp", address))), time.Now())
	silent := must(net.Dial("tcp", address))
	defer silent.Close()
	for args, want := range map[string]string{
		"http://" + address:                     "GET HTTP/1.1 tls=false",
		"https://" + address:                    "GET HTTP/1.1 tls=true",
		"--tls-max 1.2 https://keyup.internal/": "GET HTTP/1.1 tls=true",
		"https://other.local/":                  "curl: (60)",
	} {
		common := []string{"-q", "-sS", "--noproxy", "*", "--cacert", root, "--connect-to", "::" + address}
		if out, _ := run(t, "curl", append(common, strings.Fields(args)...)...); !strings.HasPrefix(out, want) {
			t.Errorf("%s: %s", args, out)
		}
	}
}

func TestOldTLSIsRefused(t *testing.T) {
	_, err := tls.Dial("tcp", serve(t, open(t.TempDir())), &tls.Config{MinVersion: tls.VersionTLS10, MaxVersion: tls.VersionTLS11})
	wantError(t, err, "remote error: tls: protocol version")
}

// pipes is a listener for a simulated clock.
type pipes chan accepted

func (p pipes) Addr() net.Addr { return nil }
func (p pipes) Close() error   { close(p); return nil }

func (p pipes) Accept() (net.Conn, error) {
	if r, ok := <-p; ok {
		return r.conn, r.err
	}
	return nil, net.ErrClosed
}

func (p pipes) dial() net.Conn {
	near, far := net.Pipe()
	p <- accepted{conn: far}
	synctest.Wait()
	return near
}

func dropped(conn net.Conn) bool {
	synctest.Wait()
	_ = conn.SetReadDeadline(time.Now())
	_, err := conn.Read(make([]byte, 1))
	return !errors.Is(err, os.ErrDeadlineExceeded)
}

func simulate(t *testing.T, test func(*testing.T, pipes, net.Listener)) {
	synctest.Test(t, func(t *testing.T) {
		p := make(pipes)
		test(t, p, open(t.TempDir()).Listener(p))
	})
}

func TestOnlyTheFirstByteHasADeadline(t *testing.T) {
	simulate(t, func(t *testing.T, p pipes, l net.Listener) {
		defer l.Close()
		silent, talker := p.dial(), p.dial()
		must(talker.Write([]byte("G")))
		conn := must(l.Accept())
		time.Sleep(9 * time.Second)
		if dropped(silent) {
			t.Error("dropped after 9 s")
		}
		time.Sleep(2 * time.Second)
		if !dropped(silent) {
			t.Error("kept for 11 s")
		}
		go func() { _, _ = io.WriteString(talker, "ET"); _ = talker.Close() }()
		if got, err := io.ReadAll(conn); string(got) != "GET" || err != nil {
			t.Errorf("read %q, %v", got, err)
		}
	})
}

func TestTheOldestSilentClientGoesFirstAndCloseTakesTheRest(t *testing.T) {
	simulate(t, func(t *testing.T, p pipes, l net.Listener) {
		waiting := p.dial()
		must(waiting.Write([]byte{handshakeRecord}))
		var silent []net.Conn
		for range 3 * maxUndecided {
			silent = append(silent, p.dial())
		}
		for i, conn := range silent {
			if want := i < 2*maxUndecided; dropped(conn) != want {
				t.Errorf("connection %d: dropped is not %t", i, want)
			}
		}
		if dropped(waiting) {
			t.Error("a client that spoke was dropped")
		}
		start := time.Now()
		check(l.Close())
		if _, err := l.Accept(); !errors.Is(err, net.ErrClosed) || !dropped(waiting) || !dropped(silent[len(silent)-1]) || time.Since(start) > 0 {
			t.Errorf("Close waited or left a connection, or Accept gave %v", err)
		}
	})
}

func TestAnErrorOfAcceptIsPassedOnAndOutlived(t *testing.T) {
	simulate(t, func(t *testing.T, p pipes, l net.Listener) {
		defer l.Close()
		p <- accepted{err: syscall.EMFILE}
		if _, err := l.Accept(); !errors.Is(err, syscall.EMFILE) {
			t.Errorf("got %v", err)
		}
		must(p.dial().Write([]byte{handshakeRecord}))
		if _, secure := must(l.Accept()).(*tls.Conn); !secure {
			t.Error("a handshake did not give a *tls.Conn")
		}
	})
}
