package sakke

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"keyup/media/sample"
)

func TestTheVectorsOfRFC6508(t *testing.T) {
	v := sample.Vectors(t, "crypto/rfc6508-sakke.json")
	same := func(what string, got []byte, want ...[]byte) {
		t.Helper()
		if !bytes.Equal(got, slices.Concat(want...)) {
			t.Errorf("%s is %x", what, got)
		}
	}
	master, secret, id, four := NewMasterKey(v["z"]), [SecretSize]byte(v["SSV"]), v["b"], []byte{4}
	same("Z", master.Bytes(), four, v["Zx"], v["Zy"])
	same("the receiver's key", master.Issue(id), four, v["Kbx"], v["Kby"])
	same("r", ephemeral(secret, id).Bytes(q), v["r"])
	same("g", pair(lines(generator), generator).bytes(), v["g"])
	same("g^r", powerOfG(v["r"]).bytes(), v["g_r"])
	public, err := ParsePublicKey(master.Bytes())
	if err != nil {
		t.Fatal(err)
	}
	for _, key := range []*PublicKey{public, &master.PublicKey} {
		sealed := key.Encapsulate(secret, id)
		same("the encapsulation", sealed, four, v["Rbx"], v["Rby"], v["H"])
		receiver, _ := key.Receiver(id, master.Issue(id))
		if key != public {
			receiver.Prepare()
		}
		if got, err := receiver.Open(sealed); got != secret || err != nil {
			t.Errorf("opened %x, %v", got, err)
		}
	}
}

func TestWhatIsAlteredOrAnothersStaysShut(t *testing.T) {
	master, id := NewMasterKey([]byte("z")), []byte("us")
	receiver, _ := master.Receiver(id, master.Issue(id))
	altered := func(at int) []byte {
		b := master.Encapsulate([SecretSize]byte{1}, id)
		b[at] ^= 1
		return b
	}
	for name, c := range map[string]struct {
		sealed []byte
		want   error
	}{
		"another's":            {master.Encapsulate([SecretSize]byte{1}, []byte("them")), ErrNotForUs},
		"the hint":             {altered(Size - 1), ErrNotForUs},
		"the point":            {altered(9), errPoint},
		"a point of order two": {append([]byte{4}, make([]byte, Size-1)...), ErrNotForUs},
		"beyond p":             {append([]byte{4}, bytes.Repeat([]byte{255}, Size-1)...), errPoint},
		"nothing":              {nil, ErrNotForUs},
	} {
		if got, err := receiver.Open(c.sealed); !errors.Is(err, c.want) || got != [SecretSize]byte{} {
			t.Errorf("%s: %x, %v", name, got, err)
		}
	}
}
