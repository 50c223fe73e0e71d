// Package xmlsec protects the XML bodies of SIP (TS 24.379 6.6): what tells who and where
// is encrypted, and then each body is signed.
package xmlsec

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/firmware/xmltree"
	"keyup/media/mikey"
)

var (
	encNS = xmltree.Namespace{Prefix: "xenc", URI: "http://www.w3.org/2001/04/xmlenc#"}
	sigNS = xmltree.Namespace{Prefix: "ds", URI: "http://www.w3.org/2000/09/xmldsig#"}

	// secretElements are those of F.1.3 and of a location report.
	secretElements = strings.Fields(`mcptt-access-token mcptt-request-uri mcptt-calling-user-id mcptt-called-party-id mcptt-calling-group-id
		emergency-ind alert-ind imminentperil-ind originated-by mcptt-client-id associated-group-id functional-alias-URI called-functional-alias-URI longitude latitude`)
	// secretAttributes hold a user's or a group's URI.
	secretAttributes = []string{"uri", "entity", "group"}
	encryptedURI     = regexp.MustCompile(`^sip:([^;@]+);iv=([^;@]+);key-id=([^;@]+);alg=128-aes-gcm@`)
)

const ivSize = 12

// A Key protects the bodies between one client and its server, on any goroutine.
type Key struct {
	name    string
	cipher  cipher.AEAD
	signing []byte
}

// NewKey takes the user's CSK.
func NewKey(csk mikey.Key, user string) *Key {
	encrypting, signing := csk.XML(user)
	block, _ := aes.NewCipher(encrypting) // fails only for other sizes
	aead, _ := cipher.NewGCMWithRandomNonce(block)
	return &Key{encode(binary.BigEndian.AppendUint32(nil, csk.ID)), aead, signing}
}

func encode(b []byte) string { return base64.StdEncoding.EncodeToString(b) }

// decode gives nothing for what is no base 64, and nothing then verifies.
func decode(text string) []byte {
	b, _ := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(text), ""))
	return b
}

func isXML(p dialog.Part) bool { return strings.HasSuffix(p.Type, "+xml") && p.Type != signedType }

// rewrite has each element of each XML body visited, parents first. It changes no
// body that visit has left alone.
func rewrite(c dialog.Content, visit func(*xmltree.Element) (changed bool, err error)) (dialog.Content, error) {
	c.Parts = slices.Clone(c.Parts)
	for i, part := range c.Parts {
		if !isXML(part) {
			continue
		}
		root, err := xmltree.Parse(part.Body)
		if err != nil { // which is for the body's reader to say
			continue
		}
		touched := false
		for open := []*xmltree.Element{root}; len(open) > 0; open = open[1:] {
			changed, err := visit(open[0])
			if err != nil {
				return c, err
			}
			touched, open = touched || changed, append(open, open[0].ChildElements()...)
		}
		if touched {
			c.Parts[i].Body = xmltree.Bytes(root)
		}
	}
	return c, nil
}

// Seal encrypts and signs.
func (k *Key) Seal(c dialog.Content) dialog.Content {
	c, _ = rewrite(c, func(e *xmltree.Element) (changed bool, _ error) {
		for i, a := range e.Attr {
			if slices.Contains(secretAttributes, a.Key) {
				sealed := k.cipher.Seal(nil, nil, []byte(a.Value), nil)
				e.Attr[i].Value, changed = fmt.Sprintf("sip:%s;iv=%s;key-id=%s;alg=128-aes-gcm@protected.invalid", encode(sealed[ivSize:]), encode(sealed[:ivSize]), k.name), true
			}
		}
		if xmltree.Attr(e, "type") != "Normal" || !slices.Contains(secretElements, e.Tag) {
			return changed, nil
		}
		content := xmltree.TakeContent(e)
		e.CreateAttr("type", "Encrypted")
		data := encNS.Add(e, "EncryptedData", "")
		data.CreateAttr("Type", encNS.URI+"Content")
		encNS.Add(data, "EncryptionMethod", "").CreateAttr("Algorithm", "http://www.w3.org/2009/xmlenc11#aes128-gcm")
		sigNS.Need(data, "KeyInfo", "KeyName").SetText(k.name)
		encNS.Need(data, "CipherData", "CipherValue").SetText(encode(k.cipher.Seal(nil, nil, content, nil)))
		return true, nil
	})
	return k.sign(c)
}

// Open verifies, if there are signatures, and decrypts. Its error is warning 139 or 140.
// k may be nil.
func (k *Key) Open(c dialog.Content) (dialog.Content, error) {
	if Signed(c) && (k == nil || !k.verify(c)) {
		return c, mcptt.IntegrityFailed.Refusal()
	}
	c.Parts = slices.DeleteFunc(slices.Clone(c.Parts), func(p dialog.Part) bool { return p.Type == signedType })
	if !slices.ContainsFunc(c.Parts, func(p dialog.Part) bool {
		return bytes.Contains(p.Body, []byte("Encrypted")) || bytes.Contains(p.Body, []byte("key-id="))
	}) {
		return c, nil
	}
	opened, err := rewrite(c, k.decrypt)
	if err != nil {
		return c, mcptt.CannotDecrypt.Refusal()
	}
	return opened, nil
}

func (k *Key) decrypt(e *xmltree.Element) (changed bool, err error) {
	for i, a := range e.Attr {
		if m := encryptedURI.FindStringSubmatch(a.Value); m != nil {
			uri, err := k.open(append(decode(m[2]), decode(m[1])...))
			if err != nil {
				return false, err
			}
			e.Attr[i].Value, changed = string(uri), true
		}
	}
	if xmltree.Attr(e, "type") != "Encrypted" {
		return changed, nil
	}
	content, err := k.open(decode(xmltree.Text(e, "EncryptedData", "CipherData", "CipherValue")))
	if err != nil || bytes.Contains(content, []byte("EncryptedData")) { // which could go on for long
		return false, errors.Join(err, errors.New("it cannot be decrypted"))
	}
	e.CreateAttr("type", "Normal")
	return true, xmltree.PutContent(e, content)
}

func (k *Key) open(sealed []byte) ([]byte, error) {
	if k == nil {
		return nil, errors.New("there is no key")
	}
	return k.cipher.Open(nil, nil, sealed, nil)
}

// Believed takes what Open has returned, and leaves out XML that has failed.
func Believed(c dialog.Content, err error) dialog.Content {
	if err != nil {
		c.Parts = slices.DeleteFunc(slices.Clone(c.Parts), isXML)
	}
	return c
}
