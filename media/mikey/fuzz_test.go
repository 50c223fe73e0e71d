package mikey

import (
	"testing"
)

func FuzzMessages(f *testing.F) {
	server := NewServer("kms.example", []byte("seed"))
	alice, bob, k := ourIdentity(server, "sip:alice@x"), ourIdentity(server, "sip:bob@x"), KeyFrom(CSK, make([]byte, 64))
	f.Add(alice.Seal(k, bob.uri))
	f.Fuzz(func(t *testing.T, message []byte) {
		if got, err := bob.Open(message, alice.uri, CSK); err == nil && got != k {
			t.Fatal("it opens to another key")
		}
	})
}
