package e2e

import (
	"net/netip"
	"strings"
	"testing"

	"keyup/firmware/e2e/handset"
)

func (s site) handsetAt(ip, user string) *handset.Handset {
	h := handset.NewAt(s.t, netip.MustParseAddr(ip), s.sip, user, domain)
	if s.stop != nil {
		s.t.Cleanup(s.stop)
	}
	return h
}

// Field failure 19.
func TestAddressesBehindNATAreLearntApartAndOnlyFromTheHostThatSignalled(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	engine, ladder := n.logOn("engine"), n.handsetAt("127.0.0.5", "ladder")
	ladder.Register(secret)
	inside, stranger := n.handsetAt("127.0.0.77", "nobody"), n.handsetAt("127.0.0.6", "nobody")
	invite := engine.Call("prearranged", "fire", implicit)
	invitation := ladder.Expect("INVITE")
	ladder.Respond(invitation, 200, inside.SDP("mc_queueing"))
	expect(t, engine.Final(invite), "200")
	inside.Signalled(handset.Taken)

	stranger.Learn(invitation)
	stranger.Signal(handset.Request, "")
	stranger.Speak(1)
	eventually(t, "the stranger is counted", func() bool { d := n.Health().Dropped; return d.FloorStranger == 1 && d.SpeechNoFloor == 1 })

	for range 2 { // the NAT forgets, and gives other ports
		outside := n.handsetAt("127.0.0.5", "ladder")
		outside.Learn(invitation)
		audio, floor := outside.Peer()
		must(outside.Floor.WriteToUDPAddrPort(nil, floor))
		if fields := outside.Signalled(handset.Taken); !strings.Contains(fields, "engine") {
			t.Fatalf("it was told %q", fields)
		}
		engine.Speak(2)
		silent(t, outside)
		must(outside.Audio.WriteToUDPAddrPort(nil, audio))
		eventually(t, "speech comes", func() bool {
			engine.Speak(3)
			return handset.Receive(outside.Audio, moment/10) != nil
		})
		releases(engine, outside)
		takesTurn(outside, 4, engine)
		engine.Signal(handset.Request, "")
		engine.Signalled(handset.Granted)
	}
	silent(t, stranger)
}
