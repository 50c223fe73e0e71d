package dialog

import (
	"fmt"
	"net/netip"
	"testing"
	"time"
)

func TestCallerFollowsTheRouteSetAndRepeatsItsACK(t *testing.T) {
	withPeer(t, func(p *peer) {
		s, _ := p.called()
		invite := p.gets("INVITE")
		p.at(t1)
		for range 2 {
			p.respond(invite, 200, "Record-Route: <sip:far;lr>, <sip:near;lr>")
			p.gets("ACK", "ACK sip:peer@127.0.0.2 SIP/2.0", "Route: <sip:near;lr>\r\nRoute: <sip:far;lr>", "CSeq: 1 ACK")
		}
		p.told("answered")
		p.respond(invite, 200, "To: <sip:peer@h>;tag=fork")
		p.gets("ACK", "To: <sip:peer@h>;tag=fork")
		p.respond(p.gets("BYE", "To: <sip:peer@h>;tag=fork"), 200)
		p.do(s.End)
		p.respond(p.gets("BYE", "To: <sip:peer@h>;tag=peer"), 200)
		p.quiet(time.Hour)
		p.told()
	})
}

func TestARefusalIsAcknowledgedEachTime(t *testing.T) {
	withPeer(t, func(p *peer) {
		_, invite := p.called()
		for range 2 {
			p.respond(invite, 486)
			p.gets("ACK", "Via: "+invite.Header("Via"), "CSeq: 1 ACK")
			p.at(0)
		}
		p.told("ended 486")
	})
}

func TestAnINVITEAlwaysEnds(t *testing.T) {
	withPeer(t, func(p *peer) {
		p.called()
		time.Sleep(timeout)
		p.told("ended 408")
	})
	withPeer(t, func(p *peer) {
		_, invite := p.called()
		p.respond(invite, 180)
		p.respond(p.gets("CANCEL"), 200)
		p.at(ringLimit)
		p.quiet(time.Minute)
		p.told("progress 180", "ended 408")
		if len(p.endpoint.dialogs)+len(p.endpoint.clients) > 0 {
			t.Error("state is left behind")
		}
	})
}

func TestCANCELWaitsForAProvisionalResponse(t *testing.T) {
	withPeer(t, func(p *peer) {
		s, invite := p.called()
		p.do(s.End)
		p.quiet(t1 / 2)
		p.respond(invite, 100)
		p.respond(p.gets("CANCEL", "Via: "+invite.Header("Via"), "CSeq: 1 CANCEL", "To: <sip:peer@h>"), 200)
		p.respond(invite, 487)
		p.gets("ACK")
		p.quiet(time.Hour)
	})
}

func TestA200ThatCrossesOurCANCELGetsACKAndBYE(t *testing.T) {
	withPeer(t, func(p *peer) {
		s, invite := p.called()
		p.respond(invite, 100)
		p.do(s.End)
		cancel := p.gets("CANCEL")
		p.respond(invite, 200)
		p.respond(cancel, 200)
		p.gets("ACK")
		p.respond(p.gets("BYE"), 200)
		p.quiet(time.Hour)
		p.told()
	})
}

func TestOurAnswerAfterTheirCANCELIsNeverSent(t *testing.T) {
	withPeer(t, func(p *peer) {
		s := p.call()
		p.request("CANCEL")
		p.do(func() { s.Accept(offer("too late")) })
		p.gets("200 CANCEL")
		p.gets("487 INVITE")
		p.gets("487 INVITE") // what is repeated is still the 487
		p.told("ended 487")
	})
}

func TestTheirCANCELAfterOurAnswerChangesNothing(t *testing.T) {
	withPeer(t, func(p *peer) {
		s := p.call()
		p.do(func() { s.Accept(offer("ours")) })
		p.gets("200 INVITE")
		p.request("CANCEL")
		p.gets("200 CANCEL")
		p.request("ACK")
		p.request("BYE")
		p.gets("200 BYE")
		p.told("answered", "confirmed", "ended 0")
	})
}

func TestA200IsRepeatedUntilTheSessionIsGivenUp(t *testing.T) {
	withPeer(t, func(p *peer) {
		s := p.call()
		p.do(func() { s.Accept(offer("ours")) })
		for _, ms := range []int{0, 500, 1500, 3500, 7500, 11500, 15500, 19500, 23500, 27500, 31500} {
			p.gets("200 INVITE")
			p.at(time.Duration(ms) * time.Millisecond)
		}
		p.gets("BYE")
		p.at(timeout)
		p.told("answered", "ended 408")
	})
}

func TestBYEWaitsForTheACK(t *testing.T) {
	withPeer(t, func(p *peer) {
		s := p.call()
		p.do(func() { s.Accept(offer("ours")); s.End() })
		p.gets("200 INVITE")
		p.quiet(t1 / 2)
		p.request("ACK")
		p.gets("BYE")
	})
}

func TestAReINVITEMayOvertakeTheACK(t *testing.T) {
	withPeer(t, func(p *peer) {
		s := p.call()
		p.do(func() { s.Accept(offer("ours")) })
		tag := p.gets("200 INVITE").To.tag()
		p.request("INVITE", "sdp")
		if ok := p.gets("200 INVITE", "CSeq: 2 INVITE"); ok.To.tag() != tag {
			t.Error("the To tag changed")
		}
		p.request("ACK")
		p.quiet(time.Minute)
		p.told("answered", "confirmed", "request INVITE")
	})
}

func TestGlare(t *testing.T) {
	for _, caller := range []bool{true, false} {
		withPeer(t, func(p *peer) {
			var s *Session
			if caller {
				var invite *Message
				s, invite = p.called()
				p.respond(invite, 200)
				p.gets("ACK")
				p.told("answered")
			} else {
				s, _ = p.connect()
			}
			tries := 0
			p.do(func() {
				s.Reinvite(func() (Content, bool) { tries++; return offer(fmt.Sprint("try ", tries)), true },
					func(m *Message) { p.note("done %d", m.Status) })
			})
			ours := p.gets("INVITE")
			p.request("INVITE", "sdp")
			p.gets("491 INVITE")
			p.write("ACK sip:us@h SIP/2.0", []string{
				fmt.Sprint("Via: SIP/2.0/UDP 127.0.0.2;branch=z9hG4bKINVITE", p.cseq), fmt.Sprint("CSeq: ", p.cseq, " ACK"),
				"From: <sip:peer@h>;tag=peer", "To: <sip:us@h>;tag=" + p.theirs, "Call-ID: " + p.callID,
			})
			p.respond(ours, 491)
			p.gets("ACK")
			again := p.gets("INVITE")
			if wait := time.Since(p.start); caller != (wait >= 2100*time.Millisecond) || wait > 4*time.Second || string(again.Part(SDP)) != "try 2" {
				t.Errorf("caller %v: %q after %v", caller, again.Part(SDP), wait)
			}
			p.respond(again, 200)
			p.gets("ACK")
			p.told("done 200")
		})
	}
}

func TestRequestsOutOfTurnOrFromElsewhereAreRefused(t *testing.T) {
	withPeer(t, func(p *peer) {
		p.connect()
		p.cseq = 9
		p.request("INFO")
		p.gets("200 INFO")
		p.cseq = 5
		p.request("INFO")
		p.gets("500 INFO")
		p.cseq, p.flow = 20, UDP(netip.MustParseAddrPort("127.0.0.3:5060"))
		p.request("BYE")
		p.gets("481 BYE")
		p.told("request INFO")
	})
}

func TestPRACKAsCallee(t *testing.T) {
	withPeer(t, func(p *peer) {
		s := p.call("Require: 100rel")
		p.do(func() { s.Progress(183, Content{}); s.Accept(offer("ours")) })
		p.gets("183 INVITE", "Require: 100rel")
		progress := p.gets("183 INVITE")
		p.at(t1)
		p.request("PRACK", "RAck: 0 1 INVITE")
		p.gets("481 PRACK")
		p.request("PRACK", "RAck: "+progress.Header("RSeq")+" 1 INVITE")
		p.gets("200 PRACK")
		p.gets("200 INVITE")
	})
	withPeer(t, func(p *peer) {
		s := p.call("Supported: 100rel")
		p.do(func() { s.Progress(183, offer("early")) })
		for range 7 {
			p.gets("183 INVITE")
		}
		p.gets("500 INVITE")
		p.at(timeout)
		p.told("ended 408")
	})
}

func TestPRACKAsCaller(t *testing.T) {
	withPeer(t, func(p *peer) {
		_, invite := p.called()
		p.respond(invite, 183, "Require: 100rel", "RSeq: 7")
		p.respond(p.gets("PRACK", "RAck: 7 1 INVITE", "CSeq: 2 PRACK"), 200)
		p.respond(invite, 183, "Require: 100rel", "RSeq: 7")
		p.respond(invite, 180, "Require: 100rel", "RSeq: 9")
		p.respond(invite, 200)
		p.gets("ACK", "CSeq: 1 ACK")
		p.told("progress 183", "answered")
	})
}

func TestSessionEndsWhenThePeerStopsRefreshing(t *testing.T) {
	withPeer(t, func(p *peer) {
		_, ok := p.connect("k: timer", "x: 90")
		if ok.Header("Session-Expires") != "90;refresher=uac" || ok.Header("Require") != "timer" {
			t.Errorf("answered with %v", ok.Fields)
		}
		p.quiet(45 * time.Second)
		p.request("UPDATE", "Supported: timer", "Session-Expires: 30")
		p.gets("422 UPDATE", "Min-SE: 90")
		p.request("UPDATE", "Supported: timer", "Session-Expires: 90;refresher=uac")
		p.gets("200 UPDATE")
		p.gets("BYE")
		p.at((45 + 60) * time.Second)
		p.told("ended 408")
	})
}

func TestWeRefreshForAPeerWithoutTimers(t *testing.T) {
	withPeer(t, func(p *peer) {
		p.connect()
		refresh := p.gets("INVITE", "Session-Expires: 1800;refresher=uac")
		p.at(900 * time.Second)
		if string(refresh.Part(SDP)) != "ours" {
			t.Errorf("the refresh offers %q", refresh.Part(SDP))
		}
		p.respond(refresh, 481)
		p.gets("ACK")
		p.gets("BYE")
		p.told("ended 481")
	})
}

func TestCallerRaisesItsIntervalAndRefreshesByUPDATE(t *testing.T) {
	withPeer(t, func(p *peer) {
		_, invite := p.called()
		p.respond(invite, 422, "Min-SE: 2000")
		p.gets("ACK")
		invite = p.gets("INVITE", "Session-Expires: 2000", "Min-SE: 2000", "CSeq: 2 INVITE", "To: <sip:peer@h>")
		p.respond(invite, 200, "Session-Expires: 2000;refresher=uac", "Allow: INVITE, UPDATE")
		p.gets("ACK")
		for _, seconds := range []int{1000, 2000} {
			p.respond(p.gets("UPDATE"), 200, "Session-Expires: 2000;refresher=uac")
			p.at(time.Duration(seconds) * time.Second)
		}
		p.told("answered")
	})
}

func TestNotifierSendsOneAtATimeAndTheLatestState(t *testing.T) {
	withPeer(t, func(p *peer) {
		var n *Notifier
		state := 0
		p.handle = func(r *Request) {
			n = r.Notifier(Contact{}, func() Content { return Content{}.With("State", fmt.Sprint(state)) }, func() { p.note("ended") })
		}
		p.request("SUBSCRIBE", "o: presence", "Expires: 60")
		p.gets("200 SUBSCRIBE", "Expires: 60")
		first := p.gets("NOTIFY", "State: 0", "Event: presence", "Subscription-State: active;expires=60")
		for range 3 {
			p.do(func() { state++; n.Changed() })
		}
		p.quiet(t1 / 2)
		p.respond(first, 200)
		p.respond(p.gets("NOTIFY", "State: 3"), 200)
		p.respond(p.gets("NOTIFY", "Subscription-State: terminated;reason=timeout"), 200)
		p.at(time.Minute)
		p.told("ended")
	})
}

func TestNOTIFYMayOvertakeTheAnswerToItsSUBSCRIBE(t *testing.T) {
	withPeer(t, func(p *peer) {
		p.do(func() {
			p.endpoint.Subscribe(p.outgoing(), func(*Message) { p.note("notified") }, func(*Message) { p.note("ended") })
		})
		subscribe := p.gets("SUBSCRIBE", "Expires: 4294967295")
		p.callID, p.theirs = subscribe.CallID, subscribe.From.tag()
		p.request("NOTIFY", "Subscription-State: active")
		p.gets("200 NOTIFY")
		p.respond(subscribe, 200, "Expires: 600")
		p.respond(p.gets("SUBSCRIBE", "To: <sip:peer@h>;tag=peer"), 200, "Expires: 600")
		p.at(5 * time.Minute)
		p.request("NOTIFY", "Subscription-State: terminated;reason=noresource")
		p.gets("200 NOTIFY")
		p.told("notified", "notified", "ended")
	})
}
