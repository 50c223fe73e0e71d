package admin

import (
	"errors"
	"fmt"
	"net/http"

	"keyup/firmware/https"
	"keyup/firmware/server/auth"
)

// putCertificate takes a private key, and so only where nobody overhears it.
func (s *server) putCertificate(w http.ResponseWriter, r *http.Request) error {
	if !auth.Private(r) {
		return failure{http.StatusForbidden, errors.New("use https, so that nobody overhears the private key")}
	}
	content, err := readAll(r.Body, https.MaxFileSize)
	if err != nil {
		return err
	}
	if err := s.Authority.Install(content); errors.Is(err, https.ErrNotSaved) {
		return err
	} else if err != nil {
		return refuse(err)
	}
	fmt.Fprintln(w, "The certificate is installed.")
	return nil
}

func (s *server) deleteCertificate(w http.ResponseWriter, _ *http.Request) error {
	err := s.Authority.Uninstall()
	if err == nil {
		fmt.Fprintln(w, "Only the node's own certificates are in use.")
	}
	return err
}

func (s *server) renewAuthority(w http.ResponseWriter, _ *http.Request) error {
	err := s.Authority.Renew()
	if err == nil {
		fmt.Fprintln(w, "The node has a new certificate authority. Each browser must trust it, at /trust.")
	}
	return err
}
