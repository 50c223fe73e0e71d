package phone

import (
	"net/netip"
	"strings"
	"testing"

	"keyup/firmware/dialog"
	"keyup/media/transcode"
)

func crlf(text string) string { return strings.ReplaceAll(text, "\n", "\r\n") }

func offered(media string) (audio, error) {
	return audioOf(dialog.Content{}.WithPart(dialog.SDP, []byte(crlf("v=0\no=- 1 1 IN IP4 192.0.2.7\ns=-\nc=IN IP4 192.0.2.7\nt=0 0\n"+media))))
}

func TestAnswers(t *testing.T) {
	const pcmu, end = "m=audio 4000 RTP/AVP 0\na=rtpmap:0 PCMU/8000\n", "a=ptime:20\na=sendrecv\n"
	for name, c := range map[string]struct {
		offer, answer string
		inUse         []format
		held          bool
	}{
		"the first that we have": {
			offer:  "m=audio 5004 RTP/AVP 9 8 0 101\na=rtpmap:101 telephone-event/8000\na=fmtp:101 0-16\na=ptime:30\n",
			answer: "m=audio 4000 RTP/AVP 8 101\na=rtpmap:8 PCMA/8000\na=rtpmap:101 telephone-event/8000\na=fmtp:101 0-15\n" + end,
		},
		"keys at the codec's rate": {
			offer:  "m=audio 5004 RTP/AVP 107 101 102\na=rtpmap:107 OPUS/48000/2\na=rtpmap:101 telephone-event/8000\na=rtpmap:102 telephone-event/48000\n",
			answer: "m=audio 4000 RTP/AVP 107 102\na=rtpmap:107 opus/48000/2\na=rtpmap:102 telephone-event/48000\na=fmtp:102 0-15\n" + end,
		},
		"keys at another rate only": {
			offer:  "m=audio 5004 RTP/AVP 96 101\na=rtpmap:96 opus/48000/2\na=rtpmap:101 telephone-event/8000\n",
			answer: "m=audio 4000 RTP/AVP 96 101\na=rtpmap:96 opus/48000/2\na=rtpmap:101 telephone-event/8000\na=fmtp:101 0-15\n" + end,
		},
		"a dynamic number for G.711": {
			offer: "m=audio 5004 RTP/AVP x 128 0 97\na=rtpmap:0 G729/8000\na=rtpmap:97 pcmu/8000/1\n", answer: "m=audio 4000 RTP/AVP 97\na=rtpmap:97 PCMU/8000\n" + end,
		},
		"the codec in use stays": {offer: "m=audio 5004 RTP/AVP 8 0\n", inUse: []format{{0, transcode.PCMU}}, answer: pcmu + end},
		"other lines are declined in place": {
			offer:  "m=audio 5002 RTP/SAVP 0\nm=audio 5004 RTP/AVP 0\nm=video 5006 RTP/AVP 99\n",
			answer: "m=audio 0 RTP/SAVP 0\n" + pcmu + end + "m=video 0 RTP/AVP 99\n",
		},
		"keys that it need not use": {offer: "m=audio 5004 RTP/AVP 0\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:AAAA\n", answer: pcmu + end},
		"hold":                      {offer: "m=audio 5004 RTP/AVP 0\na=sendonly\n", answer: pcmu + "a=ptime:20\na=recvonly\n", held: true},
		"hold for the session":      {offer: "a=inactive\nm=audio 5004 RTP/AVP 0\n", answer: pcmu + "a=ptime:20\na=inactive\n", held: true},
		"hold in the old way":       {offer: "m=audio 5004 RTP/AVP 0\nc=IN IP4 0.0.0.0\n", answer: pcmu + end, held: true},
	} {
		offer, err := offered(c.offer)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if offer.held() != c.held || !c.held && offer.addr.String() != "192.0.2.7:5004" {
			t.Errorf("%s: it is at %v, and held: %v", name, offer.addr, offer.held())
		}
		answer := offer.answer(c.inUse)
		answer.addr = netip.MustParseAddrPort("192.0.2.1:4000")
		if got := string(answer.marshal()); got != crlf(c.answer) {
			t.Errorf("%s: got\n%s\nwant\n%s", name, got, c.answer)
		}
	}
}

func TestOffersThatAreRefused(t *testing.T) {
	const noCodec = "must offer PCMU, PCMA or Opus (SIP 488)"
	for offer, want := range map[string]string{
		"m=audio 5004 RTP/AVP 9 18 101\na=rtpmap:101 telephone-event/8000\n": noCodec,
		"m=audio 5004 RTP/AVP 97\na=rtpmap:97 PCMU/16000\n":                  noCodec,
		"m=audio 0 RTP/AVP 0\n":                            noCodec,
		"m=video 5004 RTP/AVP 0\n":                         noCodec,
		"m=audio 5004 RTP/SAVP 0\n":                        "not RTP/SAVP: turn SRTP",
		"m=audio 5004 RTP/AVPF 0\n":                        "not RTP/AVPF: turn SRTP and AVPF off",
		"m=audio 5004 RTP/AVP 0\nc=IN IP4 phone.example\n": `"phone.example" is not the IP address of one host`,
		"m=audio 5004 RTP/AVP 0\nc=IN IP4 224.0.1.75\n":    `"224.0.1.75" is not the IP address of one host`,
	} {
		if _, err := offered(offer); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", offer, err, want)
		}
	}
}
