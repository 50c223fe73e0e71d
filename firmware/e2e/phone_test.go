package e2e

import (
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/incident"
	"keyup/media/tone"
)

func (n *testNode) deskLogged(kind incident.Kind, from incident.Party, group string) {
	n.t.Helper()
	eventually(n.t, "the log has a "+string(kind)+" of "+from.String(), func() bool {
		return slices.ContainsFunc(must(n.Incidents.Entries(incident.Query{Kinds: []incident.Kind{kind}})), func(e incident.Entry) bool {
			return e.From == from && e.To.ID == group
		})
	})
}

// deskAlone waits until nothing is left of the calls of phones.
func (n *testNode) deskAlone(devices int) {
	n.t.Helper()
	eventually(n.t, "the phone's station has logged off", func() bool { return n.Health().Clients == devices })
}

func TestADeskPhoneThatVanishesLosesTheFloorAndThenItsCall(t *testing.T) {
	n := start(t, deskPlan())
	engine, d := n.station("engine", "fire"), n.desk().dial("100", deskPCMU)
	d.takesFloor(engine)
	d.stopSending()
	deskTalker(t, engine, "")
	d.sounds(tone.RefusalPitch)
	getsNo(t, d.Handset, "BYE")
	engine.Panel.Close()
	t.Parallel() // only now, so that the tests below run during the wait
	bye := d.Poll("BYE", 3*handset.Patience)
	if bye == nil {
		t.Fatal("the call goes on")
	}
	holds(t, bye, `Reason: SIP;cause=408;text="no RTP or RTCP has come from 127.0.0.1:`)
	n.deskAlone(1)
}

func TestADeskPhoneListensAndTalks(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		deskCodec
		number, group, answer, release string
	}{
		"PCMU by number":       {deskPCMU, "100", "fire", " RTP/AVP 0 101\r\na=rtpmap:0 PCMU/8000\r\n", "*"},
		"PCMA by ID in a chat": {deskPCMA, "staging", "staging", " RTP/AVP 8 96\r\na=rtpmap:8 PCMA/8000\r\n", "#"},
		"Opus by URI":          {deskOpus, "sip:fire@test.example", "fire", " RTP/AVP 111 110\r\na=rtpmap:111 opus/48000/2\r\n", "*"},
	} {
		t.Run(name, func(t *testing.T) {
			n := start(t, withUser(deskPlan(), "medic", "name: Medic 1"))
			engine, d := n.station("engine", c.group), n.desk().dial(c.number, c.deskCodec)
			holds(t, d.ok, c.answer)
			d.hears(engine)
			if d.say(words(moment)); engine.Panel.Status().Reception.Played != 0 {
				t.Fatal("the phone was heard without the floor")
			}
			d.talks(engine, c.release)
			n.deskLogged(incident.Burst, incident.Party{ID: "medic", Name: "Medic 1"}, c.group)
			expect(t, d.Leave(d.ok), "200")
			n.deskAlone(2)
		})
	}
}

func TestADeskPhoneJoinsMidBurstAndFollowsTheFloorBetweenAUsersDevices(t *testing.T) {
	t.Parallel()
	n := start(t, deskPlan())
	first, second, chief := n.station("engine", "staging"), n.station("engine", "staging"), n.station("chief", "staging")
	first.Board.Hold(board.PTT, true)
	deskTalker(t, chief, "engine")
	d := n.desk().dial("staging", deskPCMU)
	d.hearsHolder(first)
	// The floor passes with no Floor Idle, and Floor Taken names the same user.
	sounds(t, second, func() { second.Board.Hold(board.PTT, true) }, tone.QueuedPitch)
	first.Board.Hold(board.PTT, false)
	d.hearsHolder(second)
}

func TestADeskPhoneHoldsResumesAndChangesItsCodec(t *testing.T) {
	t.Parallel()
	n := start(t, deskPlan())
	engine, d := n.station("engine", "fire"), n.desk().dial("100", deskPCMU)
	old := d.sdp(deskPCMU.media)
	old.Text = strings.Replace(old.Text, "c=IN IP4 127.0.0.1", "c=IN IP4 0.0.0.0", 1)
	for _, held := range []struct {
		offer  handset.Body
		answer string
	}{{d.sdp(deskPCMU.media + "a=sendonly\n"), "a=recvonly"}, {old, "m=audio"}} {
		d.takesFloor(engine)
		expect(t, d.Final(d.reinvite(held.offer)), "200", held.answer)
		deskTalker(t, engine, "")
		d.press("*") // as if in music on hold
		time.Sleep(moment)
		if _, packets := d.take(); len(packets) != 0 || engine.Panel.Status().Talker != "" {
			t.Fatalf("on hold, %d packets came and %q talks", len(packets), engine.Panel.Status().Talker)
		}
		expect(t, d.Final(d.reinvite(), d.sdp(deskPCMU.media)), "200", "a=sendrecv")
		eventually(t, "the stream is back", func() bool { _, packets := d.take(); return len(packets) > 0 })
	}
	expect(t, d.Final(d.reinvite(d.sdp("RTP/AVP 18\n"))), "488")
	d.hears(engine)

	opus := deskOpus
	opus.media = strings.Replace(opus.media, "111 0 ", "111 ", 1)
	expect(t, d.Final(d.reinvite(d.sdp(opus.media))), "200", " RTP/AVP 111 110\r\n")
	d.use(opus)
	time.Sleep(moment)
	d.hears(engine)
	d.talks(engine, "#")
}

func TestADeskPhoneMayLeaveTheOfferToTheNode(t *testing.T) {
	t.Parallel()
	n := start(t, deskPlan())
	engine, d := n.station("engine", "fire"), n.desk()
	pcma := deskCodec{"RTP/AVP 8 101\na=rtpmap:101 telephone-event/8000\n", 8, 101, 160, deskPCMA.codec}
	d.ok = expect(t, d.Final(d.invite("100"), d.sdp(pcma.media)), "200", " RTP/AVP 0 8 96 101 102\r\n")
	d.use(pcma)
	d.hears(engine)
	d.talks(engine, "*")
	expect(t, d.Leave(d.ok), "200")

	expect(t, d.Final(d.invite("100")), "200")
	holds(t, d.Expect("BYE"), `Reason: SIP;cause=488;text="the answer in the ACK cannot be used: there is no SDP`)
	n.deskAlone(2)
}

func TestEachRefusalOfADeskPhone(t *testing.T) {
	t.Parallel()
	n := start(t, strings.Replace(deskPlan(), "groups:\n", "groups:\n  - {id: command, dial: \"200\", members: [chief]}\n  - {id: spare, disabled: true, members: [medic]}\n"+
		"  - {id: booth, type: chat, max-participants: 2, members: [chief, engine, medic]}\n", 1))
	n.station("chief", "booth")
	n.station("engine", "booth")
	d, stranger := n.desk(), &desk{Handset: n.handset("medic")}
	expect(t, stranger.Final(stranger.invite("100", stranger.sdp(deskPCMU.media))), "404 141")
	for _, c := range []struct{ number, media, outcome, why string }{
		{"101", deskPCMU.media, "404", "no group has the number or ID 101"},
		{"chief", deskPCMU.media, "404", "no group has the number or ID chief"},
		{"mcptt", deskPCMU.media, "404", "no group has the number or ID mcptt"},
		{"200", deskPCMU.media, "403 116", "not part of"},
		{"spare", deskPCMU.media, "403 115", "disabled"},
		{"booth", deskPCMU.media, "480 122", "too many participants"},
		{"100", "RTP/AVP 9 18\n", "488", "must offer PCMU, PCMA or Opus"},
		{"100", "RTP/SAVP 0\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + strings.Repeat("A", 40) + "\n", "488", "not RTP/SAVP: turn SRTP"},
	} {
		expect(t, d.Final(d.invite(c.number, d.sdp(c.media))), c.outcome, c.why)
	}
	expect(t, d.Ask("SUBSCRIBE", "medic", d.contact(), "Event: message-summary"), "489")
	expect(t, d.Ask("MESSAGE", "fire", d.contact(), handset.Body{Type: "text/plain", Text: "hello"}), "403", "can only dial a group")
	n.deskAlone(3)

	for range 4 {
		d.dial("100", deskPCMU)
	}
	expect(t, d.Final(d.invite("100", d.sdp(deskPCMU.media))), "486", "on 4 browsers or desk phones already")
	expect(t, d.Final(d.Within(d.ok, "INFO", handset.Body{Type: "application/dtmf-relay", Text: "Signal=*\r\nDuration=160\r\n"})), "415", "RFC 4733")
	d.sounds(tone.RefusalPitch)
}

func TestADeskPhoneIsNeverRungUntilItShowsItselfAClient(t *testing.T) {
	t.Parallel()
	n := start(t, deskPlan())
	d, engine, chief := n.desk(), n.logOn("engine"), n.logOn("chief")
	call(t, engine, chief)
	getsNo(t, d.Handset, "INVITE")
	expect(t, d.Affiliate("fire"), "200")
	holds(t, d.Answer(), "AMR-WB")
}

func TestADeskPhonesCallEndsWithItsRightToIt(t *testing.T) {
	t.Parallel()
	const unregistered = `403;text="the phone is no longer registered"`
	for _, c := range []struct {
		reason string
		end    func(*testNode, *desk)
	}{
		{`403;text="116 `, func(n *testNode, _ *desk) { n.replan(strings.ReplaceAll(deskPlan(), "ladder, medic, ", "ladder, ")) }},
		{unregistered, func(n *testNode, _ *desk) { n.replan(withUser(deskPlan(), "medic", "disabled: true")) }},
		{unregistered, func(_ *testNode, d *desk) { expect(t, d.Register(secret, d.contact(), "Expires: 0"), "200") }},
		{`503;text="the node is stopping"`, func(n *testNode, _ *desk) { n.Close() }},
	} {
		n := start(t, deskPlan())
		engine, d := n.station("engine", "fire"), n.desk().dial("100", deskPCMU)
		d.takesFloor(engine)
		c.end(n, d)
		holds(t, d.Expect("BYE"), "Reason: SIP;cause="+c.reason)
		deskTalker(t, engine, "")
		engine.Panel.Close()
	}
}

func TestNamesStayTextInADeskPhonesHeaders(t *testing.T) {
	t.Parallel()
	const name = `"><b>\`
	n := start(t, withUser(deskPlan("name: '"+name+"'"), "medic", "name: '"+name+"'"))
	engine, d := n.station("engine", "fire"), n.desk()
	field := func(m *handset.Message, header, ending string) {
		t.Helper()
		if !strings.HasSuffix(m.Header(header), ending) || strings.ContainsAny(strings.ReplaceAll(m.Text, "\r\n", ""), "\r\n\x00\x7f") {
			t.Fatalf("want a %s that ends in %s:\n%q", header, ending, m)
		}
	}
	field(d.Final(d.invite(`a"\%0d%0aEvil`, d.sdp(deskPCMU.media), "To: <sip:a@127.0.0.1>")), "Warning", ` "no group has the number or ID a\"\\%0d%0aEvil"`)
	hostile := d.sdp("\";x=\\\x00\x7f 0\n")
	field(d.Final(d.invite("100", hostile)), "Warning", `not \";x=\\  : turn SRTP and AVPF off"`)
	expect(t, d.Final(d.invite("100"), hostile), "200")
	field(d.Expect("BYE"), "Reason", `not \";x=\\  : turn SRTP and AVPF off (SIP 488)"`)
	long := d.sdp("RTP/AVP 0\nc=IN IP4 " + strings.Repeat(`"`, 20000) + "\n") // more than a datagram, once escaped
	expect(t, d.Final(d.invite("100"), long), "200")
	if reason := d.Expect("BYE").Header("Reason"); len(reason) > 450 || !regexp.MustCompile(`^SIP;cause=488;text="([^"\\]|\\.)+"$`).MatchString(reason) {
		t.Fatal(reason)
	}

	// Neither the plan's names nor the phone's own claim reach a header or the log's ID.
	d.ok = expect(t, d.Final(d.invite("100", d.sdp(deskPCMU.media), `From: "Chief" <sip:chief@test.example>;tag=ours`)), "200")
	if strings.Contains(d.ok.Text, "<b>") {
		t.Fatal(d.ok)
	}
	d.use(deskPCMU)
	d.takesFloor(engine)
	d.press("#")
	n.deskLogged(incident.Burst, incident.Party{ID: "medic", Name: name}, "fire")
}
