package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/e2e/rig"
	"keyup/firmware/xmlsec"
	"keyup/media/mikey"
	"keyup/media/protect"
)

// A keyholder has the ciphers too. Its SIP is in the clear, and can be read.
type keyholder struct {
	rig.Keyholder
	t      *testing.T
	floor  *protect.Control
	speech *protect.Speech
	gmk    mikey.Key
}

func (s site) keyholder(user string) *keyholder {
	k := s.web().Keyholder(s.handset(user), s.login(user))
	return &keyholder{Keyholder: k, t: s.t, floor: protect.NewControl(k.CSK, k.CSK), speech: protect.ForGroup(s.id(user))}
}

// inFire logs on, and waits for the group's key.
func (k *keyholder) inFire() *keyholder {
	k.t.Helper()
	expect(k.t, k.Register(secret), "200")
	expect(k.t, k.Publish("automatic", k.Upload("mcptt")), "200")
	expect(k.t, k.WatchKey("fire"), "200")
	k.nextKey()
	return k
}

func (k *keyholder) nextKey() {
	k.t.Helper()
	for old := k.gmk; k.gmk == old; {
		k.gmk = must(k.Identity.Open(k.Delivery(), k.ID("mcptt"), mikey.GMK))
	}
	k.speech.Add(k.gmk)
}

func (k *keyholder) sdp(options string) handset.Body {
	sdp := k.SDP(options)
	sdp.Text = strings.Replace(sdp.Text, "RTP/AVP", "RTP/SAVP", 1)
	return sdp
}

func (k *keyholder) calls(sdp handset.Body) *handset.Message {
	return k.Invite("mcptt", sdp, handset.Info("<session-type>prearranged</session-type>"+to(k.ID("fire"))))
}

func (k *keyholder) answers(texts ...string) {
	k.t.Helper()
	invite := holds(k.t, k.Expect("INVITE"), append(texts, "RTP/SAVP 96")...)
	k.Learn(invite)
	k.Respond(invite, 200, k.sdp("mc_queueing"))
	k.Expect("ACK")
}

func (k *keyholder) send(datagram []byte) []byte {
	_, floor := k.Peer()
	must(k.Floor.WriteToUDPAddrPort(datagram, floor))
	return datagram
}

func (k *keyholder) signal(subtype byte) []byte {
	return k.send(k.floor.Seal([]byte{0x80 | subtype, 204, 0, 2, 1, 2, 3, 4, 'M', 'C', 'P', 'T'}))
}

// told skips to a floor message, and reports whether it came within d. None may be in the clear.
func (k *keyholder) told(subtype byte, d time.Duration) bool {
	k.t.Helper()
	for deadline := time.Now().Add(d); ; {
		datagram := handset.Receive(k.Floor, time.Until(deadline))
		if datagram == nil {
			return false
		}
		plain, sealed := k.floor.Open(datagram)
		if !sealed || plain == nil || strings.Contains(string(datagram), "MCPT") {
			k.t.Fatalf("%s got %x", k.User, datagram)
		} else if plain[0]&15 == subtype {
			return true
		}
	}
}

func (k *keyholder) signalled(subtype byte) {
	k.t.Helper()
	if !k.told(subtype, handset.Patience) {
		k.t.Fatalf("%s got no floor message of subtype %d", k.User, subtype)
	}
}

// opens counts the packets that a key can decrypt.
func opens(key *protect.Speech, packets [][]byte) (n int) {
	for _, packet := range packets {
		if _, err := key.Open(append([]byte(nil), packet...)); err == nil {
			n++
		}
	}
	return n
}

func (k *keyholder) overheard() (packets [][]byte) {
	for packet := handset.Receive(k.Audio, moment); packet != nil; packet = handset.Receive(k.Audio, moment) {
		packets = append(packets, packet)
	}
	return packets
}

func TestTheRelayPassesProtectedSpeechOnUntouchedAndReplayedFloorMessagesDoNothing(t *testing.T) {
	t.Parallel()
	n := start(t, crew("protected: true"))
	engine, ladder, keyless := n.keyholder("engine").inFire(), n.keyholder("ladder").inFire(), n.logOn("medic")
	expect(t, keyless.Final(keyless.Call("prearranged", "fire", "")), "403 100", "has sent no key")
	engine.OctetAligned = true
	expect(t, engine.Final(engine.calls(engine.sdp(""))), "488", "bandwidth-efficient")
	engine.OctetAligned = false
	connect := func() *handset.Message {
		invite := engine.calls(engine.sdp("mc_queueing"))
		ladder.answers()
		return expect(t, engine.Final(invite), "200", "RTP/SAVP 96")
	}
	ok := connect()
	getsNo(t, keyless, "INVITE")

	request := engine.signal(handset.Request)
	engine.signalled(handset.Granted)
	ladder.signalled(handset.Taken)
	audio, _ := engine.Peer()
	sent := must(engine.speech.Seal(engine.Packet(0x5a)))
	must(engine.Audio.WriteToUDPAddrPort(sent, audio))
	if got := handset.Receive(ladder.Audio, handset.Patience); string(got) != string(sent) || !strings.HasSuffix(string(must(ladder.speech.Open(got))), string(handset.Payload(0x5a, false))) {
		t.Fatalf("sent %x, and got %x", sent, got)
	}
	release := engine.signal(handset.Release)
	ladder.signalled(handset.Idle)

	engine.send(request)
	engine.Signal(handset.Request, "") // in the clear
	if engine.told(handset.Granted, moment) {
		t.Fatal("a replayed or plain request was granted")
	}
	engine.signal(handset.Request)
	ladder.signalled(handset.Taken)
	if engine.send(release); ladder.told(handset.Idle, moment) {
		t.Fatal("a replayed release took the floor away")
	}
	engine.Leave(ok)
	n.calls(0)
	connect()
	if engine.send(request); ladder.told(handset.Taken, moment) {
		t.Fatal("a request of the last call was granted")
	}
	if dropped := n.Health().Dropped.FloorUnproved; dropped != 4 {
		t.Errorf("%d are counted as unproved, want 4", dropped)
	}
}

func TestARemovedMemberCannotDecryptTheNextBurst(t *testing.T) {
	t.Parallel()
	n := start(t, crew("protected: true"))
	engine, chief := n.station("engine", "fire"), n.station("chief", "fire")
	heardWhole(t, words(moment), engine, chief)
	medic, ladder := n.keyholder("medic").inFire(), n.keyholder("ladder").inFire()
	medic.answers()
	ladder.answers()
	turn := heardWhole(t, words(moment), engine, chief)
	if got := opens(medic.speech, ladder.overheard()); got != turn.Frames {
		t.Fatalf("as a member, the medic decrypts %d of %d packets", got, turn.Frames)
	}

	n.replan(strings.Replace(crew("protected: true"), "fire, members: [chief, engine, ladder, medic,", "fire, members: [chief, engine, ladder,", 1))
	turn = heardWhole(t, words(time.Second), engine, chief)
	onTheAir := ladder.overheard()
	ladder.nextKey()
	if removed, member := opens(medic.speech, onTheAir), opens(ladder.speech, onTheAir); removed != 0 || member != turn.Frames {
		t.Fatalf("of %d packets, the medic decrypts %d and a member %d", turn.Frames, removed, member)
	}
	medic.Expect("BYE")
	medic.WatchKey("fire")
	for m := medic.Poll("NOTIFY", moment); m != nil; m = medic.Poll("NOTIFY", moment) {
		if strings.Contains(m.Text, fmt.Sprintf("%08x", ladder.gmk.ID)) {
			t.Fatalf("the medic got\n%s", m)
		}
	}
}

func TestAnAdHocCallWithEndToEndSecurityNamesThePreconfiguredGroup(t *testing.T) {
	t.Parallel()
	n := start(t, crew("protected: true", "preconfigured: true")+"adhoc: {enabled: true}")
	engine, ladder := n.keyholder("engine").inFire(), n.keyholder("ladder").inFire()
	invite, lender := gathers(engine.Handset, "<anyExt><end-to-end-security>true</end-to-end-security></anyExt>", "ladder"), n.id("fire")+"<"
	ladder.answers("<preconfigured-group-id", lender)
	expect(t, engine.Final(invite), "200", "<preconfigured-group-id", lender)
	ladder.signalled(handset.Taken)
}

// sealed is a request's items. spoil is applied to each body.
func sealed(key *xmlsec.Key, body handset.Body, spoil ...string) (items []any) {
	for _, part := range key.Seal(dialog.Content{}.WithPart(body.Type, []byte(body.Text))).Parts {
		if part.ID != "" {
			part.Type += "\r\nContent-ID: <" + part.ID + ">"
		}
		items = append(items, handset.Body{Type: part.Type, Text: strings.NewReplacer(spoil...).Replace(string(part.Body))})
	}
	return items
}

func TestKeysAndProtectedBodiesThatFailAreRefusedWithTheirWarnings(t *testing.T) {
	t.Parallel()
	n := start(t, crew()+withApp)
	engine, ladder, token := n.keyholder("engine"), n.keyholder("ladder"), n.device().logIn("engine").AccessToken
	own, other := xmlsec.NewKey(engine.CSK, n.id("engine")), xmlsec.NewKey(ladder.CSK, n.id("engine"))
	register := func(items ...any) *handset.Message {
		return engine.Ask("REGISTER", "sip:"+domain, append(items, "To: <"+n.id("engine")+">", "Expires: 600")...)
	}
	altered := engine.Upload("mcptt")
	altered.Text = altered.Text[:200] + string([]byte{^altered.Text[200]}) + altered.Text[201:]
	expect(t, register(tokenBody(token), altered), "488 136")
	expect(t, register(tokenBody(token), engine.Upload("chief")), "488 136")
	expect(t, register(tokenBody(token), ladder.Upload("mcptt")), "403 101")
	expect(t, register(sealed(other, tokenBody(token))[0], engine.Upload("mcptt")), "403 140")
	hidden := sealed(own, tokenBody(token))
	if strings.Contains(fmt.Sprint(hidden), token[:20]) {
		t.Fatal("the token can be read")
	}
	expect(t, register(append(hidden, engine.Upload("mcptt"))...), "200")

	chief, alert := n.logOn("chief"), about(engine.Handset, "fire", alertOn)
	expect(t, engine.Ask("MESSAGE", "mcptt", sealed(other, alert)[0]), "403 140")
	expect(t, engine.Ask("MESSAGE", "mcptt", sealed(other, alert)...), "403 139")
	expect(t, engine.Ask("MESSAGE", "mcptt", sealed(own, alert, "alert-ind", "emergency-ind")...), "403 139")
	getsNo(t, chief, "MESSAGE")
	expect(t, engine.Ask("MESSAGE", "mcptt", sealed(own, alert)...), "200")
	holds(t, chief.Expect("MESSAGE"), from(n.id("engine")))
	holds(t, engine.Expect("MESSAGE"), `type="Encrypted"`, "SignatureValue")
	expect(t, engine.Ask("MESSAGE", "mcptt", about(engine.Handset, "fire", alertOff)), "403 139") // it has signed before
}
