package xmlsec

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/firmware/xmltree"
	"keyup/media/mikey"
	"keyup/media/sample"
)

const (
	user     = "sip:medic@a.example"
	infoType = "application/vnd.3gpp.mcptt-info+xml"
	info     = `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>chat</session-type>` +
		`<mcptt-request-uri type="Normal"><mcpttURI>sip:fire&amp;rescue@a.example</mcpttURI></mcptt-request-uri></mcptt-Params></mcpttinfo>`
	list = `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="sip:chief@a.example"/></list></resource-lists>`
)

var (
	csk   = mikey.NewKey(mikey.CSK)
	key   = NewKey(csk, user)
	plain = dialog.Content{}.WithPart("application/sdp", []byte("v=0")).WithPart(infoType, []byte(info)).WithPart(mcptt.ListType, []byte(list))
)

func TestASealedBodyIsValidAndTellsNoName(t *testing.T) {
	sealed := key.Seal(plain)
	sample.Validate(t, "load-mcpttinfo.xsd", sealed.Part(infoType))
	if text := fmt.Sprintf("%s", sealed.Parts); strings.Contains(text, "a.example") || string(plain.Part(infoType)) != info {
		t.Errorf("sealed, it is %s", text)
	}
	opened, err := key.Open(sealed)
	if err != nil || len(opened.Parts) != 3 || !bytes.Contains(opened.Part(infoType), []byte(strings.SplitN(info, "<mcptt-Params", 2)[1])) || !bytes.Contains(opened.Part(mcptt.ListType), []byte(list)) {
		t.Errorf("opened, it is %s: %v", opened.Parts, err)
	}
}

func TestWhatIsAlteredOrSlippedInIsRefused(t *testing.T) {
	edit := func(at int, old, fresh string) dialog.Content {
		c := key.Seal(plain)
		c.Parts[at].Body = bytes.Replace(c.Parts[at].Body, []byte(old), []byte(fresh), 1)
		return c
	}
	unsigned := func(c dialog.Content) dialog.Content {
		c.Parts = c.Parts[:3]
		return c
	}
	for what, c := range map[string]struct {
		content dialog.Content
		key     *Key
		want    mcptt.Warning
	}{
		"a plain element":    {edit(1, "chat", "private"), key, mcptt.IntegrityFailed},
		"a digest":           {edit(3, "DigestValue>", "DigestValue>AAAA"), key, mcptt.IntegrityFailed},
		"another body":       {key.Seal(plain).WithPart("application/pidf+xml", []byte("<presence/>")), key, mcptt.IntegrityFailed},
		"no signature in it": {unsigned(key.Seal(plain)).WithPart(signedType, []byte("<signatures/>")), key, mcptt.IntegrityFailed},
		"another user's key": {key.Seal(plain), NewKey(csk, "sip:chief@a.example"), mcptt.IntegrityFailed},
		"no key":             {unsigned(key.Seal(plain)), nil, mcptt.CannotDecrypt},
		"a cipher text":      {unsigned(edit(1, "CipherValue>", "CipherValue>AAAA")), key, mcptt.CannotDecrypt},
		"an attribute":       {unsigned(edit(2, "sip:", "sip:AAAA")), key, mcptt.CannotDecrypt},
	} {
		_, err := c.key.Open(c.content)
		if refusal, is := errors.AsType[*mcptt.Refusal](err); !is || refusal.Warning != c.want {
			t.Errorf("%s: %v", what, err)
		}
	}
}

func TestTheXMLSecurityLibraryAgreesBothWays(t *testing.T) {
	dir, sealed := t.TempDir(), key.Seal(plain)
	encrypting, signing := csk.XML(user)
	run := func(files map[string][]byte, args ...string) []byte {
		t.Helper()
		files["aes"], files["hmac"] = encrypting, signing
		for name, content := range files {
			if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
				t.Fatal(err)
			}
		}
		var said bytes.Buffer
		cmd := exec.Command("xmlsec1", append([]string{args[0], "--aeskey:" + key.name, "aes", "--hmackey:" + key.name, "hmac"}, args[1:]...)...)
		cmd.Dir, cmd.Stderr = dir, &said
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("xmlsec1 %s: %v\n%s", args[0], err, &said)
		}
		return out
	}
	body := sealed.Parts[1]
	if got := run(map[string][]byte{"info": body.Body}, "decrypt", "info"); !bytes.Contains(got, []byte("<mcpttURI>sip:fire&amp;rescue@a.example</mcpttURI>")) {
		t.Errorf("it decrypts to %s", got)
	}
	run(map[string][]byte{"signatures": sealed.Part(signedType)}, "verify", "--url-map:cid:"+body.ID, "info", "signatures")

	// Ours serve as templates, whose values it makes anew.
	root, _ := xmltree.Parse(body.Body)
	template := xmltree.Bytes(xmltree.Detached(xmltree.Child(root, "mcptt-Params", "mcptt-request-uri", "EncryptedData")))
	theirs := run(map[string][]byte{"template": template, "plain": []byte(strings.NewReplacer("fire", "water", "Normal", "Encrypted").Replace(info))},
		"encrypt", "--xml-data", "plain", "--node-name", "urn:3gpp:ns:mcpttInfo:1.0:mcptt-request-uri", "template")
	signatures := run(map[string][]byte{"info": theirs}, "sign", "--url-map:cid:"+body.ID, "info", "signatures")
	opened, err := key.Open(dialog.Content{Parts: []dialog.Part{{Type: infoType, ID: body.ID, Body: theirs}, {Type: signedType, Body: signatures}}})
	if err != nil || !bytes.Contains(opened.Part(infoType), []byte("sip:water&amp;rescue@a.example")) {
		t.Errorf("theirs opens to %s: %v", opened.Parts, err)
	}
}
