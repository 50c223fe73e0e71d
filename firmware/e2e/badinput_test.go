package e2e

import (
	"encoding/hex"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"keyup/firmware/e2e/handset"
	"keyup/media/sample"
)

// undisturbed runs f beside a call, which must then still carry speech.
func undisturbed(t *testing.T, f func(n *testNode, listener *handset.Handset)) {
	t.Helper()
	n := start(t, crew())
	engine, ladder, medic := n.logOn("engine"), n.logOn("ladder"), n.logOn("medic")
	call(t, engine, ladder, medic)
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for handset.Receive(ladder.Audio, moment); ; handset.Receive(ladder.Audio, moment) {
			select {
			case <-stop:
				return
			case <-t.Context().Done():
				return
			default:
				engine.Speak(1) // so that T1 does not end the burst
				handset.Receive(ladder.Audio, handset.Patience)
			}
		}
	}()
	f(n, medic)
	close(stop)
	<-stopped
	engine.Speak(2)
	ladder.Hears(2)
	getsNo(t, ladder, "BYE")
}

func TestMalformedBodiesGetTheFittingRefusal(t *testing.T) {
	t.Parallel()
	undisturbed(t, func(n *testNode, _ *handset.Handset) {
		h := n.logOn("visitor")
		sdp, info := h.SDP(""), handset.Info(handset.URI("mcptt-request-uri", h.ID("fire")))
		with := func(b handset.Body, from, to string) handset.Body {
			return handset.Body{Type: b.Type, Text: strings.Replace(b.Text, from, to, 1)}
		}
		for want, items := range map[string][]any{
			"400|cut short":         {sdp, with(info, "</mcpttinfo>", "")},
			"400|DOCTYPE":           {sdp, with(info, "<mcpttinfo", `<!DOCTYPE x [<!ENTITY a "b">]><mcpttinfo`)},
			"400|32 levels":         {sdp, handset.Info(strings.Repeat("<a>", 1000) + strings.Repeat("</a>", 1000))},
			"400|not true or false": {sdp, handset.Info("<broadcast-ind>perhaps</broadcast-ind>")},
			"400|SDP line 6":        {with(sdp, "m=audio ", "m=audio 99"), info},
			"400|no v= line":        {with(sdp, "v=0", ""), info},
			"488|no SDP":            {info},
			"488|one host":          {with(sdp, "c=IN IP4 127.0.0.1", "c=IN IP4 handset.invalid"), info},
			"488 183|codec":         {with(sdp, "AMR-WB/16000", "opus/48000/2"), info},
			"403|Accept-Contact":    {sdp, info, "Accept-Contact:"},
			"420|Unsupported: x":    {sdp, info, "Require: x"},
		} {
			outcome, text, _ := strings.Cut(want, "|")
			expect(t, h.Final(h.Invite("mcptt", items...)), outcome, text)
		}
		expect(t, h.Ask("PUBLISH", "mcptt", "Event: poc-settings", handset.Body{Type: "application/poc-settings+xml", Text: "<"}), "400")
		expect(t, h.Ask("SUBSCRIBE", "mcptt", "Event: weather"), "489")
	})
}

func TestDamagedSIPDisturbsNoCall(t *testing.T) {
	t.Parallel()
	undisturbed(t, func(n *testNode, _ *handset.Handset) {
		h, random := n.logOn("visitor"), rand.New(rand.NewPCG(1, 2))
		for i := range 1500 {
			method := []string{"INVITE", "PUBLISH", "SUBSCRIBE", "BYE", "CANCEL"}[i%5]
			text := []byte(h.Compose(method, "mcptt", "Accept-Contact: *"+handset.Tags, "Event: presence", "Session-Expires: 90",
				h.SDP(implicit), handset.Info(handset.URI("mcptt-request-uri", h.ID("fire")))).Text)
			for range 1 + random.IntN(4) {
				const marks = "\x00\r\n :;<>\"=@9\xff"
				text[random.IntN(len(text))] = marks[random.IntN(len(marks))]
			}
			if h.Write(string(text[:len(text)-random.IntN(2)*random.IntN(len(text))])); i%50 == 0 {
				expect(t, n.handset("probe").Ask("OPTIONS", "mcptt"), "200")
			}
		}
		if n.Health().Dropped.SIPMalformed < 100 {
			t.Errorf("the counts are %+v", n.Health().Dropped)
		}
	})
}

func TestOthersSIPMessagesDisturbNoCall(t *testing.T) {
	t.Parallel()
	names := sample.Names(t, "sip/*.sip")
	undisturbed(t, func(n *testNode, _ *handset.Handset) {
		h := n.logOn("visitor")
		for _, name := range names {
			// Addresses in them lead nowhere: the node answers over the flow, and refuses the calls.
			m := &handset.Message{Text: string(sample.Read(t, name))}
			if h.Write(m.Text); m.Status() == 0 && h.Pending(m, handset.Patience) {
				t.Errorf("%s got no answer", name)
			}
		}
		if got := n.Health().Dropped.SIPMalformed; got != 0 {
			t.Errorf("%d of them counted as malformed", got)
		}
	})
}

func TestNonconformantFloorPacketsDoNoHarm(t *testing.T) {
	t.Parallel()
	var packets [][]byte
	for _, name := range sample.Names(t, "floor/nonconformant-*.tsv") {
		lines := strings.Split(strings.TrimSpace(string(sample.Read(t, name))), "\n")
		column := slices.Index(strings.Split(lines[0], "\t"), "hex")
		for _, line := range lines[1:] {
			packets = append(packets, must(hex.DecodeString(strings.Split(line, "\t")[column])))
		}
	}
	undisturbed(t, func(n *testNode, medic *handset.Handset) {
		audio, floor := medic.Peer()
		for i, packet := range packets {
			for _, b := range [][]byte{packet, packet[:len(packet)-1], packet[:5]} {
				must(medic.Floor.WriteToUDPAddrPort(b, floor))
				must(medic.Audio.WriteToUDPAddrPort(b, audio))
			}
			if n.Health(); i >= 100 {
				time.Sleep(40 * time.Millisecond) // within the quota
			}
		}
		eventually(t, "the damaged ones are counted", func() bool { return n.Health().Dropped.FloorMalformed >= 2*uint64(len(packets)) })
	})
}
