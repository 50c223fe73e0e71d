package xmlsec

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"net/url"
	"slices"
	"strings"

	dsig "github.com/russellhaering/goxmldsig"

	"keyup/firmware/dialog"
	"keyup/firmware/xmltree"
)

const (
	signedType = "application/vnd.3gpp.mcptt-signed+xml"
	hmacSHA256 = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"
)

var signaturesNS = xmltree.Namespace{URI: "urn:3gpp:ns:mcpttSigned:1.0"}

// Signed reports a message with signatures.
func Signed(c dialog.Content) bool { return c.Part(signedType) != nil }

// Unsigned reports a message that has XML, and no signatures.
func Unsigned(c dialog.Content) bool { return !Signed(c) && slices.ContainsFunc(c.Parts, isXML) }

func digest(body []byte) []byte {
	sum := sha256.Sum256(body)
	return sum[:]
}

// value is nil for a form that is not known.
func (k *Key) value(signedInfo *xmltree.Element) []byte {
	for _, form := range []dsig.Canonicalizer{dsig.MakeC14N10RecCanonicalizer(), dsig.MakeC14N11Canonicalizer(), dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("")} {
		if string(form.Algorithm()) != xmltree.Attr(xmltree.Child(signedInfo, "CanonicalizationMethod"), "Algorithm") {
			continue
		}
		if text, err := form.Canonicalize(xmltree.Detached(signedInfo)); err == nil {
			mac := hmac.New(sha256.New, k.signing)
			mac.Write(text)
			return mac.Sum(nil)
		}
	}
	return nil
}

// sign takes parts that are its own to change.
func (k *Key) sign(c dialog.Content) dialog.Content {
	root := signaturesNS.Root("signatures")
	for i := range c.Parts {
		part := &c.Parts[i]
		if !isXML(*part) {
			continue
		} else if part.ID == "" {
			part.ID = fmt.Sprintf("part%d@keyup.invalid", i+1)
		}
		signature := sigNS.Root("Signature")
		root.AddChild(signature)
		info := sigNS.Add(signature, "SignedInfo", "")
		sigNS.Add(info, "CanonicalizationMethod", "").CreateAttr("Algorithm", string(dsig.CanonicalXML10RecAlgorithmId))
		sigNS.Add(info, "SignatureMethod", "").CreateAttr("Algorithm", hmacSHA256)
		reference := sigNS.Add(info, "Reference", "")
		reference.CreateAttr("URI", "cid:"+part.ID)
		sigNS.Add(reference, "DigestMethod", "").CreateAttr("Algorithm", encNS.URI+"sha256")
		sigNS.Add(reference, "DigestValue", encode(digest(part.Body)))
		sigNS.Add(signature, "SignatureValue", encode(k.value(info)))
		sigNS.Need(signature, "KeyInfo", "KeyName").SetText(k.name)
	}
	if len(root.Child) == 0 {
		return c
	}
	return c.WithPart(signedType, xmltree.Bytes(root))
}

// verify needs a good signature for every XML body, so that none can be slipped in. No
// algorithm is taken on the message's word.
func (k *Key) verify(c dialog.Content) bool {
	root, _ := xmltree.Parse(c.Part(signedType))
	signatures, digests := xmltree.Children(root, "Signature"), map[string][]byte{}
	if root != nil && root.Tag == "Signature" {
		signatures = []*xmltree.Element{root}
	}
	for _, signature := range signatures[:min(len(signatures), len(c.Parts))] {
		info := xmltree.Child(signature, "SignedInfo")
		if want := k.value(info); want == nil || !hmac.Equal(want, decode(xmltree.Text(signature, "SignatureValue"))) {
			return false
		}
		for _, reference := range xmltree.Children(info, "Reference") {
			id, _ := url.PathUnescape(strings.TrimPrefix(xmltree.Attr(reference, "URI"), "cid:"))
			digests[id] = decode(xmltree.Text(reference, "DigestValue"))
		}
	}
	return len(digests) > 0 && !slices.ContainsFunc(c.Parts, func(p dialog.Part) bool { return isXML(p) && !hmac.Equal(digests[p.ID], digest(p.Body)) })
}
