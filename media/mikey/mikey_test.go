package mikey

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"keyup/media/sakke"
	"keyup/media/sample"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// A section is the vendor's text from a heading on.
type section string

func vendor(t *testing.T, heading string) section {
	t.Helper()
	_, rest, found := strings.Cut(string(sample.Read(t, "crypto/streamwide-vectors.md")), heading)
	if !found {
		t.Fatalf("there is no %s", heading)
	}
	return section(rest)
}

func (s section) text(name string) string {
	return regexp.MustCompile(`\b` + name + ` *:? +(?:mikey )?(\S+)`).FindStringSubmatch(string(s))[1]
}
func (s section) bytes(name string) []byte  { return must(hex.DecodeString(s.text(name))) }
func (s section) number(name string) uint64 { return must(strconv.ParseUint(s.text(name), 10, 64)) }

func vendorIdentity(t *testing.T, user string) *Identity {
	t.Helper()
	kms, keys := vendor(t, "KMS Init"), vendor(t, "KeyProv for "+user)
	c := &Certificate{kms.text("KmsUri"), kms.number("UserKeyPeriod"), kms.number("UserKeyOffset"), must(sakke.ParsePublicKey(kms.bytes("PubEncKey"))), kms.bytes("PubAuthKey")}
	return must(c.Identity(KeySet{keys.text("UserUri"), keys.number("KeyPeriodNo"), keys.bytes("UserDecryptKey"), keys.bytes("UserSigningKeySSK"), keys.bytes("UserPubTokenPVT")}))
}

func TestUIDs(t *testing.T) {
	for _, heading := range []string{"Test 1\n", "Test 2\n", "Test 3\n"} {
		s := vendor(t, heading)
		c := Certificate{URI: s.text("kms_uri"), Period: s.number("key_period"), Offset: s.number("key_period_offset")}
		if got := c.UID(s.text("uri"), s.number("current_key_period_no")); !bytes.Equal(got[:], s.bytes("generated uid")) {
			t.Errorf("%s%x", heading, got)
		}
	}
	got := (&Certificate{URI: "kms.example.org", Period: 2592000}).UID("sip:user@example.org", 1388)
	if !bytes.Contains(sample.Read(t, "crypto/ts33180-uid.json"), []byte(base64.StdEncoding.EncodeToString(got[:]))) {
		t.Errorf("the standard's example gives %x", got)
	}
}

func TestTheVendorsMessagesOpenAndOursAreLaidOutAlike(t *testing.T) {
	for _, c := range []struct {
		heading, name, from, to string
		purpose                 Purpose
	}{{"Test 1: GMK", "GMK", "GMS", "Alice", GMK}, {"Test 3: PCK", "PCK", "Alice", "Bob", PCK}} {
		s, sender, receiver := vendor(t, c.heading), vendorIdentity(t, c.from), vendorIdentity(t, c.to)
		theirs := must(base64.StdEncoding.DecodeString(s.text("I-MESSAGE")))
		k, err := receiver.Open(theirs, s.text("Initiator URI"), c.purpose)
		if got, want := fmt.Sprintf("%x %08x %x", k.Secret, k.ID, k.RAND), s.text(c.name)+" "+s.text(c.name+"-ID")+" "+s.text(c.name+"-RAND"); err != nil || got != want {
			t.Fatalf("%s is %s, %v", c.name, got, err)
		}
		m := must(receiver.Verify(theirs))
		if text, err := k.parametersCipher(m.bundle).Open(nil, m.parameters[12:28], m.parameters[35:], m.parameters[:32]); err != nil || Purpose(text[0]) != c.purpose {
			t.Errorf("%s has the parameters %x, %v", c.name, text, err)
		}

		ours := sender.Seal(k, receiver.uri)
		if again, err := receiver.Open(ours, sender.uri, c.purpose); again != k || err != nil || len(ours) != len(theirs) {
			t.Fatalf("ours has %d bytes: %v", len(ours), err)
		}
		timeAt, ivAt := bytes.Index(theirs, []byte{randPayload, 0})+2, len(theirs)-131-len(m.parameters)+12
		if copy(ours[timeAt:][:4], theirs[timeAt:]); !bytes.Equal(ours[:ivAt], theirs[:ivAt]) {
			t.Errorf("but for its time, ours should start as\n%x, not\n%x", theirs[:ivAt], ours[:ivAt])
		}
	}
}

func TestDerivations(t *testing.T) {
	k := Key{0x09bf9d37, [16]byte(must(hex.DecodeString("fcfe65cd967c58d260b603ccb9a887a9"))), string(must(hex.DecodeString("6819e679461120e10ac458cce67b8024")))}
	guk := k.IDFor("sip:p25user01@etherstack.com")
	key, salt := k.SRTP(GroupSpeech, guk)
	if got := fmt.Sprintf("%08x %x %x", guk, key, salt); got != "01c8de7b 64837d2b4d69a266e4489d3807353ad9 8b2f081ce8e8bdab1f8d9eb8" {
		t.Error(got)
	}
}

func ourIdentity(s *Server, uri string) *Identity { return must(s.Identity(s.Issue(uri))) }

func TestAMessageThatIsAlteredOrAnothersIsRefused(t *testing.T) {
	server := NewServer("kms.example", []byte("seed"))
	alice, bob, k := ourIdentity(server, "sip:alice@x"), ourIdentity(server, "sip:bob@x"), NewKey(CSK)
	message := alice.Seal(k, bob.uri)
	if got, err := bob.Open(message, alice.uri, CSK); got != k || err != nil {
		t.Fatal(err)
	}
	for at := range message {
		altered := bytes.Clone(message)
		altered[at] ^= 4
		for _, b := range [][]byte{altered, message[:at]} {
			if _, err := bob.Verify(b); err == nil {
				t.Fatalf("byte %d does not count", at)
			}
		}
	}
	stranger := ourIdentity(NewServer("kms.example", []byte("other")), alice.uri)
	for why, open := range map[string]func() (Key, error){
		"not from":        func() (Key, error) { return bob.Open(message, bob.uri, CSK) },
		"another purpose": func() (Key, error) { return bob.Open(message, alice.uri, PCK) },
		"does not open":   func() (Key, error) { return alice.Open(message, alice.uri, CSK) },
		"signature":       func() (Key, error) { return bob.Open(stranger.Seal(k, bob.uri), alice.uri, CSK) },
	} {
		if got, err := open(); got != (Key{}) || err == nil || !strings.Contains(err.Error(), why) {
			t.Errorf("%s: %v", why, err)
		}
	}
}

func BenchmarkMessages(b *testing.B) {
	server := NewServer("kms.example", []byte("seed"))
	public := server.Certificate
	public.Encrypting = must(sakke.ParsePublicKey(server.Encrypting.Bytes()))
	own, client := ourIdentity(server, "sip:mcptt@x"), must(public.Identity(server.Issue("sip:bob@x")))
	own.Prepare()
	csk, gmk := client.Seal(NewKey(CSK), own.uri), own.Seal(NewKey(GMK), client.uri)
	for name, f := range map[string]func(){
		"server issues": func() { server.Issue(client.uri) },
		"server seals":  func() { own.Seal(NewKey(GMK), client.uri) },
		"server opens":  func() { must(own.Open(csk, client.uri, CSK)) },
		"client seals":  func() { client.Seal(NewKey(CSK), own.uri) },
		"client opens":  func() { must(client.Open(gmk, own.uri, GMK)) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.ReportAllocs(); b.Loop(); {
				f()
			}
		})
	}
}
