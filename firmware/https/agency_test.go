package https

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/binary"
	"encoding/json"
	"errors"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"
)

func newKey() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func pkcs8(key crypto.Signer) string {
	return block("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))
}

func wide(text string, order binary.AppendByteOrder) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

// sign makes a CA if parent is nil or the template says so.
func sign(parent *ca, name string, key crypto.Signer, c x509.Certificate) *ca {
	c.Subject, c.NotBefore, c.NotAfter, c.BasicConstraintsValid = pkix.Name{CommonName: name}, caStart, date(2090), true
	if parent == nil {
		c.IsCA, parent = true, &ca{Certificate: &c, key: key}
	}
	der := must(x509.CreateCertificate(rand.Reader, &c, parent.Certificate, key.Public(), parent.key))
	return &ca{must(x509.ParseCertificate(der)), key, []byte(block("CERTIFICATE", der))}
}

type county struct{ root, issuer *ca }

func newCounty() county {
	root := sign(nil, "County Root", newKey(), x509.Certificate{})
	return county{root, sign(root, "County Issuer", newKey(), x509.Certificate{IsCA: true})}
}

func (c county) leaf(key crypto.Signer, hosts ...string) string {
	var template x509.Certificate
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	return string(sign(c.issuer, "Command", key, template).text)
}

func (c county) file(key crypto.Signer, hosts ...string) string {
	return c.leaf(key, hosts...) + string(c.issuer.text) + pkcs8(key)
}

func TestInstallAsPeopleSaveIt(t *testing.T) {
	c, key, rsaKey := newCounty(), newKey(), must(rsa.GenerateKey(rand.Reader, 2048))
	leaf, issuer := c.leaf(key, "ptt.example"), string(c.issuer.text)
	whole := leaf + issuer + pkcs8(key)
	for name, text := range map[string]string{
		"backwards":      pkcs8(key) + string(c.root.text) + issuer + leaf,
		"twice":          whole + whole,
		"BOMs and CRLF":  strings.ReplaceAll("\ufeff"+leaf+"\ufeff"+issuer+pkcs8(key), "\n", "\r\n"),
		"UTF-16LE":       wide(whole, binary.LittleEndian),
		"UTF-16BE":       wide(whole, binary.BigEndian),
		"two encodings":  leaf + wide(issuer+pkcs8(key), binary.LittleEndian),
		"bag attributes": strings.ReplaceAll(whole, "-----BEGIN", "Bag Attributes\n    friendlyName: M\xfcnster\n-----BEGIN"),
		"indented":       strings.ReplaceAll(whole, "\n", " \n\t "),
		"one line":       strings.ReplaceAll(whole, "\n", ""),
		"EC":             leaf + issuer + block("EC PARAMETERS", []byte{6, 0}) + block("EC PRIVATE KEY", must(x509.MarshalECPrivateKey(key))),
		"PKCS#1":         c.leaf(rsaKey, "ptt.example") + issuer + block("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey)),
		"the limit":      whole + strings.Repeat("\n", MaxFileSize-len(whole)),
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			if err := open(dir).Install([]byte(text)); err != nil {
				t.Fatal(err)
			}
			chain, err := phone{root: c.root.Raw}.visit(serve(t, open(dir)), "ptt.example")
			if err != nil || !chain[1].Equal(c.issuer.Certificate) {
				t.Errorf("the chain is not served in order: %v", err)
			}
		})
	}
}

func TestARefusalNamesItsCauseAndChangesNothing(t *testing.T) {
	c, key, a := newCounty(), newKey(), open(t.TempDir())
	check(a.Install([]byte(c.file(key, "old.example"))))
	before := string(must(os.ReadFile(a.agencyFile.path)))
	refused := func(t *testing.T, text, cause string) {
		t.Helper()
		err := a.Install([]byte(text))
		wantError(t, err, cause)
		if errors.Is(err, ErrNotSaved) || !slices.Contains(a.Status().Agency.Names, "old.example") || string(must(os.ReadFile(a.agencyFile.path))) != before {
			t.Errorf("%s: something changed, or the disk was blamed", cause)
		}
	}
	hosts := []string{"ptt.example"}
	leaf, issuer := c.leaf(key, hosts...), string(c.issuer.text)
	limited := func(template x509.Certificate) string {
		template.DNSNames = hosts
		return string(sign(c.issuer, "Command", key, template).text) + pkcs8(key)
	}
	var many strings.Builder
	for range maxCertificates + 1 {
		many.WriteString(c.leaf(key, hosts...))
	}
	for cause, text := range map[string]string{
		"empty":                  "\ufeff\r\n",
		"not PEM":                "ptt.example",
		"binary DER":             string(c.root.Raw),
		"larger than 256 KB":     strings.Repeat("\n", MaxFileSize+1),
		"no private key":         leaf,
		"no certificate":         pkcs8(key),
		"does not match":         leaf + pkcs8(newKey()),
		"second private key":     leaf + pkcs8(key) + pkcs8(newKey()),
		"2 certificates":         leaf + c.file(key, hosts...),
		"more than 16":           many.String(),
		"(SAN)":                  c.file(key),
		"lacks serverAuth":       limited(x509.Certificate{ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}),
		"lacks digitalSignature": limited(x509.Certificate{KeyUsage: x509.KeyUsageKeyEncipherment}),
		"RSA of 1024 bits":       c.file(must(rsa.GenerateKey(rand.Reader, 1024)), hosts...),
		"the key is P-521":       c.file(must(ecdsa.GenerateKey(elliptic.P521(), rand.Reader)), hosts...),
		"no END line":            issuer[:200] + leaf + pkcs8(key),
		"no BEGIN line":          issuer[3:] + leaf + pkcs8(key),
		"not base64":             issuer[:99] + "?" + issuer[99:] + leaf + pkcs8(key),
		"not in the chain":       leaf + string(newCounty().issuer.text) + pkcs8(key),
		"PKCS#7":                 block("PKCS7", []byte{0}),
	} {
		refused(t, text, cause)
	}
	t.Run("openssl", func(t *testing.T) {
		path := saved(t, leaf+pkcs8(key))
		made := func(args ...string) string {
			return must(run(t, "openssl", append(args, "-in", path, "-passout", "pass:secret")...))
		}
		refused(t, made("pkcs12", "-export"), "PKCS#12")
		refused(t, leaf+made("pkcs8", "-topk8"), "encrypted")
		refused(t, leaf+made("pkey", "-traditional", "-aes128"), "encrypted")
	})
}

func TestTheAgencyIsServedWhereItMatches(t *testing.T) {
	c, dir := newCounty(), t.TempDir()
	a := open(dir)
	address, agency, own := serve(t, a), phone{root: c.root.Raw}, phone{root: a.Root()}
	check(a.Install([]byte(c.file(newKey(), "*.fire.example", "ptt.example"))))
	agency.accepts(t, address, "PTT.example", "one.fire.example")
	own.accepts(t, address, "keyup.local", "127.0.0.1")
	const want = `"agency":{"subject":"Command","names":["*.fire.example","ptt.example"],"not_after":"2090-06-01T12:00:00Z"}`
	if got := string(must(json.Marshal(a.Status()))); !strings.Contains(got, want) {
		t.Errorf("status %s", got)
	}

	byAddress, free := []byte(c.file(newKey(), "127.0.0.1")), jam(a.agencyFile.path)
	if err := a.Install(byAddress); !errors.Is(err, ErrNotSaved) || !slices.Contains(a.Status().Agency.Names, "ptt.example") {
		t.Errorf("on a failed disk: %v, %v", err, a.Status().Agency)
	}
	free()
	check(a.Install(byAddress))
	agency.accepts(t, address, "127.0.0.1")
	own.accepts(t, address, "keyup.local")

	check(a.Uninstall())
	own.accepts(t, address, "127.0.0.1")
	if a.Status().Agency != nil || open(dir).Status().Agency != nil {
		t.Error("the certificate is still installed")
	}
}

func TestADamagedAgencyFileIsSetAside(t *testing.T) {
	dir := t.TempDir()
	path := open(dir).agencyFile.path
	check(os.WriteFile(path, []byte("rubbish"), 0o600))
	a := open(dir)
	wantError(t, a.Fault(), "must be installed again")
	check(errors.Join(a.Install([]byte(newCounty().file(newKey(), "ptt.example"))), a.Fault()))
	if string(must(os.ReadFile(path+".damaged-1"))) != "rubbish" {
		t.Error("the file was not kept")
	}
}
