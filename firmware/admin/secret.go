package admin

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"keyup/storage/textfile"
)

// The limits of the file that holds the administrator's secret, and of the secret.
const (
	MaxSecretFile        = 4 << 10
	minSecret, maxSecret = 8, 200
)

// NewSecret returns a secret, and the text of a file that holds it.
func NewSecret() (secret, file string) {
	secret = strings.ToLower(rand.Text())
	return secret, "# The secret of the user admin. To change it, write another here and start the node again.\n" + secret + "\n"
}

// ParseSecret takes the one line that is neither blank nor a comment.
func ParseSecret(name string, content []byte) (string, error) {
	text, _, err := textfile.Guess(content)
	if err != nil {
		return "", fmt.Errorf("%s: %w; save the file as UTF-8", name, err)
	}
	var secrets []string
	for line := range strings.Lines(string(text)) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			secrets = append(secrets, line)
		}
	}
	if len(secrets) != 1 || len(secrets[0]) < minSecret || len(secrets[0]) > maxSecret {
		return "", fmt.Errorf("%s: it must have one line with a secret of %d to %d bytes; delete it to have one generated", name, minSecret, maxSecret)
	}
	return secrets[0], nil
}

// SecretIn reads the file at path, and first makes it if there is none.
func SecretIn(path string) (string, error) {
	content, err := textfile.Read(path, MaxSecretFile)
	if errors.Is(err, fs.ErrNotExist) {
		_, file := NewSecret()
		content = []byte(file)
		err = textfile.Replace(path, content, 0o600)
	}
	if err != nil {
		return "", err
	}
	return ParseSecret(path, content)
}
