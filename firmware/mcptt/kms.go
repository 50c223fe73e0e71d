package mcptt

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"time"

	"keyup/firmware/xmltree"
	"keyup/media/mikey"
	"keyup/media/sakke"
)

const (
	// KeyType is the content type of an I_MESSAGE.
	KeyType = "application/mikey"
	// KMSPath is the key server's, before "/init" or "/keyprov" (TS 33.180 D.2).
	KMSPath = "/keymanagement/identity/v1"
	// KeyPath leads, with a group's ID and KeyNode, to its keys below an XCAP root (TS 24.481 7.7).
	KeyPath = "org.3gpp.MCPTT-GKTP/global/byGroupID/"
	// KeyNode selects the element that holds them.
	KeyNode = "/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)"
)

var (
	kmsNS  = xmltree.Namespace{URI: "urn:3gpp:ns:mcsecKMSInterface:1.0"}
	gktpNS = xmltree.Namespace{Prefix: "mgktp", URI: "urn:3gpp:ns:mcpttGKTP:1.0"}
)

// A KMSResponse answers one user's request.
type KMSResponse struct {
	User, URL   string
	Time        time.Time
	Certificate *mikey.Certificate
	Keys        *mikey.KeySet // nil for /init
}

// Marshal writes the body.
func (r KMSResponse) Marshal() []byte {
	root, c := kmsNS.Root("KmsResponse"), r.Certificate
	root.CreateAttr("Version", "1.0.0")
	add := func(parent *xmltree.Element, pairs ...any) {
		for i := 0; i < len(pairs); i += 2 {
			if b, is := pairs[i+1].([]byte); is {
				pairs[i+1] = hex.EncodeToString(b)
			}
			kmsNS.Add(parent, fmt.Sprint(pairs[i]), fmt.Sprint(pairs[i+1]))
		}
	}
	add(root, "UserUri", r.User, "KmsUri", c.URI, "Time", r.Time.UTC().Format(time.RFC3339), "ClientReqUrl", r.URL)
	if k := r.Keys; k != nil {
		uid := c.UID(k.URI, k.Period)
		add(kmsNS.Need(root, "KmsMessage", "KmsKeyProv", "KmsKeySet"), "KmsUri", c.URI, "UserUri", k.URI, "UserID", uid[:], "KeyPeriodNo", k.Period,
			"UserDecryptKey", k.Decrypting, "UserSigningKeySSK", k.Signing, "UserPubTokenPVT", k.Token)
	} else {
		add(kmsNS.Need(root, "KmsMessage", "KmsInit", "KmsCertificate"), "KmsUri", c.URI, "UserIdFormat", 2, "UserKeyPeriod", c.Period, "UserKeyOffset", c.Offset,
			"PubEncKey", c.Encrypting.Bytes(), "PubAuthKey", []byte(c.Verifying))
	}
	return xmltree.Indented(root)
}

// ParseIdentity reads the answers to /init and /keyprov.
func ParseIdentity(initial, provided []byte) (*mikey.Identity, error) {
	var faults []error
	element := func(body []byte, path ...string) *xmltree.Element {
		root, err := xmltree.Parse(body, "KmsResponse")
		faults = append(faults, err)
		return xmltree.Child(xmltree.Child(root, "KmsMessage"), path...)
	}
	number := func(e *xmltree.Element, name string) uint64 {
		n, _ := strconv.ParseUint(xmltree.Text(e, name), 10, 64) // a wrong one fails the keys' check
		return n
	}
	bytes := func(e *xmltree.Element, name string) []byte {
		b, _ := hex.DecodeString(xmltree.Text(e, name)) // likewise
		return b
	}
	c, k := element(initial, "KmsInit", "KmsCertificate"), element(provided, "KmsKeyProv", "KmsKeySet")
	encrypting, err := sakke.ParsePublicKey(bytes(c, "PubEncKey"))
	if err := errors.Join(append(faults, err)...); err != nil {
		return nil, fmt.Errorf("the key server's answer cannot be used: %w", err)
	}
	certificate := &mikey.Certificate{
		URI: xmltree.Text(c, "KmsUri"), Period: number(c, "UserKeyPeriod"), Offset: number(c, "UserKeyOffset"), Encrypting: encrypting, Verifying: bytes(c, "PubAuthKey"),
	}
	return certificate.Identity(mikey.KeySet{
		URI: xmltree.Text(k, "UserUri"), Period: number(k, "KeyPeriodNo"),
		Decrypting: bytes(k, "UserDecryptKey"), Signing: bytes(k, "UserSigningKeySSK"), Token: bytes(k, "UserPubTokenPVT"),
	})
}

// A KeyDiff is news of a group's key. One that exists and has no message is being made.
type KeyDiff struct {
	Selector  string
	Exists    bool
	ID        uint32
	Message   []byte
	Temporary string // the group that it is part of, and shares the key with
}

func (k KeyDiff) write(diff *xmltree.Element) {
	e := diffNS.Add(diff, "element", "")
	e.CreateAttr("sel", k.Selector)
	if e.CreateAttr("exists", strconv.FormatBool(k.Exists)); !k.Exists {
		return
	}
	all := gktpNS.Root("GKTPs")
	if e.AddChild(all); k.Message == nil {
		return
	}
	add := func(parent *xmltree.Element) {
		gktpNS.Add(parent, "GKTP", hex.EncodeToString(k.Message)).CreateAttr("id", fmt.Sprintf("%08x", k.ID))
	}
	keys := gktpNS.Add(all, "GMK-GKTPs", "")
	if add(keys); k.Temporary != "" {
		regrouped := gktpNS.Add(keys, "on-network-regrouped-GKTPs", "")
		regrouped.CreateAttr("temporary-MCPTT-group-ID", k.Temporary)
		add(regrouped)
	}
}

func readKeyDiff(e *xmltree.Element) KeyDiff {
	k := KeyDiff{Selector: xmltree.Attr(e, "sel"), Exists: xmltree.Child(e, "GKTPs") != nil}
	for _, gktp := range xmltree.Children(xmltree.Child(e, "GKTPs", "GMK-GKTPs"), "GKTP") {
		k.Message, _ = hex.DecodeString(xmltree.Text(gktp)) // the last; a broken one fails to open
	}
	return k
}
