package eccsi

import (
	"bytes"
	"testing"

	"keyup/media/sample"
)

func TestTheVectorsOfRFC6507(t *testing.T) {
	v := sample.Vectors(t, "crypto/rfc6507-eccsi.json")
	master := MasterKey(v["KSAK"])
	key, token := master.issue(v["ID"], v["v"])
	signer, err := master.Public().Signer(v["ID"], key, token)
	if err != nil {
		t.Fatal(err)
	}
	for name, got := range map[string][]byte{"KPAK": master.Public(), "SSK": key, "PVT": token, "HS": signer.binding, "Sig": signer.sign(v["M"], v["j"])} {
		if !bytes.Equal(got, v[name]) {
			t.Errorf("%s is %x", name, got)
		}
	}
	if !master.Public().Verify(v["ID"], v["M"], v["Sig"]) {
		t.Error("the signature is refused")
	}
}

func TestNothingElseVerifies(t *testing.T) {
	master, id, message := MasterKey("k"), []byte("us"), []byte("text")
	public := master.Public()
	key, token := master.Issue(id)
	signer, _ := public.Signer(id, key, token)
	signature := signer.Sign(message)
	for at := range signature {
		altered := bytes.Clone(signature)
		if altered[at] ^= 1; public.Verify(id, message, altered) {
			t.Errorf("byte %d does not count", at)
		}
	}
	zeros := append(make([]byte, 2*scalarSize), token...)
	if !public.Verify(id, message, signature) || public.Verify(message, message, signature) || public.Verify(id, id, signature) ||
		MasterKey("l").Public().Verify(id, message, signature) || public.Verify(id, message, zeros) || public.Verify(id, message, nil) {
		t.Error("the identity, the message or the server does not count")
	}
	if _, err := public.Signer(message, key, token); err == nil {
		t.Error("another's key is taken")
	}
}
