package https

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// maxCertificates bounds the search for a chain.
const maxCertificates = 16

// A bundle is a PEM text's one private key, and its certificates without repeats.
type bundle struct {
	certs []*x509.Certificate
	key   crypto.Signer
}

var (
	// encoding/pem passes over a damaged block in silence, and over an indented one.
	marker = regexp.MustCompile(`-----(BEGIN|END) ?([A-Z0-9 #.]+)-----`)
	// pkcs12 is a SEQUENCE that starts with version 3 (RFC 7292, clause 4).
	pkcs12 = regexp.MustCompile(`^30(80|81..|82.{4}|83.{6})020103`)

	errEncrypted = errors.New("the private key is encrypted; remove its password with: openssl pkey -in KEY -out plain.pem")
	errPKCS12    = errors.New("the file is PKCS#12 (.pfx or .p12), not PEM; convert it with: openssl pkcs12 -in FILE -nodes -out bundle.pem")
)

func parseBundle(data []byte) (b bundle, err error) {
	text := ascii(data)
	marks := marker.FindAllStringSubmatchIndex(text, -1)
	if len(marks) == 0 {
		return b, notPEM(data)
	}
	part := func(mark []int, n int) string { return text[mark[2*n]:mark[2*n+1]] }
	for ; len(marks) > 0; marks = marks[2:] {
		first := marks[0]
		kind := part(first, 2)
		switch {
		case part(first, 1) != "BEGIN":
			err = fmt.Errorf("the %s has no BEGIN line", kind)
		case len(marks) < 2 || part(marks[1], 1) != "END" || part(marks[1], 2) != kind:
			err = fmt.Errorf("the %s is cut short: it has no END line", kind)
		default:
			err = b.add(kind, text[first[1]:marks[1][0]])
		}
		if err != nil {
			return b, fmt.Errorf("line %d: %w", 1+strings.Count(text[:first[0]], "\n"), err)
		}
	}
	if len(b.certs) == 0 {
		return b, errors.New("the file has no certificate; put the certificate, its chain and its private key in one file")
	}
	if b.key == nil {
		return b, errors.New("the file has no private key; put the certificate, its chain and its private key in one file")
	}
	return b, nil
}

// ascii drops every byte that PEM has no use for. That reads UTF-16 and any code
// page, and also files of different encodings that were joined into one.
func ascii(data []byte) string {
	kept := slices.DeleteFunc(slices.Clone(data), func(c byte) bool { return c > '~' || c < ' ' && c != '\n' && c != '\r' })
	return strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(string(kept))
}

func notPEM(data []byte) error {
	switch {
	case strings.TrimSpace(ascii(data)) == "":
		return errors.New("the file is empty")
	case pkcs12.MatchString(fmt.Sprintf("%.8x", data)):
		return errPKCS12
	case len(data) > 1 && data[0] == 0x30 && data[1]&0xfc == 0x80, bytes.HasPrefix(data, []byte("\x30\x77\x02\x01\x01")):
		return errors.New("the file is binary DER, not PEM; convert it with: openssl x509 -inform der -in FILE (for a key, openssl pkey)")
	case bytes.HasPrefix(data, []byte("PK\x03\x04")), bytes.HasPrefix(data, []byte("\x1f\x8b")):
		return errors.New("the file is an archive or a document, not PEM; unpack it, or save it as plain text")
	}
	return errors.New("the file is not PEM: it has no line such as -----BEGIN CERTIFICATE-----")
}

func (b *bundle) add(kind, body string) error {
	if kind == "ENCRYPTED PRIVATE KEY" || strings.Contains(body, "4,ENCRYPTED") {
		return errEncrypted
	}
	der, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(body), ""))
	if err != nil {
		return fmt.Errorf("the %s is damaged: it is not base64", kind)
	}
	switch kind {
	case "CERTIFICATE", "X509 CERTIFICATE":
		return b.addCertificate(der)
	case "PRIVATE KEY", "RSA PRIVATE KEY", "EC PRIVATE KEY":
		return b.addKey(der)
	case "EC PARAMETERS", "DH PARAMETERS", "PUBLIC KEY", "RSA PUBLIC KEY", "CERTIFICATE REQUEST", "NEW CERTIFICATE REQUEST":
		return nil // tools leave these beside a key
	case "PKCS12":
		return errPKCS12
	case "PKCS7":
		return errors.New("the certificates are PKCS#7 (.p7b); convert them with: openssl pkcs7 -print_certs -in FILE")
	}
	return fmt.Errorf("the %s cannot be used: only CERTIFICATE and PRIVATE KEY (PKCS#1, PKCS#8 or EC) can", kind)
}

func (b *bundle) addCertificate(der []byte) error {
	c, err := x509.ParseCertificate(der)
	switch {
	case err != nil:
		return fmt.Errorf("the certificate cannot be read: %w", err)
	case slices.ContainsFunc(b.certs, c.Equal):
		return nil
	case len(b.certs) == maxCertificates:
		return fmt.Errorf("the file has more than %d certificates", maxCertificates)
	}
	b.certs = append(b.certs, c)
	return nil
}

// addKey tries each form, because tools and people mislabel them.
func (b *bundle) addKey(der []byte) error {
	parsed, err := x509.ParsePKCS8PrivateKey(der)
	if err != nil {
		parsed, err = x509.ParsePKCS1PrivateKey(der)
	}
	if err != nil {
		parsed, err = x509.ParseECPrivateKey(der)
	}
	key, signs := parsed.(crypto.Signer)
	if err != nil || !signs {
		return errors.New("the private key is damaged, or is neither RSA nor ECDSA on P-256 or P-384")
	}
	if b.key != nil && !same(key, b.key.Public()) {
		return errors.New("the file has a second private key; keep only the certificate's own")
	}
	b.key = key
	return nil
}

func certifies(c *x509.Certificate, key crypto.Signer) bool { return same(key, c.PublicKey) }

func same(key crypto.Signer, public crypto.PublicKey) bool {
	own, ok := key.Public().(interface{ Equal(crypto.PublicKey) bool })
	return ok && own.Equal(public)
}

// encode is how both files are stored: the certificates, then the key as PKCS#8.
func encode(chain [][]byte, key crypto.PrivateKey) (text []byte, err error) {
	for _, der := range chain {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})...)
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return append(text, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})...), err
}
