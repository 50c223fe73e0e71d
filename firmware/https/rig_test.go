package https

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func date(year int) time.Time { return time.Date(year, 6, 1, 12, 0, 0, 0, time.UTC) }

func open(dir string) *Authority { return Open(Config{Dir: dir, Name: "keyup"}) }

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want an error with %q", err, part)
	}
}

// serve returns the address of a server that tells how it was reached.
func serve(t *testing.T, a *Authority) string {
	l := a.Listener(must(net.Listen("tcp", "127.0.0.1:0")))
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprintf(w, "%s %s tls=%t", r.Method, r.Proto, r.TLS != nil)
		}),
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelError),
	}
	go func() { _ = server.Serve(l) }()
	t.Cleanup(func() { _, _ = server.Close(), l.Close() })
	return l.Addr().String()
}

func pool(der []byte) *x509.CertPool {
	roots := x509.NewCertPool()
	roots.AddCert(must(x509.ParseCertificate(der)))
	return roots
}

// A phone trusts one root. With no date, it has the one that an Authority assumes.
type phone struct {
	root []byte
	date time.Time
	from net.IP
}

func (p phone) visit(address, host string) ([]*x509.Certificate, error) {
	if p.date.IsZero() {
		p.date = new(Authority{now: time.Now}).dateAt(addressOf(&net.TCPAddr{}))
	}
	conn, err := tls.DialWithDialer(&net.Dialer{LocalAddr: &net.TCPAddr{IP: p.from}}, "tcp", address,
		&tls.Config{RootCAs: pool(p.root), ServerName: host, Time: func() time.Time { return p.date }})
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return conn.ConnectionState().PeerCertificates, nil
}

func (p phone) accepts(t *testing.T, address string, hosts ...string) {
	t.Helper()
	for _, host := range hosts {
		if _, err := p.visit(address, host); err != nil {
			t.Errorf("%s: %v", host, err)
		}
	}
}

func block(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func saved(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file.pem")
	check(os.WriteFile(path, []byte(text), 0o600))
	return path
}

func run(t *testing.T, tool string, args ...string) (string, error) {
	t.Helper()
	if _, err := exec.LookPath(tool); err != nil {
		t.Skipf("%s is not installed", tool)
	}
	out, err := exec.CommandContext(t.Context(), tool, args...).CombinedOutput()
	return string(out), err
}

// jam makes writes of a file fail, for root too.
func jam(path string) (free func()) {
	check(os.MkdirAll(path+".keyup-new", 0o700))
	return func() { check(os.Remove(path + ".keyup-new")) }
}
