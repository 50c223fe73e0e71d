package mcptt

import (
	"net/netip"
	"regexp"
	"strings"
	"testing"
)

func TestAnAnswerMirrorsItsOffer(t *testing.T) {
	sdp, err := ParseSDP([]byte(`v=0
c=IN IP4 192.0.2.1
m=video 5000 RTP/AVP 100
m=application 5002 UDP MCPTT
m=audio 5004 RTP/AVP 0 98 99 101
a=rtpmap:98 AMR-WB/16000
a=fmtp:98 octet-align=1; crc=1
a=rtpmap:99 amr-wb/16000/1
a=fmtp:99 mode-set=0,2; octet-align=1
a=rtpmap:101 telephone-event/16000
a=recvonly`))
	if err != nil {
		t.Fatal(err)
	}
	offer, err := sdp.Media()
	if err != nil {
		t.Fatal(err)
	}
	answer := offer.Answer(netip.MustParseAddrPort("192.0.2.2:6000"), netip.MustParseAddrPort("192.0.2.2:6002"))
	answer.Options.Priority = 200
	var d Describer
	first := string(d.Describe(answer))
	want := strings.ReplaceAll(`v=0
o=- ID 1 IN IP4 192.0.2.2
s=-
c=IN IP4 192.0.2.2
t=0 0
m=video 0 RTP/AVP 100
m=application 6002 udp MCPTT
a=fmtp:MCPTT mc_priority=99
m=audio 6000 RTP/AVP 99
i=speech
b=RS:0
b=RR:0
a=rtpmap:99 AMR-WB/16000
a=fmtp:99 octet-align=1;mode-set=0,2;mode-change-capability=2;max-red=0
a=ptime:20
a=maxptime:240
a=sendonly
`, "\n", "\r\n")
	if got := regexp.MustCompile(`o=- \d+`).ReplaceAllString(first, "o=- ID"); got != want {
		t.Errorf("got\n%s", got)
	}
	if again := string(d.Describe(answer)); again != first {
		t.Errorf("the same answer has a new version:\n%s", again)
	}
	answer.Options.Queueing = true
	if changed := string(d.Describe(answer)); !strings.Contains(changed, " 2 IN IP4") {
		t.Errorf("a changed answer has the old version:\n%s", changed)
	}
}

func FuzzSDP(f *testing.F) {
	f.Add("v=0\nc=IN IP6 ::1\nm=audio 2 RTP/AVP 96\na=fmtp:96 mode-set=8\nm=application 4 udp MCPTT\na=fmtp:MCPTT mc_priority=1")
	f.Fuzz(func(t *testing.T, text string) {
		sdp, err := ParseSDP([]byte(text))
		if err != nil {
			return
		}
		if offer, err := sdp.Media(); err == nil {
			if _, err := ParseSDP(new(Describer).Describe(offer.Answer(offer.Audio, offer.Floor))); err != nil {
				t.Fatalf("our answer cannot be read: %v", err)
			}
		}
	})
}
