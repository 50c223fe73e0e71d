package https

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

var certificateBlock = regexp.MustCompile(`(?s)-----BEGIN CERTIFICATE-----(.*?)-----END CERTIFICATE-----`)

// Trusting is for a client of the node at host, whose authority's certificate is in a file of
// PEM or DER. It checks the chain and the name, and no date: either clock may be wrong.
func Trusting(file []byte, host string) (*tls.Config, error) {
	roots, err := x509.ParseCertificates(file)
	for _, block := range certificateBlock.FindAllStringSubmatch(ascii(file), -1) {
		der, _ := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(block[1]), ""))
		var root *x509.Certificate
		if root, err = x509.ParseCertificate(der); err != nil {
			return nil, fmt.Errorf("certificate %d is damaged", len(roots)+1)
		}
		roots = append(roots, root)
	}
	if err != nil || len(roots) == 0 {
		return nil, errors.New("the file has no certificate; take the node's from http://NODE:8080/keyup.crt")
	}
	return &tls.Config{ServerName: host, InsecureSkipVerify: true, VerifyConnection: func(state tls.ConnectionState) (err error) {
		options := x509.VerifyOptions{DNSName: host, Roots: poolOf(roots), Intermediates: poolOf(state.PeerCertificates[1:])}
		for _, c := range slices.Concat(state.PeerCertificates, roots) { // a chain holds from the start of its youngest
			options.CurrentTime = c.NotBefore
			if _, fault := state.PeerCertificates[0].Verify(options); fault == nil {
				return nil
			} else if err == nil {
				err = &tls.CertificateVerificationError{Err: fault}
			}
		}
		return err
	}}, nil
}

func poolOf(certificates []*x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, c := range certificates {
		pool.AddCert(c)
	}
	return pool
}
